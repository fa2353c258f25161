"""Weighted points on a surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.reliability.surrogates.interface import PLAUSIBLE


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
