"""The aim of AK-MCS, AK-IS and AK-SS: one probability."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak.kriging.selection import RECHOICE_GROWTH
from otak.learning.analysis import Analysis
from otak.reliability import reasons
from otak.reliability.aims.aim import AimDecision, Answer, Finish, TrainedModels
from otak.reliability.events.problem import Problem
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.result import AKResult
from otak.reliability.strategy import iteration


@dataclass(frozen=True)
class Probability:
    tolerance: ClassVar[float] = 0.03
    result_class: ClassVar[type[AKResult]] = AKResult

    def identity(self) -> dict[str, Any]:
        return {}

    def focus(self, problem: Problem, analysis: Analysis, state: None) -> Problem:
        return problem

    def decide(self, trained: TrainedModels, problem: Problem, state: None) -> AimDecision:
        now, move = iteration.decide(replace(trained.situation(problem), is_steady=True))
        return AimDecision(now, move, findings=now)

    def conclude(
        self, trained: TrainedModels, problem: Problem, state: None, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        now = findings or replace(trained.situation(problem), is_steady=True)
        conclusion = finish(now, reason)
        if reason not in reasons.CONVERGED:
            conclusion = replace(conclusion, bounds=_with_recent(conclusion.bounds, trained.analysis.progress.history))
        return Answer(problem, now, conclusion)

    def unanswered(self) -> None:
        return None


def _with_recent(bounds: Bounds, history: Array) -> Bounds:
    """Widen to the interval of the last iterations, if the estimate has just left it: no run has tested that move."""
    recent = history[(history[:, 0] * RECHOICE_GROWTH**2 >= history[:, 0].max(initial=0)) & (history[:, 1] > 0)]
    if not len(recent) or not bounds.probability:
        return bounds
    low, high = np.median(recent[:, 2:], axis=0)
    if low <= bounds.failure_probability <= high:
        return bounds
    return bounds.reaching(*((1 - high, 1 - low) if bounds.is_complement else (low, high)))
