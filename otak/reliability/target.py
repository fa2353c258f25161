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
from otak.learning.identity import FORMER_READING
from otak.learning.loop import BUDGET_SPENT, TOLD_TO_STOP, TOO_FEW_RUNS
from otak.learning.progress import LOGGER
from otak.learning.run import Decision, Pick, Run
from otak.learning.settings import DEFAULT_BUDGET, Settings
from otak.reliability import reasons
from otak.reliability.aims.inquiry import Aim, Answer, Inquiry
from otak.reliability.ending import Ending, ending_of
from otak.reliability.events.former import read_as_formerly
from otak.reliability.events.problem import Problem, described
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import Conclusion, conclude, in_haste, running_bounds
from otak.reliability.results.verification import Check
from otak.reliability.sampling.samplers import State
from otak.reliability.strategy import form, initial_design
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.flags import HUGE
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.training import Training, train
from otak.runs.formula import Formula
from otak.storage.registry import saved_as

_GRACE = 0.4  # seconds, for the last fit of a run that was told to stop, and as many for its simulation


@saved_as("reliability progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """``initial_calls`` and ``initial_rows`` measure the initial design; ``history`` is as in `Outcome`.

    ``sample`` is what the sampler keeps, of safety if it ``is_complement``. ``memory`` is the state of each phase,
    by its saved name, and ``aim`` that of the aim. ``planned`` are picks that wait for their batch.
    """

    initial_calls: int
    initial_rows: int
    history: Array
    training: Training | None = None
    sample: State = None
    is_complement: bool = False
    memory: dict[str, Any] = field(default_factory=dict)
    aim: Any = None
    form_is_over: bool = False
    checks: tuple[Check, ...] = ()
    planned: Sequence[Pick] = ()

    def without_surrogates(self) -> Progress:
        return replace(self, training=self.training and self.training.without_surrogates())


@saved_as("reliability target")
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

    def budget(self, run: Run) -> int:
        settings, ledger = run.settings, run.ledger
        if settings.max_calls is not None or settings.sim_budget is None:
            return settings.max_calls or DEFAULT_BUDGET
        if run.progress is not None:
            return int(run.progress.initial_calls + settings.sim_budget)
        return ledger.calls + len(ledger.pending()) + initial_design.missing(run) * ledger.models + settings.sim_budget

    def initial_points(self, run: Run, rng: np.random.Generator) -> Array:
        return initial_design.wide_design(run.space, initial_design.missing(run), rng)

    def start(self, run: Run) -> Progress:
        return Progress(run.ledger.calls + len(run.ledger.pending()), len(run.ledger), np.empty((0, 4)))

    def status(self, run: Run) -> str:
        return _figures(*run.progress.history[-1, 1:]) if run.progress and len(run.progress.history) else ""

    def as_learnt(self, run: Run) -> Run:
        """Stand a huge number in for an infinite output, if the user says that one is valid."""
        if not run.settings.infinite_outputs:
            return run
        ledger = deepcopy(run.ledger)
        rows = np.isinf(ledger.outputs).any(axis=1) & ~np.isnan(ledger.outputs).any(axis=1) & ledger.crashed
        if self.formula is not None and rows.any():  # no model of the outputs could follow it there
            ledger.Y[rows], ledger.outputs[rows] = self.formula.predicted(ledger.outputs[rows], ledger.X[rows]), np.nan
        ledger.Y = np.clip(ledger.Y, -HUGE, HUGE)
        return replace(run, ledger=ledger)

    def step(self, run: Run) -> Decision:
        run, progress = self.as_learnt(run), run.progress
        if waiting := [(x, model) for x, model in progress.planned if run.ledger.find(x, run.space.scales) is None]:
            return _first_batch(progress, waiting, run.settings.batch)
        if _is_in_form(run):
            if move := form.search(run, self.problem.system.components[0], progress.initial_rows):
                return Decision(progress, move.picks, move.stop)
            progress = replace(progress, form_is_over=True)
        if (training := self._trained(run)) is None:
            picks = [] if run.ledger.pending() else initial_design.second_try(run, progress.initial_rows)
            return Decision(progress, picks, None if picks else TOO_FEW_RUNS)
        turn = self.aim.decide(self._inquiry(run, training), self.problem, progress.aim)
        now, move = turn.now, turn.move
        progress = replace(
            progress,
            training=training,
            sample=now.state,
            is_complement=isinstance(now.surrogate, Complement),
            memory=dict(now.memory),
            aim=turn.state,
            history=progress.history if move.stop else self._logged(run, running_bounds(now)),
        )
        if move.stop:
            return Decision(progress, stop=move.stop, findings=turn.findings)
        return _first_batch(progress, move.picks, run.settings.batch * run.ledger.models)

    def conclude(self, run: Run, reason: str, findings: Any) -> Ending:
        is_form_cut = reason == BUDGET_SPENT and _is_in_form(run)
        ending = self.ending(run, reasons.FORM_OVER_BUDGET if is_form_cut else reason, findings)
        result, notes = ending.result, []
        if not result.getHasConverged():
            notes = [f"it has not converged: {result.getStopReason()}", *result.getDiagnosis()]
        if failed := len(result.getFailedRunSample()):
            late = ", or ran past the time limit" * (run.settings.evaluation_time is not None)
            is_broken = failed == len(result.getInputSample())
            remedy = "none succeeded, so check the model" if is_broken else "the interval holds what that leaves open"
            notes.append(f"{failed} model run(s) gave NaN or an infinity{late}; {remedy}")
        self._say(run, f"stopped: {result.getStopReason()}")
        if notes:
            warnings.warn(f"{self.method}: {'; '.join(notes)}.", RuntimeWarning, stacklevel=5)
        return ending

    def ending(self, run: Run, reason: str, findings: Any = None) -> Ending:
        """Return the result as it stands. A run that was told to stop does without what would take long."""
        run = self.as_learnt(replace(run, progress=run.progress or self.start(run)))
        is_hurried, training = reason in TOLD_TO_STOP, run.progress.training
        with halting_on(lambda: is_hurried, _GRACE), suppress(Halted):
            training = self._trained(run)
        deadline = time.monotonic() + _GRACE

        def finish(now: Situation, reason: str) -> Conclusion:
            with halting_on(lambda: is_hurried, deadline - time.monotonic()), suppress(Halted):
                return conclude(now, reason)
            return in_haste(now)

        answer: Answer | None = None
        if training is not None and training.is_fitted:
            answer = self.aim.conclude(
                self._inquiry(run, training), self.problem, run.progress.aim, reason, findings, finish
            )
        history = self._logged(run, answer.conclusion.bounds if answer else Bounds.unknown())
        return ending_of(run, self.problem, self.method, self.aim, reason, training, answer, history)

    def _trained(self, run: Run) -> Training | None:
        return train(run, self.aim.focus(self.problem, run, run.progress.aim), run.progress.training)

    def _inquiry(self, run: Run, training: Training) -> Inquiry:
        progress, precision = run.progress, (self.tolerance(run.settings), self.variation(run.settings))
        return Inquiry(
            run, self.method, training, *precision, progress.memory, (progress.sample, progress.is_complement)
        )

    def _logged(self, run: Run, bounds: Bounds) -> Array:
        """Add the present estimate to the history, in place of an earlier one after as many calls."""
        calls, history, row = run.ledger.calls, run.progress.history, (bounds.failure_probability, *bounds.interval())
        self._say(run, f"calls {calls:4d}   {_figures(*row)}")
        return np.vstack([history[history[:, 0] < calls], [calls, *row]])

    def _say(self, run: Run, line: str) -> None:
        LOGGER.info("%s  %s", self.method, line)
        if run.settings.verbose:
            print(f"{self.method}  {line}", flush=True)


def _figures(probability: float, low: float, high: float) -> str:
    estimate = f"{probability:.3e}" if probability else "unknown"
    return f"Pf {estimate}   95 % interval [{low:.3e}, {high:.3e}]"


def _first_batch(progress: Progress, picks: Sequence[Pick], size: int) -> Decision:
    return Decision(replace(progress, planned=picks[size:]), picks[:size])


def _is_in_form(run: Run) -> bool:
    return run.settings.form_solver is not None and not run.progress.form_is_over
