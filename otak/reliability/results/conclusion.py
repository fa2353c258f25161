"""The final figures of a run, whether it converged or was cut short."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak.reliability import reasons
from otak.reliability.results.bounds import Bounds
from otak.reliability.sampling import estimator
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.sampling.estimator import Estimate
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.population import Population
from otak.reliability.strategy import overconfidence
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Complement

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
    sampler, context, surrogate = now.sampler, now.context, now.surrogate
    found, population = now.estimate, now.population
    if found is None and reason not in (reasons.TOO_RARE, reasons.NEVER_FAILS, reasons.ALWAYS_FAILS):
        found, state = sampler.estimate(context, now.state)
        population = state if isinstance(state, Population) else None
    if found is None or (population and found.coefficient_of_variation > _USELESS_VARIATION):
        found = sampler.rare_event_estimate(context)
    bounds = Bounds.of(
        found.sample, ErrorModel.of(surrogate, found.sample), found.probability, found.coefficient_of_variation
    )
    if reason not in reasons.CONVERGED:
        bounds = bounds.unguarded(surrogate.record.distrust)
    elif now.rule.guarded:
        bounds = bounds.widened(*overconfidence.leeway(now))
    end = _completed(now, bounds, found, population)
    if reason == reasons.CLASSICAL_RULE and population is None and not end.bounds.is_complement:
        return replace(end, simulated=now.sample.u[now.sample.score < 0])
    return end


def _completed(now: Situation, bounds: Bounds, found: Estimate, population: Population | None) -> Conclusion:
    ledger, surrogate = now.ledger, now.surrogate
    undecided, runs = now.undecided, int(ledger.usable.any(axis=1).sum())
    unseen = runs * (surrogate.has_seen(ledger, -1) - surrogate.has_seen(ledger, 1))
    bounds = replace(
        bounds,
        undecided=(undecided.probability, undecided.weights.sum() - undecided.probability),
        unseen=unseen,
        is_complement=isinstance(surrogate, Complement),
    )
    failing = _failing_points(now, found.sample)
    return Conclusion(bounds, found, failing, population or failing)


def in_haste(now: Situation) -> Conclusion:
    """Conclude on the step's own candidates, when there is no time for the simulation."""
    sample, errors = now.sample, ErrorModel.of(now.surrogate, now.sample)
    variation = np.hypot(sample.noise, np.linalg.norm(sample.weights[sample.score < 0]) / (sample.probability or 1))
    bounds = Bounds.of(sample, errors, min(sample.probability, 1.0), float(variation)).unguarded(errors.distrust)
    return _completed(now, bounds, Estimate(sample.probability, 0.0, len(sample.u), sample), None)


def _failing_points(now: Situation, sample: Candidates) -> Array:
    if isinstance(now.surrogate, Complement):
        standard = Mixture.standard(now.space.dimension)
        sample = estimator.draw(now.surrogate.other, standard, 2 * _FAILING_SIZE, now.context.rng(13))
    return estimator.failing_points(sample, _FAILING_SIZE)


def running_bounds(now: Situation) -> Bounds:
    """Return the estimate of a step, cheaply."""
    sample = now.sample
    if sample.noise and sample.probability:  # chains are too noisy to show progress
        drawn = estimator.draw(now.surrogate, estimator.fitted_mixture([sample]), len(sample.u), now.context.rng(10))
        sample = drawn if drawn.probability > sample.probability / 4 else sample
    bounds = Bounds.of(sample, ErrorModel.of(now.surrogate, sample), min(sample.probability, 1.0), 0.0)
    return replace(bounds.unguarded(now.surrogate.record.distrust), is_complement=isinstance(now.surrogate, Complement))
