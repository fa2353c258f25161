"""The confidence interval: surrogate error, sampling error, and what crashed runs leave undecided."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.correction import Correction
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.surrogates.calibration import least_factor
from otak.storage.registry import saved_as

_SHIFTS = np.linspace(0, PLAUSIBLE, 31)


@saved_as("bounds")
@dataclass(frozen=True, eq=False)
class Bounds:
    """A probability with all that is needed for its interval at any level.

    ``lower`` and ``upper`` are its bounds for the surrogate's error, at each of the normal quantiles
    `_SHIFTS`. ``undecided`` is the mass in the crash zone that was counted as failing, then
    as safe. ``unseen`` is n if all n runs were safe, −n if all were failing, and 0 otherwise.
    If it ``is_complement``, all of these are about safety, which is then the rarer state.
    """

    probability: float
    coefficient_of_variation: float
    lower: Array
    upper: Array
    undecided: tuple[float, float] = (0.0, 0.0)
    unseen: int = 0
    is_complement: bool = False

    @property
    def failure_probability(self) -> float:
        return 1 - self.probability if self.is_complement else self.probability

    @classmethod
    def unknown(cls) -> Bounds:
        return cls(0.0, 0.0, np.zeros(len(_SHIFTS)), np.ones(len(_SHIFTS)))

    @classmethod
    def of(cls, sample: Candidates, errors: ErrorModel, probability: float, variation: float) -> Bounds:
        """Read the surrogate's error off a sample. The ``probability`` on the surrogate is known better.

        With P the sample's own probability, the estimate is P + `ErrorModel.noise_bias`. The bounds spread from the
        Gaussian model's own centre, P + `ErrorModel.tail_bias`, by what a shared error of z deviations moves it.
        Two doubts are added to that in quadrature: whether the bias is real, and the net misclassified probability.
        """
        own = sample.probability
        scale, variation = (probability / own, variation) if own and probability else (1.0, 0.0)
        bias, from_noise = errors.tail_bias(sample), errors.noise_bias(sample)
        # A bias within the sampling error is left out, so that the estimate is that of the metamodel.
        centre = own + from_noise if abs(from_noise) > variation * own else own
        # Wide regions that are each unlikely to fail escape the shifts. Their expected mass is reached at z = 2.
        missed = errors.remaining_uncertainty * max(sample.net_misclassified, 0) * _SHIFTS / 2
        # The bias rests on Gaussian tails, which may be far too heavy: one of the bounds takes it back.
        doubt = bias * np.minimum(least_factor(errors.remaining_uncertainty) * _SHIFTS, 1)
        gained = np.hypot(errors.changes(sample, _SHIFTS) - bias, np.maximum(missed, -doubt))
        lost = np.hypot(errors.changes(sample, -_SHIFTS) - bias, np.maximum(doubt, 0))
        lower, upper = np.clip(own + bias - lost, 0, centre), np.maximum(own + bias + gained, centre)
        return cls(float(min(scale * centre, 1.0)), variation, scale * lower, scale * upper)

    @classmethod
    def corrected(cls, probability: float, variation: float, correction: Correction, own: float | None) -> Bounds:
        """Apply to the ``probability`` on the surrogate the median of the factor that the random runs give.

        The values of a credible surrogate tell more than those runs' signs. So its ``own`` estimate, if there is one,
        is moved only to within a standard deviation of that median, and stays in the interval.
        """
        lower, upper = (probability * correction.quantiles(ndtr(side * _SHIFTS)) for side in (-1, 1))
        if own is None:
            return cls(float(min(lower[0], 1.0)), variation, lower, upper)
        estimate = np.clip(own, np.interp(1.0, _SHIFTS, lower), np.interp(1.0, _SHIFTS, upper))
        held = (estimate, own)
        return cls(float(min(estimate, 1.0)), variation, np.minimum(lower, min(held)), np.maximum(upper, max(held)))

    def raised(self, deviation: float) -> Bounds:
        """Add to the upper end a probability that may have been missed, with this standard deviation."""
        return replace(self, upper=self.upper + deviation * _SHIFTS)

    def widened(self, down: float, up: float) -> Bounds:
        """Add an independent error, with these standard deviations of the logarithm of the probability."""
        p = self.probability
        lower = p * np.exp(-np.hypot(_log_ratio(p, self.lower), down * _SHIFTS))
        upper = p * np.exp(np.hypot(_log_ratio(self.upper, p), up * _SHIFTS))
        return replace(self, lower=lower, upper=upper) if p else self

    def reaching(self, low: Array | float, high: Array | float) -> Bounds:
        """Widen to hold these two probabilities, or curves like `lower` and `upper`."""
        return replace(self, lower=np.minimum(self.lower, low), upper=np.maximum(self.upper, high))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the interval of the probability of failure."""
        low, high = self.own_interval(level)
        return (1 - high, 1 - low) if self.is_complement else (low, high)

    def own_interval(self, level: float) -> tuple[float, float]:
        """Combine the independent errors in quadrature on a log scale, then add what is undecided."""
        z = float(ndtri((1 + level) / 2))
        low, high = (float(np.interp(z, _SHIFTS, curve)) for curve in (self.lower, self.upper))
        p, sampling = self.probability, z * self.coefficient_of_variation
        if p > 0:
            stretch = max(1.0, z / PLAUSIBLE)
            low = p * np.exp(-np.hypot(stretch * np.log(low / p), sampling)) if low > 0 else 0.0
            high = p * np.exp(min(np.hypot(stretch * np.log(high / p), sampling), 100))
        if self.unseen:
            # The surrogate only extrapolates here; this bound on n runs with one outcome does not.
            bound = 1 - ((1 - level) / 2) ** (1 / abs(self.unseen))
            low, high = (0.0, max(high, bound)) if self.unseen > 0 else (min(low, 1 - bound), 1.0)
        return float(max(low - self.undecided[0], 0)), float(min(high + self.undecided[1], 1))


def _log_ratio(above: Array | float, below: Array | float) -> Array:
    return np.minimum(np.log(np.maximum(above, 1e-300)) - np.log(np.maximum(below, 1e-300)), 200)
