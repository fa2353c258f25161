"""The default stopping rule: the surrogate's error on the probability is within the tolerance."""

from __future__ import annotations

import numpy as np

from otak.kriging.models import PLAUSIBLE
from otak.learning.functions import Criterion, LearningFunction, ShortlistedU, UFunction, is_built_in, is_met
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.sampling.estimator import Estimate
from otak.reliability.strategy import picking, random_runs
from otak.reliability.strategy.situation import Situation


class ErrorRule:
    reason = reasons.ERROR_SMALL
    guarded = True
    calibrated = True

    def criterion(self, function: LearningFunction, now: Situation) -> LearningFunction:
        pays = now.space.dimension <= ShortlistedU.most_inputs or now.batch_size > 1  # plain U would crowd a batch
        return ShortlistedU() if pays and type(function) is UFunction else function

    def keeps_population(self, now: Situation) -> bool:
        return False

    def is_met(self, now: Situation) -> bool:
        if not is_accurate(now, now.sample):
            return False
        sample = picking.available(now, now.sample)
        return not len(sample.u) or _function_agrees(now, sample)

    def is_confirmed(self, now: Situation, estimate: Estimate) -> bool:
        return is_accurate(now, estimate.sample)


def is_accurate(now: Situation, sample: Candidates) -> bool:
    return relative_error(now, sample) <= now.tolerance


def relative_error(now: Situation, sample: Candidates) -> float:
    """Return `ErrorModel.root_mean_square` over the expected probability, P + `ErrorModel.tail_bias`.

    That rests on the surrogate's standard deviation. If that is discredited, the random runs alone give the error.
    Points that cannot be run add no error here: those in the crash zone are counted by `failed_runs`.
    """
    if sample.probability == 0 and not now.least_probability:
        return np.inf
    if now.surrogate.is_discredited:
        share = sample.probability / max(sample.probability, now.least_probability)
        return share * random_runs.correction(now).relative_error
    doubtful = picking.available(now, sample.where(np.abs(sample.signed_u) < PLAUSIBLE))
    errors = ErrorModel.of(now.surrogate, doubtful)
    probability = max(sample.probability + errors.tail_bias(doubtful), now.least_probability, 1e-300)
    return errors.root_mean_square(doubtful) / probability


def _function_agrees(now: Situation, sample: Candidates) -> bool:
    """A built-in learning function's own stop binds too, if any of its parameters differs from the default."""
    function = now.function
    if not isinstance(function, Criterion) or not is_built_in(function) or function == type(function)():
        return True
    return is_met(function, picking.pool_of(now.surrogate, sample)[0])
