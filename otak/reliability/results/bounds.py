"""The confidence interval: surrogate error, sampling error, and what failed runs leave undecided."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from otak._arguments import Array
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.surrogates.interface import PLAUSIBLE
from otak.storage.registry import saved_as

_SHIFTS = np.linspace(0, PLAUSIBLE, 31)


@saved_as("bounds")
@dataclass(frozen=True, eq=False)
class Bounds:
    """A probability with all that is needed for its interval at any level.

    ``lower`` and ``upper`` are the probabilities with the surrogate moved by each of `_SHIFTS`
    standard deviations. ``undecided`` is the mass near failed runs that was counted as failing, then
    as safe. ``unseen`` is the number of runs, if none failed (positive) or none held (negative).
    """

    probability: float
    coefficient_of_variation: float
    lower: Array
    upper: Array
    undecided: tuple[float, float] = (0.0, 0.0)
    unseen: int = 0

    @classmethod
    def unknown(cls) -> Bounds:
        return cls(0.0, 0.0, np.zeros(len(_SHIFTS)), np.ones(len(_SHIFTS)))

    @classmethod
    def of(
        cls,
        sample: Candidates,
        coherence: float = 1.0,
        probability: float | None = None,
        variation: float | None = None,
    ) -> Bounds:
        """Read the surrogate's error off a sample; ``probability`` and its ``variation`` may be known better."""
        own, failing = sample.probability, sample.score < 0
        if variation is None:
            variation = np.hypot(sample.noise, np.linalg.norm(sample.weights[failing]) / own) if own else 0.0
        probability = min(own, 1.0) if probability is None else probability
        # Wide regions that are each unlikely to fail escape the shifts, but not the expected error.
        within = np.abs(sample.score) < coherence * _SHIFTS[:, None]
        gained = np.maximum(within @ (sample.weights * ~failing), sample.bias)
        lost = np.maximum(within @ (sample.weights * failing), -sample.bias)
        lower = probability * np.maximum(1 - lost / own, 0) if own else np.zeros(len(_SHIFTS))
        return cls(probability, float(variation) if probability else 0.0, lower, probability + gained)

    def enveloping(self, other: Bounds) -> Bounds:
        """Widen to hold another model's bounds as well."""
        return replace(self, lower=np.minimum(self.lower, other.lower), upper=np.maximum(self.upper, other.upper))

    def reaching(self, low: float, high: float) -> Bounds:
        """Widen to hold these two probabilities."""
        return replace(self, lower=np.minimum(self.lower, low), upper=np.maximum(self.upper, high))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Combine the independent errors in quadrature on a log scale, then add what is undecided."""
        z = float(ndtri((1 + level) / 2))
        low, high = (float(np.interp(z, _SHIFTS, curve)) for curve in (self.lower, self.upper))
        p, noise = self.probability, z * self.coefficient_of_variation
        if p > 0:
            stretch = max(1.0, z / PLAUSIBLE)
            low = p * np.exp(-np.hypot(stretch * np.log(low / p), noise)) if low > 0 else 0.0
            high = p * np.exp(min(np.hypot(stretch * np.log(high / p), noise), 100))
        if self.unseen:
            # The surrogate only extrapolates here; this bound on n runs with one outcome does not.
            bound = 1 - ((1 - level) / 2) ** (1 / abs(self.unseen))
            low, high = (0.0, max(high, bound)) if self.unseen > 0 else (min(low, 1 - bound), 1.0)
        return float(max(low - self.undecided[0], 0)), float(min(high + self.undecided[1], 1))
