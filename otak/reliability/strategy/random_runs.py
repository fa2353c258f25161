"""Runs that are drawn at random near the limit state. They serve for learning, and they measure a `Correction`.

That gives the estimate and its interval for as long as the surrogate has not proved itself (`conclusion.conclude`).

A model that is learnt in a few runs needs none. Beyond those, every third run of refinement is a random one. All are
while the surrogate `Surrogate.is_discredited`, since its standard deviation then says nothing of where to look.
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE
from otak.reliability.sampling.correction import Correction
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Draw, Situation
from otak.reliability.surrogates.interface import Complement, RunState

_SHARE = 3  # one run of refinement in so many
_DOUBTS = (0.3, 0.8)  # the deviation of log Pf on a surrogate that no run has tested, and on a discredited one


def count_due(now: Situation, count: int) -> int:
    """Return how many of the next ``count`` runs of refinement are to be random."""
    if not now.rule.guarded or now.sample.probability == 0 or now.space.is_discrete:
        return 0
    if now.surrogate.is_discredited:
        return count
    return (now.hard_runs + count) // _SHARE - now.hard_runs // _SHARE if now.hard_runs else 0


def draw(now: Situation, count: int) -> list[Draw]:
    """Draw ranks that are spread evenly over time, as by the golden ratio, and a random new point at each.

    A rank is a ratio of two masses of the same chains, in which their scatter mostly cancels.
    """
    if not count:
        return []
    steps = len(now.draws) + np.arange(count)
    levels = (np.random.default_rng(now.context.seed).random() + steps * (np.sqrt(5) - 1) / 2) % 1
    probability = now.sample.probability
    draws: list[Draw] = []
    for mass in np.minimum(probability * correction(now).telling_ranks(np.clip(levels, 0.01, 0.99)), 0.9):
        u, masses = _in_order(now, mass)
        nearest = np.argsort(np.abs(masses - mass))[:20]  # chains repeat points, and some have been run
        for index in nearest:
            x = now.space.locate(u[[index]]).physical[0]
            if len(picking.open_points(now, u[[index]])) and not any(np.array_equal(x, one.x) for one in draws):
                draws.append(Draw(x, masses[index] / probability, now.resampled.probability, now.system, _sought(now)))
                break
    return draws


def _sought(now: Situation) -> RunState:
    return RunState.SAFE if isinstance(now.surrogate, Complement) else RunState.FAILING


def _in_order(now: Situation, mass: float) -> tuple[Array, Array]:
    """Return points from the likeliest to fail on, to beyond this ``mass``, and the probability up to each."""
    sample, surrogate = now.sample, now.surrogate
    order_of = surrogate.mean if surrogate.is_discredited else surrogate.pessimistic
    if mass < sample.mass_below(PLAUSIBLE):
        u, weights = sample.u, sample.weights
        values = surrogate.mean(u) if surrogate.is_discredited else sample.signed_u
    else:
        subsets = SubsetSimulation(1000, floor=10 * mass)
        level = subsets.descend(lambda u: np.exp(np.arcsinh(order_of(u))), now.space, now.context.rng(19))
        u, weights, values = level.u, level.weights, level.values
    order = np.argsort(values, kind="stable")
    order = order[weights[order] > 0]  # the others may lie outside the support
    return u[order], np.cumsum(weights[order]) - weights[order] / 2


def correction(now: Situation, probability: float | None = None) -> Correction:
    """Return what the random runs that have ended say of the surrogate's ``probability``, or of the iteration's.

    The probability of a credible surrogate moves as it learns, so earlier ranks are taken to hold for it too. That of
    a discredited one may drift for no reason, so the runs are ranked anew by the probability that lay before each.
    """
    ranks, states = [], []
    is_adrift = now.is_steady and now.surrogate.is_discredited and now.sample.probability > 0
    if is_adrift:
        probability = probability or now.resampled.probability
    for one in now.draws:
        row = now.ledger.find(one.x, now.space.scales)
        if row is None or one.sought != _sought(now):  # a rank among safe points says nothing of the failing ones
            continue
        if not np.isnan(state := one.system.states(now.ledger.Y[[row]])[0]):
            ranks.append(one.rank * (one.probability / probability if is_adrift and probability else 1))
            states.append(state == one.sought)
    return Correction(np.array(ranks), np.array(states, dtype=bool), _doubt(now))


def _doubt(now: Situation) -> float:
    """Return the deviation of log Pf to expect before any random run."""
    if now.surrogate.is_discredited:
        return _DOUBTS[1]
    own = np.log1p(min(now.sample.misclassified_ratio, 10.0)) / 2
    return float(np.hypot(own, _DOUBTS[0] * now.surrogate.calibration.remaining_uncertainty))
