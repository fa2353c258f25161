"""Weighted points on a surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE


@dataclass(frozen=True, eq=False)
class Candidates:
    """Standard normal points ``u`` (m, d) and the surrogate's (m,) ``signed_u`` there, its margin over its deviation.

    ``weights`` (m,) are probability masses: their sum over any part of the plausible failure
    domain estimates its probability. ``sampling_variation`` is the relative error that they all share.
    """

    u: Array
    weights: Array
    signed_u: Array
    sampling_variation: float = 0.0

    @classmethod
    def joined(cls, samples: Sequence[Candidates], share: float = 1.0) -> Candidates:
        """Put samples together, each with ``share`` of its weight."""
        u, weights, signed_u = (
            np.concatenate([getattr(s, name) for s in samples]) for name in ("u", "weights", "signed_u")
        )
        return cls(u, share * weights, signed_u)

    def where(self, kept: Array) -> Candidates:
        return Candidates(self.u[kept], self.weights[kept], self.signed_u[kept], self.sampling_variation)

    def mass_below(self, signed_u: float) -> float:
        return float(self.weights @ (self.signed_u < signed_u))

    @property
    def probability(self) -> float:
        return self.mass_below(0.0)

    @cached_property
    def histogram(self) -> tuple[Array, Array]:
        """The edges of narrow bins of the signed U where the sign is in doubt, and the probability in each."""
        edges = np.linspace(-PLAUSIBLE, PLAUSIBLE, 241)
        return edges, np.bincount(np.searchsorted(edges, self.signed_u, "right"), self.weights, len(edges) + 1)[1:-1]

    @cached_property
    def misclassified(self) -> Array:
        """Each point's (m,) expected misclassified probability: its weight times Φ(−|U|)."""
        return self.weights * chance_of_error(self.signed_u)

    @property
    def net_misclassified(self) -> float:
        """The probability that is expected to be missing from the failure domain, less that in excess."""
        return float(self.misclassified @ np.where(self.signed_u < 0, -1, 1))

    @property
    def misclassified_ratio(self) -> float:
        """The expected misclassified probability, over the probability of failure."""
        return float(self.misclassified.sum() / self.probability) if self.probability > 0 else np.inf


def chance_of_error(signed_u: Array) -> Array:
    u = np.abs(signed_u)
    return ndtr(-u) * (u < PLAUSIBLE)
