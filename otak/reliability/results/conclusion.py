"""The final figures of an analysis, whether it converged or was cut short."""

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
from otak.reliability.strategy import random_runs
from otak.reliability.strategy.guard import missed_modes
from otak.reliability.strategy.precision import MAGNITUDE_ERROR
from otak.reliability.strategy.situation import REFINEMENT, Situation
from otak.reliability.surrogates.interface import Complement, RunState

_FAILING_SIZE = 1000
_SMALL_ERRORS = (0.6, 0.8)  # standard deviations of log Pf, down and up, in multiples of log(1 + tolerance)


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
    """Estimate on the iteration's surrogate, with bounds as wide as the reason for stopping calls for.

    * The rule is met, and σ is credible: `Bounds.of` the error model, with an allowance for small errors.
    * The rule is not met: the random runs' `Correction` gives the bounds, which reach at least as far as those of the
      error model. The estimate is kept within one standard deviation of the corrected one.
    * σ is discredited: the correction alone gives the estimate and the bounds.
    """
    sampler, context, surrogate = now.sampler, now.context, now.surrogate
    found, population = now.estimate, now.population
    if reason not in reasons.CONVERGED and population is None:  # precise sampling is wasted on a vague surrogate
        context = replace(context, target=max(context.target, random_runs.correction(now).relative_error / 10))
    if found is None and reason not in (reasons.TOO_RARE, reasons.NEVER_FAILS, reasons.ALWAYS_FAILS):
        found, state = sampler.estimate(context, now.state)
        population = state if isinstance(state, Population) else None
    if found is None or (population and found.coefficient_of_variation > MAGNITUDE_ERROR):
        found = sampler.rare_event_estimate(context)
    errors = ErrorModel.of(surrogate, found.sample)
    bounds = Bounds.of(found.sample, errors, found.probability, found.coefficient_of_variation)
    if reason not in reasons.RULE_MET or (now.rule.guarded and surrogate.is_discredited):
        own, variation = bounds, found.coefficient_of_variation
        bounds = _unproved_bounds(now, found.sample, found.probability, variation, own.probability)
        bounds = bounds if surrogate.is_discredited else bounds.reaching(own.lower, own.upper)
    elif now.rule.guarded:
        bounds = bounds.widened(*_allowance_for_small_errors(now))
    end = _completed(now, bounds, found, population)
    if reason == reasons.CLASSICAL_RULE and population is None and not end.bounds.is_complement:
        return replace(end, simulated=now.sample.u[now.sample.signed_u < 0])
    return end


def _unproved_bounds(
    now: Situation, sample: Candidates, probability: float, variation: float, own: float = 0.0
) -> Bounds:
    """Return the bounds on a surrogate that has not proved itself: those that the random runs give.

    Its ``own`` estimate may add the effect of noise to the ``probability`` on it.

    Those runs stay near the failure domain that is known, so the upper end allows for two more things: the probability
    that the surrogate itself expects to have missed, and another mode as likely, as far as no run rules one out.
    """
    surrogate, is_credible = now.surrogate, not now.surrogate.is_discredited
    if probability == 0:
        return Bounds.of(sample, ErrorModel.of(surrogate, sample), probability, variation)
    missed = is_credible * surrogate.calibration.remaining_uncertainty * max(sample.net_misclassified, 0)
    missed += probability * missed_modes.untouched_share(now, probability) if now.rule.guarded else 0.0
    correction, centre = random_runs.correction(now, probability), (own or probability) if is_credible else None
    return Bounds.corrected(probability, variation, correction, centre).raised(missed)


def _allowance_for_small_errors(now: Situation) -> tuple[float, float]:
    """Return the standard deviations of log Pf for the errors that are too small for the guard to dispute.

    A model that the first fit got right, with no refinement, is not widened.
    """
    size = float(np.log1p(now.tolerance)) if now.spent[REFINEMENT] else 0.0
    return _SMALL_ERRORS[0] * size, _SMALL_ERRORS[1] * size


def _completed(now: Situation, bounds: Bounds, found: Estimate, population: Population | None) -> Conclusion:
    ledger, surrogate = now.ledger, now.surrogate
    undecided, runs = now.undecided, int(ledger.usable.any(axis=1).sum())
    unseen = runs * (surrogate.has_seen(ledger, RunState.SAFE) - surrogate.has_seen(ledger, RunState.FAILING))
    bounds = replace(
        bounds,
        undecided=(undecided.probability, undecided.weights.sum() - undecided.probability),
        unseen=unseen,
        is_complement=isinstance(surrogate, Complement),
    )
    failing = _failing_points(now, found.sample)
    return Conclusion(bounds, found, failing, population or failing)


def conclude_quickly(now: Situation) -> Conclusion:
    """Conclude on the iteration's own candidates, when there is no time for the simulation."""
    sample = now.sample
    variation = np.hypot(
        sample.sampling_variation, np.linalg.norm(sample.weights[sample.signed_u < 0]) / (sample.probability or 1)
    )
    bounds = _unproved_bounds(now, sample, min(sample.probability, 1.0), float(variation))
    return _completed(now, bounds, Estimate(sample.probability, 0.0, len(sample.u), sample), None)


def _failing_points(now: Situation, sample: Candidates) -> Array:
    if isinstance(now.surrogate, Complement):
        standard = Mixture.standard(now.space.dimension)
        sample = estimator.draw(now.surrogate.other, standard, 2 * _FAILING_SIZE, now.context.rng(13))
    return estimator.failing_points(sample, _FAILING_SIZE)


def running_bounds(now: Situation) -> Bounds:
    """Return the estimate of an iteration, cheaply."""
    bounds = _unproved_bounds(now, now.resampled, min(now.resampled.probability, 1.0), 0.0)
    return replace(bounds, is_complement=isinstance(now.surrogate, Complement))
