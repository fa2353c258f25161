"""What to do when the simulation sample is too small for the probability."""

from __future__ import annotations

from dataclasses import replace

from otak.kriging.models import PLAUSIBLE
from otak.learning.functions import LearningFunction
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.estimator import MAX_SAMPLE_SIZE, Estimate
from otak.reliability.sampling.samplers import FEWEST_FAILURES, Chains
from otak.reliability.strategy.situation import Move, Rule, Situation

MAGNITUDE_ERROR = 0.5  # a relative error that leaves no more than the order of magnitude


class MagnitudeRule:
    """The stopping rule for giving up on a population: only once the surrogate is good enough to say so.

    The claim that a probability is out of reach is guarded, even if the rule that it replaces is not.
    """

    guarded = True

    def __init__(self, rule: Rule, size: int | None) -> None:
        self.rule, self.calibrated = rule, rule.calibrated
        self.reason = reasons.SAMPLE_TOO_SMALL if size is not None and size < MAX_SAMPLE_SIZE else reasons.TOO_RARE

    def criterion(self, function: LearningFunction, now: Situation) -> LearningFunction:
        return self.rule.criterion(function, now)

    def keeps_population(self, now: Situation) -> bool:
        return False

    def is_met(self, now: Situation) -> bool:
        return now.sample.misclassified_ratio <= MAGNITUDE_ERROR

    def is_confirmed(self, now: Situation, estimate: Estimate) -> bool:
        return True


def shows_little_failure(now: Situation) -> bool:
    return now.population is not None and (now.sample.signed_u < 0).sum() < FEWEST_FAILURES


def with_enough_candidates(now: Situation) -> Situation:
    """Learn on subset simulation while the population shows too little of the limit state."""
    if isinstance(now.state, Chains) and now.rule.guarded and now.has_seen_failure:
        return _with_failing_points(now, now.state)
    if not shows_little_failure(now):
        return now
    now = replace(now, sample=now.sampler.plausible_sample(now.context))
    is_hopeless = now.has_seen_failure and now.sampler.cannot_resolve(now.sample.mass_below(PLAUSIBLE), now.context)
    return giving_up(now) if is_hopeless else now


def _with_failing_points(now: Situation, chains: Chains) -> Situation:
    """Where failure is plausible over a far larger domain than it is predicted, sample the smaller one too."""
    sample, subsets = now.sample, now.sampler.subsets
    if (sample.signed_u < 0).mean() > subsets.level_probability:
        return now
    level = subsets.descend(now.surrogate.mean, now.space, now.context.rng(3))
    failing = Candidates(level.u, level.weights, now.surrogate.signed_u(level.u)).where(level.inside)
    sample = Candidates.joined([sample.where(sample.signed_u >= 0), failing])
    sample = replace(sample, sampling_variation=level.sampling_variation)
    return replace(
        now, sample=sample, state=Chains(sample.u, sample.weights, level.sampling_variation, chains.drawn_at)
    )


def is_out_of_reach(now: Situation) -> bool:
    """Tell whether the whole population fails to measure a probability that the rule is content with."""
    assert now.estimate is not None
    if now.population is None:
        return False
    return now.estimate.probability == 0 or (_is_imprecise(now) and now.rule.is_confirmed(now, now.estimate))


def giving_up(now: Situation) -> Situation:
    return replace(
        now, rule=MagnitudeRule(now.rule, now.sampler.size), sample=now.sampler.plausible_sample(now.context)
    )


def check(now: Situation) -> Move | None:
    """Phase: do not sign off on an estimate that is noisier than was asked for."""
    return Move(stop=reasons.IMPRECISE) if _is_imprecise(now) else None


def _is_imprecise(now: Situation) -> bool:
    assert now.estimate is not None
    return now.estimate.coefficient_of_variation > now.acceptable_variation * (1 + 1e-9)
