"""`AKCurveResult`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array, as_positive
from otak.reliability.results import drawings
from otak.reliability.results.base import written, written_bound
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.result import AKResult
from otak.storage.registry import saved_as


@saved_as("curve details")
@dataclass(frozen=True, eq=False)
class CurveDetails:
    """The ``bounds`` at each of the ``values``, of the input ``given`` or else of the threshold.

    The rest of the result is about the value ``shown``.
    """

    values: Array
    given: int | None
    bounds: Sequence[Bounds]
    shown: float


@saved_as("curve result")
class AKCurveResult(AKResult):
    """The result of :class:`AK_CurveAlgorithm`.

    What it inherits from :class:`AKResult` is about the rarest point of the curve that is more than a bound.
    ``AKCurveResult()`` is an empty one, for ``study.fillObject(label, result)``.
    """

    @property
    def _details(self) -> CurveDetails:
        if not isinstance(details := self._outcome.details, CurveDetails):
            raise RuntimeError("This result is not that of a curve.")
        return details

    def getValues(self) -> ot.Point:
        """Return the values, in the order given."""
        return ot.Point(self._details.values)

    def getProbabilityEstimates(self) -> ot.Point:
        """Return the probability at each value. Where the interval starts at 0, only its upper end means anything."""
        return ot.Point(self._table(0.95)[0])

    def getProbabilityConfidenceIntervals(self, level: float = 0.95) -> ot.Interval:
        """Return the interval at each value, as one ``ot.Interval`` with a dimension per value."""
        return ot.Interval(*self._table(as_positive(level, "The level", below=1))[1:])

    def draw(self) -> ot.Graph:
        """Draw the curve and its 95 % band on a log scale."""
        details, outcome = self._details, self._outcome
        name = (
            f"threshold on {outcome.system.output_names[0]}"
            if details.given is None
            else outcome.input_names[details.given]
        )
        return drawings.curve(details.values, self._table(0.95), name)

    def _table(self, level: float) -> Array:
        """Return the rows of estimates, lower ends and upper ends."""
        details = self._details
        table = np.array([(bounds.failure_probability, *bounds.interval(level)) for bounds in details.bounds]).T
        if details.given is None:  # a farther threshold cannot be likelier to be passed
            order = np.argsort(-self._outcome.system.components[0].sign * details.values, kind="stable")
            table[0, order] = np.minimum.accumulate(table[0, order])
            table[2, order] = np.minimum.accumulate(table[2, order])
            table[1:] = np.minimum(table[1], table[0]), np.maximum(table[2], table[0])
        return table

    def _drawings(self) -> list[Callable[[], ot.Graph]]:
        return [self.draw, *super()._drawings()] if self._outcome.has_surrogate else []

    def _headline(self) -> list[tuple[str, str]]:
        return [
            (
                f"At {value:.6g}",
                f"{written(p)}   [{written(low)}, {written(high)}]" if low > 0 and p < 1 else written_bound(low, high),
            )
            for value, p, low, high in zip(self._details.values, *self._table(0.95), strict=True)
        ]
