"""The final figures of a run, whether it converged or was cut short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak.reliability import reasons
from otak.reliability.results.bounds import Bounds
from otak.reliability.sampling import estimator
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.sampling.estimator import Estimate
from otak.reliability.sampling.population import Population
from otak.reliability.strategy.situation import Situation

_FAILING_SIZE = 1000
_USELESS_VARIATION = 0.5


@dataclass(frozen=True, eq=False)
class Conclusion:
    """``simulated`` is the last simulation sample: a population, or the failing standard normal points."""

    bounds: Bounds
    estimate: Estimate | None
    failing: Array
    simulated: Population | Array

    @classmethod
    def without_surrogate(cls, dimension: int) -> Conclusion:
        return cls(Bounds.unknown(), None, np.empty((0, dimension)), np.empty((0, dimension)))


def conclude(now: Situation, reason: str) -> Conclusion:
    """Estimate on the step's surrogate, with bounds as wide as the reason for stopping calls for."""
    sampler, context, ledger, surrogate = now.sampler, now.context, now.ledger, now.surrogate
    found, population = now.estimate, now.population
    if found is None and reason not in (reasons.TOO_RARE, reasons.NEVER_FAILS):
        found, state = sampler.estimate(context, now.state)
        population = state if isinstance(state, Population) else None
    if found is None or (population and found.coefficient_of_variation > _USELESS_VARIATION):
        found = sampler.rare_event_estimate(context)
    bounds = Bounds.of(
        found.sample, ErrorModel.of(surrogate, found.sample), found.probability, found.coefficient_of_variation
    )
    if reason not in reasons.CONVERGED:
        bounds = bounds.unguarded(surrogate.record.distrust)
    undecided, runs = now.undecided, int(ledger.usable.any(axis=1).sum())
    unseen = runs * (surrogate.has_seen(ledger, -1) - surrogate.has_seen(ledger, 1))
    bounds = replace(
        bounds,
        undecided=(undecided.probability, undecided.weights.sum() - undecided.probability),
        unseen=unseen,
    )
    failing = estimator.failing_points(found.sample, _FAILING_SIZE)
    if reason == reasons.CLASSICAL_RULE and population is None:
        return Conclusion(bounds, found, failing, now.sample.u[now.sample.score < 0])
    return Conclusion(bounds, found, failing, population or failing)


def running_bounds(now: Situation) -> Bounds:
    """Return the estimate of a step, cheaply."""
    sample = now.sample
    if sample.noise and sample.probability:  # chains are too noisy to show progress
        drawn = estimator.draw(now.surrogate, estimator.fitted_mixture([sample]), len(sample.u), now.context.rng(10))
        sample = drawn if drawn.probability > sample.probability / 4 else sample
    bounds = Bounds.of(sample, ErrorModel.of(now.surrogate, sample), min(sample.probability, 1.0), 0.0)
    return bounds.unguarded(now.surrogate.record.distrust)
