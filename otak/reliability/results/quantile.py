"""`AKQuantileResult`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import openturns as ot

from otak._arguments import Array, as_positive
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.result import AKResult
from otak.storage.registry import saved_as


@saved_as("quantile details")
@dataclass(frozen=True, eq=False)
class QuantileDetails:
    """The surrogate has the probabilities ``tails`` beyond the ``values``.

    At its own quantile it measured ``on_surrogate``, and the true probability there is within ``bounds``.
    """

    level: float
    tails: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty(0))
    on_surrogate: float = 0.0
    bounds: Bounds = field(default_factory=Bounds.unknown)
    rounding: float = 0.0

    def quantile_if(self, probability: float) -> float:
        """Return the quantile, if the true probability is this: the surrogate's tail is taken to be off by a factor."""
        if not len(self.tails):
            return np.nan
        tail = min(self.level, 1 - self.level)
        factor = self.on_surrogate / max(probability, 1e-300) if self.on_surrogate else 1.0
        return float(np.interp(np.log(tail * factor), np.log(self.tails), self.values))

    def interval(self, level: float) -> tuple[float, float]:
        low, high = self.bounds.own_interval(level)
        outward = np.inf if self.level > 0.5 else -np.inf
        if not self.on_surrogate:
            return -np.inf, np.inf
        # Past the table, nothing is known.
        is_open = self.on_surrogate * min(self.level, 1 - self.level) < self.tails[0] * high
        ends = sorted([self.quantile_if(low), outward if is_open else self.quantile_if(high)])
        return ends[0] - self.rounding / 2, ends[1] + self.rounding / 2


@saved_as("quantile result")
class AKQuantileResult(AKResult):
    """The result of :class:`AK_QuantileAlgorithm`.

    What it inherits from :class:`AKResult` is about the event that the output lies beyond the quantile, in the
    nearer tail. ``AKQuantileResult()`` is an empty one, for ``study.fillObject(label, result)``.
    """

    @property
    def _details(self) -> QuantileDetails:
        if not isinstance(details := self._outcome.details, QuantileDetails):
            raise RuntimeError("This result is not that of a quantile.")
        return details

    def getQuantileEstimate(self) -> float:
        """Return the quantile; NaN if no surrogate could be fitted."""
        return self._details.quantile_if(self._details.bounds.probability)

    def getQuantileLevel(self) -> float:
        """Return the probability that the output is below the quantile."""
        return self._details.level

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """Return an interval of the quantile that covers the surrogate's error and the sampling error."""
        low, high = self._details.interval(as_positive(level, "The level", below=1))
        return ot.Interval([low], [high], [bool(np.isfinite(low))], [bool(np.isfinite(high))])

    def _headline(self) -> list[tuple[str, str]]:
        level, quantile = ("Level", f"{self.getQuantileLevel():.12g}"), self.getQuantileEstimate()
        if np.isnan(quantile):
            return [level, ("Quantile", "unknown")]
        low, high = self._details.interval(0.95)
        return [level, ("Quantile", f"{quantile:.6g}"), ("95 % interval", f"[{low:.6g}, {high:.6g}]")]
