"""The cheap part of a model: what turns a simulator's outputs into the event's."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, holds_python
from otak.runs import missing_outputs
from otak.runs.black_box import as_function, python_code, unchecked
from otak.runs.signals import is_interrupt, python_handles_interrupts
from otak.storage.registry import saved_as

EXTERNAL = "external_simulator"
DECLARED = "otak simulator, under Python formulas: "  # and their number

_CHEAP = {
    *("Symbolic", "Linear", "Quadratic", "Identity", "Constant", "Indicator", "Product", "Marginal", "Composed"),
    *("Parametric", "Aggregated", "LinearCombination", "DualLinearCombination", ""),
}


def is_cheap(function: ot.Function) -> bool:
    """Tell whether a function is made of native arithmetic alone."""
    return set(re.findall(r"class=(\w*)Evaluation", repr(function.getEvaluation()))) <= _CHEAP


def stages(function: ot.Function) -> list[ot.Function]:
    """Undo composition: return the functions that are applied in turn, the last one first."""
    inner = function.getEvaluation().getImplementation()
    if not isinstance(inner, ot.ComposedEvaluation):
        return [function]
    return stages(as_function(inner.getLeftEvaluation())) + stages(as_function(inner.getRightEvaluation()))


@dataclass(frozen=True, eq=False)
class Split:
    """A function as ``post`` applied to the outputs of ``simulator``, then the inputs too if ``with_inputs``.

    ``is_declared`` says that the user called ``post`` cheap, or that it can be nothing else.
    """

    simulator: ot.Function
    post: ot.Function | None = None
    with_inputs: bool = False
    is_declared: bool = False


def split(function: ot.Function) -> Split:
    """Find the simulator inside a function."""
    parts = stages(function)
    in_python = [holds_python(part) for part in parts]
    for cut, part in enumerate(parts):
        name = part.getEvaluation().getName()
        if cut and name.startswith(DECLARED) and sum(in_python[:cut]) <= int(name.removeprefix(DECLARED)):
            simulator, *inputs = part.getEvaluation().getImplementation().getFunctionsCollection()
            return Split(ot.Function(simulator), _composed(parts[:cut]), bool(inputs), True)
    if is_external := EXTERNAL in repr(parts[-1]):
        cut = len(parts) - 1
    elif any(in_python):
        cut = in_python.index(True)
    else:
        cut = [*map(is_cheap, parts[:-1]), False].index(False)
    return Split(_composed(parts[cut:]), _composed(parts[:cut]), False, is_external) if cut else Split(function)


def _composed(parts: Sequence[ot.Function]) -> ot.Function:
    return reduce(lambda inner, outer: ot.ComposedFunction(outer, inner), reversed(parts))


@saved_as("reading")
@dataclass(frozen=True)
class Reading:
    """One quantity from a function's outputs: that at ``index`` once ``post``, if any, is applied to ``outputs``.

    ``post`` takes the inputs after them, if ``with_inputs``.
    """

    outputs: tuple[int, ...]
    index: int = 0
    post: Any = field(default=None, compare=False)
    post_id: int = 0  # compared in place of the function
    with_inputs: bool = False

    @cached_property
    def _evaluation(self) -> ot.Evaluation:
        return unchecked(self.post)  # or one NaN would cost the whole sample

    @cached_property
    def _code(self) -> Callable[[Array], Any] | None:
        return python_code(self.post)

    @cached_property
    def _columns(self) -> slice | list[int]:
        is_range = self.outputs == tuple(range(len(self.outputs)))
        return slice(len(self.outputs)) if is_range else list(self.outputs)

    def predicted(self, Y: Array, X: Array, errors: list[Exception] | None = None) -> Array:
        """Return the (m,) quantity, with NaN where the formula raises; ``errors`` collects why."""
        if self.post is None:
            return Y[:, self.outputs[self.index]]
        table = np.hstack([Y[:, self._columns], X]) if self.with_inputs else Y[:, self._columns]
        if self._code is not None:
            with suppress(Exception):  # the code may need what OpenTURNS passes, which also reports its errors
                return np.array(self._code(table), float).reshape(len(Y), self.post.getOutputDimension())[:, self.index]
        try:
            sample = as_sample(table)
            with python_handles_interrupts():
                values = self._evaluation(sample) if len(Y) else ot.Sample(0, self.index + 1)
            return np.array(values).reshape(len(Y), values.getDimension())[:, self.index]
        except Exception as error:  # whatever the user's code raises
            if is_interrupt(error):
                raise KeyboardInterrupt from error
            if errors is not None:
                errors.append(error)
        if len(Y) == 1:
            return np.full(1, np.nan)
        halves = zip(np.array_split(Y, 2), np.array_split(X, 2), strict=True)
        return np.concatenate([self.predicted(*half, errors) for half in halves])

    def observed(self, Y: Array, X: Array) -> Array:
        """Return the (m,) quantity of real runs: NaN if it depends on an output that is missing."""
        if self.post is None:
            return self.predicted(Y, X)
        errors: list[Exception] = []
        values, finite = np.full(len(Y), np.nan), np.isfinite(Y)
        whole = finite[:, self._columns].all(axis=1)
        values[whole] = self.predicted(Y[whole], X[whole], errors)
        if errors:
            warnings.warn(
                f"The formula raised {errors[0]}; the simulator's outputs are kept.", RuntimeWarning, stacklevel=2
            )
        partial = ~whole & finite.any(axis=1)
        values[partial] = missing_outputs.values(self.predicted, Y[partial], X[partial])
        return values


@saved_as("formula")
@dataclass(frozen=True, eq=False)
class Formula:
    """From the simulator's k outputs, which have these ``names``, to the c outputs of the event.

    ``is_declared`` settles what a table of outputs means when k = c.
    """

    readings: Sequence[Reading]
    names: Sequence[str]
    is_declared: bool = False

    @cached_property
    def is_identity(self) -> bool:
        return all(reading.post is None for reading in self.readings)

    def predicted(self, outputs: Array, X: Array) -> Array:
        return outputs if self.is_identity else np.column_stack([one.predicted(outputs, X) for one in self.readings])

    def observed(self, outputs: Array, X: Array) -> Array:
        return np.column_stack([reading.observed(outputs, X) for reading in self.readings])

    def applied_to(self, simulator: ot.Function, column: int) -> ot.Function:
        """Return one output of the event, as a function of the inputs of ``simulator``."""
        reading = self.readings[column]
        if reading.outputs != tuple(range(len(self.names))):
            simulator = ot.ComposedFunction(
                ot.IdentityFunction(len(self.names)).getMarginal(list(reading.outputs)), simulator
            )
        if reading.post is None:
            return simulator
        if reading.with_inputs:
            simulator = ot.AggregatedFunction([simulator, ot.IdentityFunction(simulator.getInputDimension())])
        post = reading.post if reading.post.getOutputDimension() == 1 else reading.post.getMarginal(reading.index)
        return ot.ComposedFunction(post, simulator)
