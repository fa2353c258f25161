"""The user's model behind one interface: (m, d) points in, (m, k) outputs out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, holds_python
from otak.runs import black_box
from otak.runs.formula import Reading
from otak.runs.signals import python_handles_interrupts
from otak.storage.registry import saved_as


class Model(Protocol):
    """It pickles if the user's code does, so that it can travel to a worker."""

    @property
    def is_pointwise(self) -> bool:
        """Whether a batch gains nothing from being one call."""

    def __call__(self, X: Array) -> Array: ...


def evaluate(function: ot.Function, X: Array) -> Array:
    """Call the function. A formula raises where its value is NaN or infinite, which is a failed run like any other."""
    try:
        sample = as_sample(X, function.getInputDescription())
        with python_handles_interrupts():
            return np.array(function(sample))
    except (RuntimeError, TypeError) as error:
        if "Cannot evaluate" not in str(error) or holds_python(function):
            raise
    if len(X) == 1:
        with suppress(RuntimeError, TypeError):
            return np.array(black_box.unchecked(function)(sample))
        return np.full((1, function.getOutputDimension()), np.nan)
    return np.vstack([evaluate(function, x[None]) for x in X])


@saved_as("openturns model")
@dataclass(frozen=True, eq=False)
class OpenTURNSModel:
    """Quantities that come from one call of an ``ot.Function``, followed by the outputs to be ``kept`` as they are.

    ``as_written`` is the function as the user gave it, where files of formats 1 to 6 know the model by that.
    """

    function: ot.Function
    readings: Sequence[Reading]
    kept: Sequence[int] = ()
    as_written: ot.Function | None = None

    @cached_property
    def is_pointwise(self) -> bool:
        return black_box.is_pointwise(self.function)

    def __call__(self, X: Array) -> Array:
        Y = evaluate(self.function, X)
        return np.column_stack([*(reading.observed(Y, X) for reading in self.readings), Y[:, list(self.kept)]])


@saved_as("python model")
@dataclass(frozen=True, eq=False)
class PythonModel:
    """A function of one point that returns a number, or a dictionary with the key ``name``."""

    function: Callable[[Array], Any]
    name: str | None
    is_pointwise = True

    def __call__(self, X: Array) -> Array:
        return np.array([[self._pick(self.function(x.copy()))] for x in X])

    def _pick(self, output: Any) -> float:
        value = output
        if isinstance(output, Mapping) and (self.name in output or (self.name is None and len(output) == 1)):
            value = output[self.name] if self.name in output else next(iter(output.values()))
        elif hasattr(output, "getDescription") and self.name in (names := list(output.getDescription())):
            value = np.ravel(output)[names.index(self.name)]
        elif isinstance(output, Mapping) or self.name is not None:
            raise ValueError(f"qoi_name={self.name!r} names no entry of the model's output, {output!r}.")
        if value is None or np.size(value) != 1:
            raise ValueError(f"The model must return one number, or a dictionary with qoi_name; got {output!r}.")
        return float(np.ravel(value)[0])
