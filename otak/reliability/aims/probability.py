"""The aim of AK-MCS, AK-IS and AK-SS: one probability."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from otak.learning.run import Run
from otak.reliability.aims.inquiry import Answer, Finish, Inquiry, Turn
from otak.reliability.events.problem import Problem
from otak.reliability.results.result import AKResult
from otak.reliability.strategy import step
from otak.storage.registry import saved_as


@saved_as("probability aim")
@dataclass(frozen=True)
class Probability:
    tolerance: ClassVar[float] = 0.03
    result_class: ClassVar[type[AKResult]] = AKResult

    def identity(self) -> dict[str, Any]:
        return {}

    def focus(self, problem: Problem, run: Run, state: None) -> Problem:
        return problem

    def decide(self, inquiry: Inquiry, problem: Problem, state: None) -> Turn:
        now, move = step.decide(inquiry.situation(problem))
        return Turn(now, move, findings=now)

    def conclude(
        self, inquiry: Inquiry, problem: Problem, state: None, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        now = findings or inquiry.situation(problem)
        return Answer(problem, now, finish(now, reason))

    def unanswered(self) -> None:
        return None
