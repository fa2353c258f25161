"""An estimate that stays unbiased under a wrong surrogate (Dubourg, Sudret and Deheeger 2013)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE
from otak.learning.resampling import systematic_sample
from otak.reliability import reasons
from otak.reliability.results.outcome import Outcome
from otak.reliability.sampling import estimator
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Surrogate
from otak.storage.registry import saved_as

_DEFENSIVE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Verdict:
    """The independent estimate, the outcome in its light, and what to warn of."""

    probability: float
    variance: float
    outcome: Outcome
    warning: str


@saved_as("check")
@dataclass(frozen=True, eq=False)
class Check:
    """Points ``u`` (n, d) whose (n,) ``ratios`` times the failure indicator have the probability as mean.

    They are drawn from a large weighted sample, in which their weights were ``stage_weights``.
    """

    u: Array
    ratios: Array
    stage_weights: Array
    signed_u: Array

    def judge(self, outcome: Outcome, states: Array, tolerance: float) -> Verdict:
        """Estimate from the runs' (n,) states, negative on failure. An undecided one, NaN, counts as a failure."""
        predicted, bounds, undecided = self.signed_u < 0, outcome.bounds, np.isnan(states)
        fails = (undecided | (states < 0)) != bounds.is_complement
        terms = self.ratios * fails
        probability = float(min(terms.mean(), 1.0))
        variance = float(terms.var(ddof=1) / len(terms) + np.mean(terms * self.stage_weights))
        # A few points that all fail show no scatter, though the next might not.
        variance += float(fails.all()) * _DEFENSIVE_SHARE * probability**2 / len(terms)
        deviation, (low, high) = np.sqrt(variance), bounds.own_interval(0.99)
        refuted = np.mean(self.ratios * ((np.abs(self.signed_u) > PLAUSIBLE) & (fails != predicted) & ~undecided))
        disagrees = probability > 0 and not low - 3 * deviation <= probability <= high + 3 * deviation
        reason, warning = outcome.reason, ""
        if undecided.any():
            found = [np.mean(self.ratios * (undecided & side)) for side in (predicted, ~predicted)]
            bounds = replace(bounds, undecided=tuple(np.maximum(bounds.undecided, found).tolist()))
            reason = reasons.UNDECIDED if sum(found) > tolerance * bounds.probability else reason
            warning = (
                f"{undecided.sum()} verification run(s) are undecided for a NaN or an infinity, and count as failures"
            )
        if refuted > 2 * tolerance * bounds.probability or (disagrees and not undecided.any()):
            bounds = bounds.reaching(max(probability - 2 * deviation, 0), min(probability + 2 * deviation, 1))
            reason = warning = reasons.CONTRADICTED
        probability = 1 - probability if bounds.is_complement else probability
        record = probability, float(deviation), len(terms), warning == reasons.CONTRADICTED
        return Verdict(probability, variance, replace(outcome, reason=reason, bounds=bounds, checks=(record,)), warning)


def plan(surrogates: Sequence[Surrogate], shares: Array, count: int, rng: np.random.Generator) -> list[Check]:
    """Draw points in proportion to P[failure]·density, and a defensive share that ignores the surrogates.

    Several events on one space have these ``shares`` of the points, and each is then judged on all of them.
    """
    space, size = surrogates[0].space, max(estimator.FEWEST_BLOCKS * estimator.BLOCK_SIZE, 50 * count)
    pilots = [estimator.plausible_sample(surrogate, SubsetSimulation(), rng) for surrogate in surrogates]
    own = np.clip([pilot.weights @ ndtr(-pilot.signed_u) for pilot in pilots], 1e-12, 0.5)
    probability, shares = float(own[shares.argmax()]), shares / shares.sum()
    wide = Mixture.wide(space.dimension, max(1.0, -float(ndtri(probability))))
    adapted = [
        estimator.adapted_mixture(surrogate, [pilot], rng) if pilot.probability > 0 else wide
        for surrogate, pilot in zip(surrogates, pilots, strict=True)
    ]
    stage = estimator.draw(surrogates[0], Mixture.pooled([*adapted, wide], np.append(shares, 1) / 2), size, rng, False)
    signed_u = np.array([stage.signed_u, *(surrogate.signed_u(stage.u) for surrogate in surrogates[1:])])
    likely = stage.weights * ndtr(-signed_u) * (signed_u < PLAUSIBLE)
    likely = shares @ (likely / (likely.sum(axis=1, keepdims=True) + 1e-300))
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
    return [Check(stage.u[rows], stage.weights[rows] / chances[rows], stage.weights[rows], u[rows]) for u in signed_u]
