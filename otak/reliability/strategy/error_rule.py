"""The default stopping rule: the surrogate's error on the probability is within the tolerance."""

from __future__ import annotations

import numpy as np

from otak.learning.functions import Criterion, LearningFunction, SpreadingU, UFunction, is_built_in, is_met
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates, probability_error
from otak.reliability.sampling.estimator import Estimate
from otak.reliability.strategy import picking, refinement
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import PLAUSIBLE

_FEWEST_PICKS = 2  # on the limit state, however sure the surrogate is


class ErrorRule:
    reason = reasons.ERROR_SMALL
    guarded = True
    calibrated = True

    def criterion(self, function: LearningFunction) -> LearningFunction:
        return SpreadingU() if type(function) is UFunction else function

    def keeps_population(self, now: Situation) -> bool:
        return False

    def is_met(self, now: Situation) -> bool:
        if not is_accurate(now, now.sample):
            return False
        sample = picking.available(now, now.sample)
        has_refined = now.recall(refinement.Memory()).picks >= _FEWEST_PICKS
        return not len(sample.u) or (has_refined and _function_agrees(now, sample))

    def is_confirmed(self, now: Situation, estimate: Estimate) -> bool:
        return is_accurate(now, estimate.sample)


def is_accurate(now: Situation, sample: Candidates) -> bool:
    doubtful = picking.available(now, sample.where(np.abs(sample.score) < PLAUSIBLE))
    return sample.probability > 0 and probability_error(now.surrogate, doubtful) <= now.tolerance * sample.probability


def _function_agrees(now: Situation, sample: Candidates) -> bool:
    """A built-in learning function's own stop binds too, if the user changed it."""
    function = now.function
    if not isinstance(function, Criterion) or not is_built_in(function) or function == type(function)():
        return True
    return is_met(function, picking.pool_of(now.surrogate, sample)[0])
