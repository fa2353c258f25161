"""Weighted points on a surrogate, and the error that it leaves on their probability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.learning.resampling import systematic_sample
from otak.reliability.surrogates.interface import PLAUSIBLE, Surrogate

_LEAST_COHERENCE = 0.6


@dataclass(frozen=True, eq=False)
class Candidates:
    """Standard normal points ``u`` (m, d) and their (m,) scores.

    ``weights`` (m,) are probability masses: their sum over any part of the plausible failure
    domain estimates its probability. ``noise`` is the relative error that they all share.
    """

    u: Array
    weights: Array
    score: Array
    noise: float = 0.0

    @classmethod
    def joined(cls, samples: Sequence[Candidates], share: float = 1.0) -> Candidates:
        """Put samples together, each with ``share`` of its weight."""
        u, weights, score = (np.concatenate([getattr(s, name) for s in samples]) for name in ("u", "weights", "score"))
        return cls(u, share * weights, score)

    def where(self, kept: Array) -> Candidates:
        return Candidates(self.u[kept], self.weights[kept], self.score[kept], self.noise)

    def mass_below(self, score: float) -> float:
        return float(self.weights @ (self.score < score))

    @property
    def probability(self) -> float:
        return self.mass_below(0.0)

    @property
    def doubt(self) -> Array:
        """Each point's (m,) expected misclassified probability."""
        return self.weights * chance_of_error(self.score)

    @property
    def bias(self) -> float:
        """The probability that is expected to be missing from the failure domain, less that in excess."""
        return float(self.doubt @ np.where(self.score < 0, -1, 1))

    @property
    def relative_error(self) -> float:
        """The expected misclassified probability, over the probability of failure."""
        return float(self.doubt.sum() / self.probability) if self.probability > 0 else np.inf


def chance_of_error(score: Array) -> Array:
    u = np.abs(score)
    return ndtr(-u) * (u < PLAUSIBLE)


def coherence(surrogate: Surrogate, sample: Candidates) -> float:
    """Return the share of the errors along the limit state that add up rather than cancel.

    It is the root of their mean correlation, with a floor for all that the model gets wrong.
    """
    weights = sample.weights * np.exp(-0.5 * np.minimum(sample.score**2, 1e3)) * (np.abs(sample.score) < PLAUSIBLE)
    if not weights.any():
        return 1.0
    rows, counts = systematic_sample(weights, 100)
    everyone = np.arange(len(rows))
    correlation = surrogate.predict(surrogate.space.locate(sample.u[rows])).correlation(everyone, everyone)
    return float(np.sqrt(max(counts @ correlation @ counts / counts.sum() ** 2, _LEAST_COHERENCE**2)))


def probability_error(surrogate: Surrogate, sample: Candidates) -> float:
    """Return the root mean square error that the surrogate leaves on the probability."""
    # For a Gaussian error, the standard deviation is √(π/2) times the mean absolute value.
    return float(np.hypot(np.sqrt(np.pi / 2) * coherence(surrogate, sample) * sample.doubt.sum(), sample.bias))
