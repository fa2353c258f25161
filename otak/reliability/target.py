"""The target of every reliability algorithm: train the surrogate, and let the aim decide."""

from __future__ import annotations

import time
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otak._arguments import Array
from otak._interruption import at_most
from otak.learning.analysis import Analysis, Decision
from otak.learning.identity import FORMER_READING
from otak.learning.loop import BUDGET_SPENT, TOLD_TO_STOP
from otak.reliability import reasons
from otak.reliability.aims.aim import Aim, Answer
from otak.reliability.event_target import EventTarget, Progress
from otak.reliability.events.former import read_as_formerly
from otak.reliability.events.problem import Problem
from otak.reliability.final_result import FinalResult, final_result_of
from otak.reliability.results import diagnosis
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import Conclusion, conclude, conclude_quickly, running_bounds
from otak.reliability.strategy import form, initial_design
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.training import Training

_GRACE = 0.4  # seconds, for the last fit after the user said stop, and as many for the simulation


@dataclass(frozen=True, eq=False)
class ReliabilityTarget(EventTarget):
    """An ``aim`` about the ``problem``'s event, by the ``method`` that names the sampler."""

    aim: Aim

    @property
    def default_tolerance(self) -> float:  # type: ignore[override]
        return self.aim.tolerance

    @property
    def history_columns(self) -> list[str]:
        return ["calls", "probability", "lower", "upper"]

    def identity(self) -> dict[str, Any]:
        return {**self.event_identity(), **self.aim.identity(), FORMER_READING: partial(read_as_formerly, self.problem)}

    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        return initial_design.wide_design(analysis.space, self.missing_points(analysis), rng)

    def status(self, analysis: Analysis) -> str:
        return (
            _figures(*analysis.progress.history[-1, 1:]) if analysis.progress and len(analysis.progress.history) else ""
        )

    def second_try(self, analysis: Analysis) -> Array:
        u = analysis.rng(8).standard_normal((len(analysis.ledger), analysis.space.dimension))
        return analysis.space.locate(analysis.space.pulled_inside(u)).physical

    def focus(self, analysis: Analysis) -> Problem:
        return self.aim.focus(self.problem, analysis, analysis.progress.aim)

    def iterate(self, analysis: Analysis) -> Decision:
        if _is_in_form(analysis):
            progress = analysis.progress
            if move := form.search(self.as_learnt(analysis), self.problem.system.components[0], progress.initial_rows):
                return Decision(progress, move.picks, move.stop)
            analysis = replace(analysis, progress=replace(progress, form_is_over=True))
        return super().iterate(analysis)

    def advance(self, analysis: Analysis, progress: Progress, training: Training) -> Decision:
        decision = self.aim.decide(self.trained_models(analysis, training), self.problem, progress.aim)
        now, move = decision.now, decision.move
        if move.stop:  # nothing else is kept, so that asking again gives the same answer
            return Decision(replace(progress, training=training), stop=move.stop, findings=decision.findings)
        if not progress.has_warned_of_noise and (advice := diagnosis.out_of_reach(now, self.budget(analysis))):
            warnings.warn(f"{self.method}: {advice[0]}.", RuntimeWarning, stacklevel=8)
            progress = replace(progress, has_warned_of_noise=True)
        progress = replace(
            progress,
            training=training,
            sample=now.state,
            is_complement=isinstance(now.surrogate, Complement),
            spent=dict(now.spent),
            draws=now.draws,
            aim=decision.state,
            history=self._logged(analysis, running_bounds(now)),
        )
        return Decision(progress, move.picks)

    def conclude(self, analysis: Analysis, reason: str, findings: Any) -> FinalResult:
        is_form_cut = reason == BUDGET_SPENT and _is_in_form(analysis)
        return super().conclude(analysis, reasons.FORM_OVER_BUDGET if is_form_cut else reason, findings)

    def result_so_far(self, analysis: Analysis, reason: str, findings: Any = None) -> FinalResult:
        """Return the result as it stands. After the user said stop, what would take long is left out."""
        analysis = self.as_learnt(replace(analysis, progress=analysis.progress or self.start(analysis)))
        is_hurried, training = reason in TOLD_TO_STOP, analysis.progress.training
        with at_most(_GRACE) if is_hurried else nullcontext():
            training = self.training(analysis)
        deadline = time.monotonic() + _GRACE

        def finish(now: Situation, reason: str) -> Conclusion:
            with at_most(deadline - time.monotonic()) if is_hurried else nullcontext():
                return conclude(now, reason)
            return conclude_quickly(now)

        answer: Answer | None = None
        if training is not None and training.is_fitted:
            answer = self.aim.conclude(
                self.trained_models(analysis, training), self.problem, analysis.progress.aim, reason, findings, finish
            )
        history = self._logged(analysis, answer.conclusion.bounds if answer else Bounds.unknown())
        budget = self.budget(analysis)
        return final_result_of(
            analysis,
            self.problem,
            self.method,
            self.aim,
            reason,
            training,
            answer,
            history,
            budget,
            self.record_of(analysis),
        )

    def _logged(self, analysis: Analysis, bounds: Bounds) -> Array:
        row = (bounds.failure_probability, *bounds.interval())
        return self.logged(analysis, row, _figures(*row))


def _figures(probability: float, low: float, high: float) -> str:
    estimate = f"{probability:.3e}" if probability else "unknown"
    return f"Pf {estimate}   95 % interval [{low:.3e}, {high:.3e}]"


def _is_in_form(analysis: Analysis) -> bool:
    return analysis.settings.form_solver is not None and not analysis.progress.form_is_over
