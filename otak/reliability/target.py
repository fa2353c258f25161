"""The target of every reliability algorithm: train the surrogate, and let the aim decide."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from otak._arguments import Array
from otak._interruption import Halted, halting_on
from otak.learning.analysis import Analysis, Decision, Pick
from otak.learning.identity import FORMER_READING
from otak.learning.loop import BUDGET_SPENT, TOLD_TO_STOP, TOO_FEW_RUNS
from otak.learning.progress import LOGGER
from otak.learning.settings import DEFAULT_BUDGET, Settings
from otak.reliability import reasons
from otak.reliability.aims.aim import Aim, Answer, TrainedModels
from otak.reliability.events.former import read_as_formerly
from otak.reliability.events.problem import Problem, described
from otak.reliability.final_result import FinalResult, final_result_of
from otak.reliability.observations.flags import HUGE
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import Conclusion, conclude, conclude_quickly, running_bounds
from otak.reliability.results.verification import Check
from otak.reliability.sampling.samplers import State
from otak.reliability.strategy import form, initial_design
from otak.reliability.strategy.situation import REFINEMENT, Situation
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.training import Training, train
from otak.runs.formula import Formula

_GRACE = 0.4  # seconds, for the last fit after the user said stop, and as many for the simulation


@dataclass(frozen=True, eq=False)
class Progress:
    """``initial_calls`` and ``initial_rows`` measure the initial design; ``history`` is as in `Outcome`.

    The fields from ``training`` on can be rebuilt from the runs. ``sample`` is what the sampler keeps, of safety if it
    ``is_complement``. ``spent`` is as in `Situation`, ``aim`` is the aim's state, and ``planned`` are picks that wait
    for their batch.
    """

    initial_calls: int
    initial_rows: int
    history: Array
    form_is_over: bool = False
    checks: tuple[Check, ...] = ()
    training: Training | None = None
    sample: State = None
    is_complement: bool = False
    spent: dict[str, int] = field(default_factory=dict)
    aim: Any = None
    planned: Sequence[Pick] = ()

    def owned(self) -> dict[str, Any]:
        """Return the fields that are file format."""
        names = ("initial_calls", "initial_rows", "history", "form_is_over", "checks")
        return {name: getattr(self, name) for name in names}

    def without_python_code(self) -> Progress:
        return replace(self, training=self.training and self.training.without_python_code())


@dataclass(frozen=True, eq=False)
class ReliabilityTarget:
    """An ``aim`` about the ``problem``'s event, by the ``method`` that names the sampler."""

    problem: Problem
    method: str
    aim: Aim

    @property
    def output_names(self) -> Sequence[str]:
        return self.problem.system.output_names

    @property
    def formula(self) -> Formula | None:
        return self.problem.formula

    def identity(self) -> dict[str, Any]:
        return {
            "algorithm": self.method,
            **self.aim.identity(),
            **described(self.problem.system, self.problem.owner),
            "order of the outputs": tuple(component.output for component in self.problem.system.components),
            FORMER_READING: partial(read_as_formerly, self.problem),
        }

    def variation(self, settings: Settings) -> float:
        return settings.variation or (0.05 if self.method == "AK-MCS" else 0.02)

    def tolerance(self, settings: Settings) -> float:
        return settings.tolerance or self.aim.tolerance

    def budget(self, analysis: Analysis) -> int:
        settings, ledger = analysis.settings, analysis.ledger
        if settings.max_calls is not None or settings.sim_budget is None:
            return settings.max_calls or DEFAULT_BUDGET
        if analysis.progress is not None:
            return int(analysis.progress.initial_calls + settings.sim_budget)
        return (
            ledger.calls
            + len(ledger.pending())
            + initial_design.missing(analysis) * ledger.models
            + settings.sim_budget
        )

    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        return initial_design.wide_design(analysis.space, initial_design.missing(analysis), rng)

    def start(self, analysis: Analysis) -> Progress:
        return Progress(analysis.ledger.calls + len(analysis.ledger.pending()), len(analysis.ledger), np.empty((0, 4)))

    def resumed(self, owned: dict[str, Any]) -> Progress:
        calls = int(owned["history"][-1, 0]) if len(owned["history"]) else 0
        return Progress(**owned, spent={REFINEMENT: max(0, calls - owned["initial_calls"])})

    def status(self, analysis: Analysis) -> str:
        return (
            _figures(*analysis.progress.history[-1, 1:]) if analysis.progress and len(analysis.progress.history) else ""
        )

    def as_learnt(self, analysis: Analysis) -> Analysis:
        """Stand a huge number in for an infinite output, if the user says that one is valid."""
        if not analysis.settings.infinite_outputs:
            return analysis
        ledger = deepcopy(analysis.ledger)
        rows = np.isinf(ledger.outputs).any(axis=1) & ~np.isnan(ledger.outputs).any(axis=1) & ledger.crashed
        if self.formula is not None and rows.any():  # no model of the outputs could follow it there
            ledger.Y[rows], ledger.outputs[rows] = self.formula.predicted(ledger.outputs[rows], ledger.X[rows]), np.nan
        ledger.Y = np.clip(ledger.Y, -HUGE, HUGE)
        return replace(analysis, ledger=ledger)

    def iterate(self, analysis: Analysis) -> Decision:
        analysis, progress = self.as_learnt(analysis), analysis.progress
        if waiting := [
            (x, model) for x, model in progress.planned if analysis.ledger.find(x, analysis.space.scales) is None
        ]:
            return _first_batch(progress, waiting, analysis.settings.batch)
        if _is_in_form(analysis):
            if move := form.search(analysis, self.problem.system.components[0], progress.initial_rows):
                return Decision(progress, move.picks, move.stop)
            progress = replace(progress, form_is_over=True)
        if (training := self._training(analysis)) is None:
            picks = [] if analysis.ledger.pending() else initial_design.second_try(analysis, progress.initial_rows)
            return Decision(progress, picks, None if picks else TOO_FEW_RUNS)
        decision = self.aim.decide(self._trained_models(analysis, training), self.problem, progress.aim)
        now, move = decision.now, decision.move
        if move.stop:  # nothing else is kept, so that asking again gives the same answer
            return Decision(replace(progress, training=training), stop=move.stop, findings=decision.findings)
        progress = replace(
            progress,
            training=training,
            sample=now.state,
            is_complement=isinstance(now.surrogate, Complement),
            spent=dict(now.spent),
            aim=decision.state,
            history=self._logged(analysis, running_bounds(now)),
        )
        return _first_batch(progress, move.picks, analysis.settings.batch * analysis.ledger.models)

    def conclude(self, analysis: Analysis, reason: str, findings: Any) -> FinalResult:
        is_form_cut = reason == BUDGET_SPENT and _is_in_form(analysis)
        final = self.result_so_far(analysis, reasons.FORM_OVER_BUDGET if is_form_cut else reason, findings)
        result, notes = final.result, []
        if not result.getHasConverged():
            notes = [f"it has not converged: {result.getStopReason()}", *result.getDiagnosis()]
        if failed := len(result.getFailedRunSample()):
            late = ", or ran past the time limit" * (analysis.settings.evaluation_time is not None)
            is_broken = failed == len(result.getInputSample())
            remedy = "none succeeded, so check the model" if is_broken else "the interval holds what that leaves open"
            notes.append(f"{failed} model run(s) gave NaN or an infinity{late}; {remedy}")
        self._say(analysis, f"stopped: {result.getStopReason()}")
        if notes:
            warnings.warn(f"{self.method}: {'; '.join(notes)}.", RuntimeWarning, stacklevel=5)
        return final

    def result_so_far(self, analysis: Analysis, reason: str, findings: Any = None) -> FinalResult:
        """Return the result as it stands. After the user said stop, what would take long is left out."""
        analysis = self.as_learnt(replace(analysis, progress=analysis.progress or self.start(analysis)))
        is_hurried, training = reason in TOLD_TO_STOP, analysis.progress.training
        with halting_on(lambda: is_hurried, _GRACE), suppress(Halted):
            training = self._training(analysis)
        deadline = time.monotonic() + _GRACE

        def finish(now: Situation, reason: str) -> Conclusion:
            with halting_on(lambda: is_hurried, deadline - time.monotonic()), suppress(Halted):
                return conclude(now, reason)
            return conclude_quickly(now)

        answer: Answer | None = None
        if training is not None and training.is_fitted:
            answer = self.aim.conclude(
                self._trained_models(analysis, training), self.problem, analysis.progress.aim, reason, findings, finish
            )
        history = self._logged(analysis, answer.conclusion.bounds if answer else Bounds.unknown())
        return final_result_of(analysis, self.problem, self.method, self.aim, reason, training, answer, history)

    def _training(self, analysis: Analysis) -> Training | None:
        return train(
            analysis, self.aim.focus(self.problem, analysis, analysis.progress.aim), analysis.progress.training
        )

    def _trained_models(self, analysis: Analysis, training: Training) -> TrainedModels:
        progress, precision = analysis.progress, (self.tolerance(analysis.settings), self.variation(analysis.settings))
        return TrainedModels(
            analysis, self.method, training, *precision, progress.spent, (progress.sample, progress.is_complement)
        )

    def _logged(self, analysis: Analysis, bounds: Bounds) -> Array:
        """Add the present estimate to the history, in place of an earlier one after as many calls."""
        calls, history, row = (
            analysis.ledger.calls,
            analysis.progress.history,
            (bounds.failure_probability, *bounds.interval()),
        )
        self._say(analysis, f"calls {calls:4d}   {_figures(*row)}")
        return np.vstack([history[history[:, 0] < calls], [calls, *row]])

    def _say(self, analysis: Analysis, line: str) -> None:
        LOGGER.info("%s  %s", self.method, line)
        if analysis.settings.verbose:
            print(f"{self.method}  {line}", flush=True)


def _figures(probability: float, low: float, high: float) -> str:
    estimate = f"{probability:.3e}" if probability else "unknown"
    return f"Pf {estimate}   95 % interval [{low:.3e}, {high:.3e}]"


def _first_batch(progress: Progress, picks: Sequence[Pick], size: int) -> Decision:
    return Decision(replace(progress, planned=picks[size:]), picks[:size])


def _is_in_form(analysis: Analysis) -> bool:
    return analysis.settings.form_solver is not None and not analysis.progress.form_is_over
