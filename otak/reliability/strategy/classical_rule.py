"""The stopping rule of the papers: min U reaches a value. The Kriging variance is taken as it is, with no guard."""

from __future__ import annotations

import numpy as np

from otak.learning.functions import LearningFunction
from otak.reliability import reasons
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.estimator import Estimate
from otak.reliability.strategy import error_rule, picking, precision
from otak.reliability.strategy.situation import Situation


class ClassicalRule:
    reason = reasons.CLASSICAL_RULE
    guarded = False
    calibrated = False

    def __init__(self, least_u: float) -> None:
        self.least_u = least_u

    def criterion(self, function: LearningFunction, now: Situation) -> LearningFunction:
        return function

    def keeps_population(self, now: Situation) -> bool:
        if now.population is None:
            return False
        return now.has_seen_failure or (precision.shows_little_failure(now) and not self.is_met(now))

    def is_met(self, now: Situation) -> bool:
        return self._holds_on(now, now.sample)

    def is_confirmed(self, now: Situation, estimate: Estimate) -> bool:
        # Without a population, the rule is about the chains, not the far larger final sample.
        return (self._holds_on if now.population else error_rule.is_accurate)(now, estimate.sample)

    def _holds_on(self, now: Situation, sample: Candidates) -> bool:
        return not len(picking.available(now, sample.where(np.abs(sample.signed_u) < self.least_u)).u)
