"""Checks of the marginals and correlation matrices that users describe their inputs with."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import openturns as ot

from .._arguments import Array, as_table, column_order

# Room for matrices computed in single precision.
_ROUNDING = 1e-6


def as_marginals(marginals: Any, name: str) -> list[ot.Distribution]:
    """Copy a sequence of one-dimensional distributions, or take the marginals of a joint one."""
    if isinstance(marginals, (ot.Distribution, ot.DistributionImplementation, ot.PythonDistribution)):
        return [ot.Distribution(marginals).getMarginal(i) for i in range(marginals.getDimension())]
    try:
        items = list(marginals)
    except TypeError:
        raise TypeError(f"{name} must be an OpenTURNS distribution or a list of them.") from None
    if not items:
        raise ValueError(f"{name} is empty: give one distribution per input.")
    for i, item in enumerate(items):
        if not isinstance(item, (ot.Distribution, ot.DistributionImplementation, ot.PythonDistribution)):
            raise TypeError(
                f"{name}[{i}] must be an OpenTURNS distribution, got {type(item).__name__}; "
                "wrap a SciPy one in ot.SciPyDistribution."
            )
        if item.getDimension() != 1:
            raise ValueError(f"{name}[{i}] has dimension {item.getDimension()}, but a marginal has 1.")
    return [ot.Distribution(item) for item in items]


def names_of(marginals: list[ot.Distribution]) -> list[str]:
    """Return the names that the marginals have in a joint distribution."""
    return list(ot.JointDistribution(marginals).getDescription())


def marginal_label(marginal: ot.Distribution, index: int) -> str:
    """Name an input in a message: its position, and its description unless that is a default one."""
    description = marginal.getDescription()[0]
    return f"{index}" if description in ("", "X0", f"X{index}") else f"{index} ({description})"


def mean_and_deviation(marginal: ot.Distribution, label: str) -> tuple[float, float]:
    """Get the mean and standard deviation, or refuse a marginal that has none."""
    try:
        mean, deviation = marginal.getMean()[0], marginal.getStandardDeviation()[0]
    except (RuntimeError, TypeError):  # OpenTURNS raises either, depending on the family
        mean = deviation = math.nan
    if not (math.isfinite(mean) and math.isfinite(deviation)):
        raise ValueError(f"Marginal {label}, {marginal}, has no finite variance: truncate it, or choose lighter tails.")
    return mean, deviation


def as_correlation(values: Any, names: list[str]) -> Array:
    """Check the form of a correlation matrix; whether it is positive definite is left to the caller."""
    matrix, dimension = as_table(values, "correlation", names=names), len(names)
    if matrix.shape != (dimension, dimension):
        raise ValueError(
            f"correlation has shape {matrix.shape}, but there are {dimension} marginals: "
            f"give a {dimension} by {dimension} matrix."
        )
    if hasattr(values, "iloc"):  # its rows are named too
        matrix = matrix[column_order(values.T if isinstance(values.index[0], str) else values, names, "correlation")]
    if np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise ValueError("correlation must have ones on its diagonal: is it a covariance matrix?")
    i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
    if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
        raise ValueError(
            f"correlation is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g}, "
            f"and entry ({j}, {i}) is {matrix[j, i]:g}."
        )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    i, j = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
    if abs(matrix[i, j]) > 1:
        raise ValueError(f"correlation entry ({i}, {j}) is {matrix[i, j]:g}, outside [-1, 1].")
    return matrix
