"""The aim of AK-MCS, AK-IS and AK-SS: one probability."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from otak.learning.analysis import Analysis
from otak.reliability.aims.aim import AimDecision, Answer, Finish, TrainedModels
from otak.reliability.events.problem import Problem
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
        now, move = iteration.decide(trained.situation(problem))
        return AimDecision(now, move, findings=now)

    def conclude(
        self, trained: TrainedModels, problem: Problem, state: None, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        now = findings or trained.situation(problem)
        return Answer(problem, now, finish(now, reason))

    def unanswered(self) -> None:
        return None
