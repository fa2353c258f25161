"""The probabilities of a design in full, with their intervals, and the design that these allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from otak._arguments import Array
from otak.design import local_search
from otak.design.local_search import NEAR_INDEX, Optimum
from otak.kriging.models import CLASSICAL_U, PLAUSIBLE
from otak.reliability import reasons
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import conclude, conclude_quickly
from otak.reliability.strategy import precision
from otak.reliability.strategy.guard.missed_modes import LEAST_MASS
from otak.reliability.strategy.situation import Situation

_MOST_ADJUSTMENTS = 4


@dataclass(frozen=True, eq=False)
class Estimates:
    """The ``bounds`` of each constraint at the ``optimum``, and the ``situations`` that gave them."""

    optimum: Optimum
    situations: Sequence[Situation]
    bounds: Sequence[Bounds]

    @classmethod
    def of(cls, optimum: Optimum, reason: str, is_hurried: bool = False) -> Estimates:
        pairs = (_estimated(situation(optimum, k), reason, is_hurried) for k in range(len(optimum.constraints)))
        return cls(optimum, *zip(*pairs, strict=True))

    @property
    def probabilities(self) -> Array:
        return np.array([one.failure_probability for one in self.bounds])

    @property
    def upper_ends(self) -> Array:
        return np.array([one.interval()[1] for one in self.bounds])

    @property
    def meet_targets(self) -> bool:
        return bool((self.probabilities <= self.optimum.constraints.targets).all())


def situation(optimum: Optimum, index: int) -> Situation:
    constraints = optimum.constraints
    return constraints.situation(index, optimum.design, constraints.least_probabilities(optimum.value)[index])


def adjusted(optimum: Optimum) -> Estimates:
    """Move the design until its full estimates agree with the lines that it was found on, and meet the targets."""
    constraints = optimum.constraints
    optimum = local_search.search(constraints, optimum.design, optimum.offsets, optimum.densities, effort=3)
    for _ in range(_MOST_ADJUSTMENTS):
        found = Estimates.of(optimum, reasons.ERROR_SMALL)
        is_measured = np.array([now.estimate is not None for now in found.situations]) & (found.probabilities > 0)
        optimum = local_search.improved(_calibrated(optimum, found.probabilities, is_measured), effort=3)
        saving = (found.optimum.value - optimum.value) / constraints.unit(optimum.value)
        is_within = found.probabilities <= constraints.targets / (1 + constraints.trained.tolerance / 4)
        if is_within.all() and saving < 1e-3:
            break
    return found


def vouched_for(optimum: Optimum, reason: str, is_hurried: bool) -> Estimates:
    """Seek the best design whose intervals are within the targets, on a surrogate that has not converged.

    The search takes every margin two standard deviations lower, which draws it to designs that are well known.
    """
    constraints, tried = optimum.constraints, []
    for _ in range(_MOST_ADJUSTMENTS):
        optimum = local_search.search(constraints, optimum.design, optimum.offsets, optimum.densities, -CLASSICAL_U)
        tried.append(found := Estimates.of(optimum, reason, is_hurried))
        if not (are_over := found.upper_ends > constraints.targets).any() or not optimum.is_feasible:
            break
        optimum = _calibrated(optimum, found.upper_ends, are_over)
        optimum = replace(optimum, offsets=optimum.offsets - are_over * NEAR_INDEX / 3)  # for the next one's noise
    return min(tried, key=lambda one: (one.upper_ends / constraints.targets).max())


def _calibrated(optimum: Optimum, probabilities: Array, which: Array) -> Optimum:
    """Offset the flagged constraints so that they have these probabilities at the design."""
    gaps = -ndtri(np.clip(probabilities, 1e-15, 1 - 1e-15)) - optimum.indices
    return replace(optimum, offsets=optimum.offsets + which * np.clip(gaps, -1, 1))


def _estimated(now: Situation, reason: str, is_hurried: bool) -> tuple[Situation, Bounds]:
    """Return the situation, with its whole sample if the event is likely enough to need one, and its bounds.

    The guard looks for no failure mode that is much rarer than the `Situation.least_probability`. So an event that is
    rarer still is only known to be about that rare.
    """
    negligible = LEAST_MASS * now.least_probability
    is_rare = now.sample.probability + now.sample.misclassified.sum() < negligible
    if now.sample.mass_below(PLAUSIBLE) < negligible / 100 or is_hurried:
        bounds = conclude_quickly(precision.with_enough_candidates(now)).bounds
    elif is_rare or reason not in reasons.CONVERGED:
        bounds = conclude(now, reasons.UNFINISHED).bounds
    else:
        now = replace(now, estimate=now.sampler.estimate(now.context, now.state)[0])
        bounds = conclude(now, reason).bounds
    if is_rare:
        bounds = replace(bounds.reaching(0.0, bounds.probability + negligible), unseen=0, coefficient_of_variation=0.0)
    return now, bounds
