"""An estimate that stays unbiased under a wrong surrogate (Dubourg, Sudret and Deheeger 2013)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.learning.functions import systematic_sample
from otak.reliability import estimator
from otak.reliability.belief import PLAUSIBLE, Belief
from otak.reliability.mixture import Mixture
from otak.reliability.subset import SubsetSimulation

_DEFENSIVE_SHARE = 0.3
_STAGE_SIZE = 50_000


@dataclass(frozen=True, eq=False)
class Check:
    """Points ``u`` (n, d) whose (n,) ``ratios`` times the failure indicator have the probability as mean.

    They are drawn from a large weighted sample, whose own error is ``stage_ratios`` times that product.
    """

    u: Array
    ratios: Array
    stage_ratios: Array
    score: Array

    def estimate(self, fails: Array) -> tuple[float, float]:
        """Return the probability and its variance."""
        terms = self.ratios * fails
        variance = terms.var(ddof=1) / len(terms) + (terms * self.stage_ratios).mean()
        return float(min(terms.mean(), 1.0)), float(variance)

    def refuted(self, fails: Array) -> float:
        """Return the probability of the points where the surrogate was sure, and wrong."""
        return float(np.mean(self.ratios * (np.abs(self.score) > PLAUSIBLE) * (fails != (self.score < 0))))


def plan(belief: Belief, count: int, rng: np.random.Generator) -> Check:
    """Draw points in proportion to P[failure]·density, and a defensive share that ignores the surrogate."""
    dimension, size = belief.space.dimension, max(_STAGE_SIZE, 50 * count)
    pilot = estimator.survey(belief, SubsetSimulation(), rng)
    probability = float(np.clip(pilot.weights @ ndtr(-pilot.score), 1e-12, 0.5))
    wide = Mixture.wide(dimension, max(1.0, -float(ndtri(probability))))
    reached = pilot.probability > 0
    stage = estimator.draw(
        belief, estimator.adapted_mixture(belief, [pilot], rng).blended(wide) if reached else wide, size, rng
    )
    likely = stage.weights * ndtr(-stage.score) * (stage.score < PLAUSIBLE)
    # Flat out to where the tail is as rare as the event, so that a missed region there is hit with
    # a weight of the order of the answer; and never zero, so that the mean is exact.
    radius = np.linalg.norm(stage.u, axis=1)
    order = np.argsort(-radius)
    tail = np.empty(size)
    tail[order] = np.cumsum(stage.weights[order])
    defensive = stage.weights / (tail + 3 * probability)
    chances = _DEFENSIVE_SHARE * defensive / defensive.sum()
    chances += (1 - _DEFENSIVE_SHARE) * likely / likely.sum() if likely.any() else 0
    chances /= chances.sum()
    rows = np.repeat(*systematic_sample(chances, count, rng.random()))
    return Check(stage.u[rows], stage.weights[rows] / chances[rows], stage.weights[rows], stage.score[rows])
