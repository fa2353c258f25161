"""The final figures of a run, whether it converged or was cut short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak.reliability import estimator, reasons
from otak.reliability.bounds import Bounds
from otak.reliability.planner import Planner
from otak.reliability.population import Population

_FAILING_SIZE = 1000
_USELESS_VARIATION = 0.5


@dataclass(frozen=True, eq=False)
class Conclusion:
    """``simulated`` is the last simulation sample: a population, or the failing standard normal points."""

    bounds: Bounds
    sample_size: int
    failing: Array
    simulated: Population | Array

    @classmethod
    def without_surrogate(cls, dimension: int) -> Conclusion:
        return cls(Bounds.unknown(), 0, np.empty((0, dimension)), np.empty((0, dimension)))


def conclude(planner: Planner, reason: str) -> Conclusion:
    """Estimate on the planner's surrogate, with bounds as wide as the reason for stopping calls for."""
    sampler, context, design, system = planner.sampler, planner.context, planner.design, planner.belief.system
    found = planner.estimate
    if found is None and reason not in (reasons.TOO_RARE, reasons.NEVER_FAILS):
        found, planner.state = sampler.estimate(context, planner.state)
    population = planner.population
    if found is None or (population and found.coefficient_of_variation > _USELESS_VARIATION):
        found = sampler.rare_event_estimate(context)
    coherence = planner.belief.coherence(found.sample)
    bounds = Bounds.of(found.sample, coherence, found.probability, found.coefficient_of_variation)
    if reason not in (*reasons.CONVERGED, reasons.NEVER_FAILS, reasons.ALWAYS_FAILS):
        # The guard has not cleared this surrogate, so what it suspects stays in the interval.
        for belief in (planner.belief, planner.skeptic):
            bounds = bounds.enveloping(Bounds.of(sampler.survey(replace(context, belief=belief))))
    undecided, runs = planner.undecided, int(design.usable.any(axis=1).sum())
    unseen = runs * (system.has_seen(design.Y, -1) - system.has_seen(design.Y, 1))
    bounds = replace(
        bounds,
        undecided=(undecided.probability, undecided.weights.sum() - undecided.probability),
        unseen=unseen,
    )
    failing = estimator.failing_points(found.sample, _FAILING_SIZE)
    if reason == reasons.CLASSICAL_RULE and population is None:
        return Conclusion(bounds, found.size, failing, planner.sample.u[planner.sample.score < 0])
    return Conclusion(bounds, found.size, failing, population or failing)
