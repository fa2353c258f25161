"""Checks and conversions of what users pass in. Past this boundary, tables are float arrays."""

from __future__ import annotations

import ctypes
import importlib
import math
import numbers
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import openturns as ot

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]


def as_table(
    values: Any, name: str, columns: int | None = None, finite: bool = True, names: Sequence[str] = ()
) -> Array:
    """Copy an ``ot.Sample``, array, list or pandas object into an (n, columns) float array.

    A flat sequence is one column, unless ``columns`` is above 1: it is then one row. Columns that bear
    the expected ``names`` in another order are put in order.
    """
    try:
        table = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers with rows of equal length: {error}") from None
    if table.ndim > 2 or values is None:
        raise ValueError(f"{name} must be a table with one row per point, got shape {table.shape}.")
    if table.size == 0:
        return np.empty((0, columns or (table.shape[1] if table.ndim == 2 else 1)))
    if table.ndim < 2:
        table = table.reshape((1, -1) if columns and columns > 1 else (-1, 1))
    if columns is not None and table.shape[1] != columns:
        raise ValueError(
            f"{name} has dimension {table.shape[1]}, but dimension {columns} is expected: "
            f"give one row per point, with {columns} column(s)."
        )
    table = np.ascontiguousarray(table[:, column_order(values, names, name)]) if len(names) == table.shape[1] else table
    if finite and not np.isfinite(table).all():
        row = int(np.flatnonzero(~np.isfinite(table).all(axis=1))[0])
        raise ValueError(f"{name} holds a NaN or infinite value in row {row}: mend or remove that row.")
    return table


def column_order(values: Any, names: Sequence[str], what: str) -> list[int]:
    """Return where each of ``names`` is among the columns of a table. One that has none of them is read by position."""
    own, names = column_names(values, len(names), "\0"), list(names)
    if len(set(names)) == len(names) and set(own) == set(names):
        return [own.index(name) for name in names]
    if misplaced := [name for name, expected in zip(own, names, strict=True) if name != expected and name in names]:
        raise ValueError(f"{what} has the columns {own}, with {misplaced[0]!r} out of place: they must be {names}.")
    return list(range(len(names)))


def check_same_length(X: Array, Y: Array, names: str = "X and Y") -> None:
    """Refuse inputs and outputs that do not pair up."""
    if len(X) != len(Y):
        raise ValueError(f"{names} have different lengths, {len(X)} and {len(Y)}: give one output row per input point.")


def column_names(values: Any, count: int, prefix: str) -> list[str]:
    """Read the description of a sample or the columns of a data frame, else number the columns."""
    if hasattr(values, "getDescription"):
        names = list(values.getDescription())
    else:
        # A series that is one point has its names in its index.
        labels = getattr(values, "columns", values.index if hasattr(values, "iloc") and count > 1 else [])
        names = [name for name in labels if isinstance(name, str)]
    return names if len(names) == count and all(names) else [f"{prefix}{i}" for i in range(count)]


def as_named_point(values: Array, names: Sequence[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values.tolist()))
    point.setDescription(list(names))
    return point


def as_sample(table: Array, names: Sequence[str] | None = None) -> ot.Sample:
    """Copy an (n, d) array into an ``ot.Sample``, described by ``names``."""
    table = np.ascontiguousarray(table, dtype=float)
    sample = ot.Sample(len(table), table.shape[1] if names is None else len(names))
    if table.size:
        # OpenTURNS converts an array one Python float at a time, which takes 200 times as long.
        assert sample.__array_interface__["shape"] == table.shape
        ctypes.memmove(sample.__array_interface__["data"][0], table.ctypes.data, table.nbytes)
    if names is not None:
        sample.setDescription(list(names))
    return sample


def as_count(value: Any, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    """Check a whole number; one written as a float, such as ``1e6``, passes."""
    _check_real(value, name)
    if not math.isfinite(value) or value != int(value) or value < minimum:
        raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")
    if value > maximum:
        raise ValueError(f"{name} is {int(value):,}, past the limit of {int(maximum):,}: lower it.")
    return int(value)


def as_flag(value: Any) -> bool:
    """Check a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"Expected True or False, got {value!r}.")
    return bool(value)


def as_positive(value: Any, name: str, below: float = math.inf) -> float:
    """Check a number strictly between 0 and ``below``."""
    _check_real(value, name)
    if not 0 < value < below:
        wanted = "positive and finite" if below == math.inf else f"strictly between 0 and {below:g}"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return float(value)


def as_finite(value: Any, name: str) -> float:
    """Check a finite number."""
    _check_real(value, name)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return float(value)


def as_distribution(inputs: Any) -> ot.Distribution:
    """Read a distribution, a list of independent marginals, or bounds, which stand for uniform inputs."""
    if isinstance(inputs, ot.Interval):
        bounds = list(zip(inputs.getLowerBound(), inputs.getUpperBound(), strict=True))
        finite = all(inputs.getFiniteLowerBound()) and all(inputs.getFiniteUpperBound())
        if not finite or not all(-math.inf < low < high < math.inf for low, high in bounds):
            raise ValueError("Bounds must be finite, with each lower bound below its upper bound.")
        inputs = [ot.Uniform(low, high) for low, high in bounds]
    kinds = ot.Distribution | ot.DistributionImplementation | ot.PythonDistribution
    if isinstance(inputs, kinds):
        return ot.Distribution(inputs)
    listed = isinstance(inputs, list | tuple | ot.DistributionCollection) and len(inputs) > 0
    if listed and all(isinstance(law, kinds) and law.getDimension() == 1 for law in inputs):
        return ot.Distribution(ot.JointDistribution([ot.Distribution(law) for law in inputs]))
    raise TypeError(f"Expected an ot.Distribution, a list of marginals or an ot.Interval; got {inputs!r}.")


def _check_real(value: Any, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")


def holds_python(value: Any) -> bool:
    """Tell whether an OpenTURNS object has Python code anywhere inside."""
    return "class=Python" in repr(value)


def class_name(value: Any) -> str:
    """Return the class behind an OpenTURNS object. ``getImplementation()`` can be a bare pointer, which has none."""
    inner = value.getImplementation() if hasattr(value, "getImplementation") else value
    if hasattr(inner, "getClassName"):
        return str(inner.getClassName())
    return re.sub(r"^class=\w+ (name=\S+ )?implementation=", "", repr(value)).split()[0].removeprefix("class=")


def draw_seed() -> int:
    """Draw a NumPy seed from ``ot.RandomGenerator``, so that its ``SetSeed`` makes otak repeatable."""
    return int(ot.RandomGenerator.Generate() * 2**52)


def import_extra(module: str, package: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"This needs {package}: install it, or otak's extra, otak[{extra}].") from error
