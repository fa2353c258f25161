"""The cheap part of a model: what turns a simulator's outputs into the event's."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample
from otak.runs import fields, missing_outputs
from otak.runs.black_box import python_code, unchecked
from otak.runs.signals import is_interrupt, python_handles_interrupts
from otak.storage.registry import saved_as


@saved_as("reading")
@dataclass(frozen=True)
class Reading:
    """One quantity from a function's outputs: that at ``index`` once ``post``, if any, is applied to ``outputs``.

    ``post`` takes the inputs after them, if ``with_inputs``.
    """

    outputs: tuple[int, ...]
    index: int = 0
    post: Any = field(default=None, compare=False)
    post_id: int = 0  # tells the formulas of one event apart, and is compared in place of the function
    with_inputs: bool = False

    @cached_property
    def _evaluation(self) -> ot.Evaluation:
        return unchecked(self.post)  # or one NaN would cost the whole sample

    @cached_property
    def _code(self) -> Callable[[Array], Any] | None:
        return python_code(self.post) or fields.reader_code(self.post)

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

    ``is_declared`` settles what a table of outputs means when k = c. The simulator has ``unused`` outputs more.
    """

    readings: Sequence[Reading]
    names: Sequence[str]
    is_declared: bool = False
    unused: int = 0

    @cached_property
    def is_identity(self) -> bool:
        return all(reading.post is None for reading in self.readings)

    @property
    def needs_names(self) -> bool:
        """Whether a table of the event's outputs must be named so: its width could be that of the simulator's.

        A single column under a formula that was not declared is the event's by convention.
        """
        count = len(self.readings)
        has_same_width = count in (len(self.names), len(self.names) + self.unused)
        return has_same_width and not self.is_identity and (count > 1 or self.is_declared)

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
