"""What every target on an event shares: its budget, the training of its surrogate, its history and its warnings."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak.learning.analysis import Analysis, Decision, Pick
from otak.learning.loop import TOO_FEW_RUNS
from otak.learning.progress import LOGGER
from otak.learning.settings import DEFAULT_BUDGET, Settings
from otak.reliability.aims.aim import TrainedModels
from otak.reliability.events.problem import Problem, described
from otak.reliability.final_result import FinalResult, calls_made
from otak.reliability.observations.flags import HUGE
from otak.reliability.results import report
from otak.reliability.results.verification import Check
from otak.reliability.sampling.samplers import State
from otak.reliability.strategy import initial_design
from otak.reliability.strategy.situation import REFINEMENT, Draw
from otak.reliability.surrogates.training import Training, train
from otak.runs import failures
from otak.runs.formula import Formula


@dataclass(frozen=True, eq=False)
class Progress:
    """``initial_calls`` and ``initial_rows`` measure the initial design; ``history`` has a row an iteration.

    The fields from ``training`` on are a cache. Another version fits again, counts every added run as refinement, and
    makes its own probes and random runs. ``sample`` is what the sampler keeps, of safety if it ``is_complement``.
    ``spent`` and ``draws`` are as in `Situation`, ``aim`` is the aim's state, and ``planned`` are picks that wait for
    their batch.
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
    draws: tuple[Draw, ...] = ()
    has_warned_of_noise: bool = False
    aim: Any = None
    planned: Sequence[Pick] = ()

    def owned(self) -> dict[str, Any]:
        """Return the fields that are file format."""
        names = ("initial_calls", "initial_rows", "history", "form_is_over", "checks")
        return {name: getattr(self, name) for name in names}

    def without_python_code(self) -> Progress:
        return replace(self, training=self.training and self.training.without_python_code())


@dataclass(frozen=True, eq=False)
class EventTarget(ABC):
    """A `Target` that learns the ``problem``'s event. The ``method`` names it, and its sampler."""

    problem: Problem
    method: str

    default_tolerance: ClassVar[float]

    @property
    @abstractmethod
    def history_columns(self) -> list[str]:
        """The names of what the history holds, the calls first."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """See `Target`; `event_identity` is a part of it."""

    @abstractmethod
    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        """See `Target`."""

    @abstractmethod
    def status(self, analysis: Analysis) -> str:
        """See `Target`."""

    @abstractmethod
    def second_try(self, analysis: Analysis) -> Array:
        """Return about as many points again, for an initial design in which too many runs failed."""

    @abstractmethod
    def focus(self, analysis: Analysis) -> Problem:
        """Return the problem that the models are to be chosen and tested for."""

    @abstractmethod
    def advance(self, analysis: Analysis, progress: Progress, training: Training) -> Decision:
        """Decide on a surrogate that is up to date. The picks may be more than a batch."""

    @abstractmethod
    def result_so_far(self, analysis: Analysis, reason: str, findings: Any = None) -> FinalResult:
        """Return the result as it stands."""

    @property
    def output_names(self) -> Sequence[str]:
        return self.problem.system.output_names

    @property
    def formula(self) -> Formula | None:
        return self.problem.formula

    def event_identity(self) -> dict[str, Any]:
        return {
            "algorithm": self.method,
            **described(self.problem.system, self.problem.owner),
            "order of the outputs": tuple(component.output for component in self.problem.system.components),
        }

    def missing_points(self, analysis: Analysis) -> int:
        """Return how many points the initial design still lacks."""
        return initial_design.missing(analysis)

    def variation(self, settings: Settings) -> float:
        return settings.variation or (0.05 if self.method == "AK-MCS" else 0.02)

    def tolerance(self, settings: Settings) -> float:
        return settings.tolerance or self.default_tolerance

    def budget(self, analysis: Analysis) -> int:
        settings, ledger = analysis.settings, analysis.ledger
        if settings.max_calls is not None or settings.sim_budget is None:
            return DEFAULT_BUDGET if settings.max_calls is None else settings.max_calls
        if analysis.progress is not None:
            return int(analysis.progress.initial_calls + settings.sim_budget)
        return (
            ledger.calls + len(ledger.pending()) + self.missing_points(analysis) * ledger.models + settings.sim_budget
        )

    def start(self, analysis: Analysis) -> Progress:
        ledger, history = analysis.ledger, np.empty((0, len(self.history_columns)))
        return Progress(ledger.calls + len(ledger.pending()), len(ledger), history)

    def resumed(self, owned: dict[str, Any]) -> Progress:
        calls = int(owned["history"][-1, 0]) if len(owned["history"]) else 0
        return Progress(**owned, spent={REFINEMENT: max(0, calls - owned["initial_calls"])})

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
        analysis, progress, batch = self.as_learnt(analysis), analysis.progress, analysis.settings.batch
        ledger = analysis.ledger
        if waiting := [(x, model) for x, model in progress.planned if ledger.find(x, analysis.space.scales) is None]:
            return _first_batch(Decision(progress, waiting), batch * ledger.models)
        if (training := self.training(analysis)) is not None:
            return _first_batch(self.advance(analysis, progress, training), batch * ledger.models)
        # Try as many points again, once; but not for a model that never worked.
        may_try = len(ledger) < 2 * progress.initial_rows and ledger.usable.any(axis=0).all() and not ledger.pending()
        picks = [(x, None) for x in self.second_try(analysis)] if may_try else []
        return Decision(progress, picks, None if picks else TOO_FEW_RUNS)

    def conclude(self, analysis: Analysis, reason: str, findings: Any) -> FinalResult:
        final = self.result_so_far(analysis, reason, findings)
        result, notes = final.result, []
        if not result.getHasConverged():
            notes = [f"it has not converged: {result.getStopReason()}", *result.getDiagnosis()]
        if failed := len(result.getFailedRunSample()):
            is_broken = failed == len(result.getInputSample())
            remedy = "none succeeded, so check the model" if is_broken else "the interval holds what that leaves open"
            notes.append(f"{failures.summary(list(result.getFailedRunReasons()))}; {remedy}")
            if not result.getHasConverged():
                notes.append("failed runs are not made again: once the model is mended, tell() their outputs")
        self.say(analysis, f"stopped: {result.getStopReason()}")
        if notes:
            warnings.warn(f"{self.method}: {'; '.join(notes)}.", RuntimeWarning, stacklevel=7)
        return final

    def record_of(self, analysis: Analysis) -> dict[str, Any]:
        """Return the fields of an `Outcome` that tell of the calls, and of how the analysis was set up."""
        precision = self.tolerance(analysis.settings), self.variation(analysis.settings)
        provenance = report.provenance(analysis, self.budget(analysis), *precision)
        return {**calls_made(analysis, self.problem), "provenance": provenance}

    def training(self, analysis: Analysis) -> Training | None:
        return train(analysis, self.focus(analysis), analysis.progress.training)

    def trained_models(self, analysis: Analysis, training: Training) -> TrainedModels:
        progress, precision = analysis.progress, (self.tolerance(analysis.settings), self.variation(analysis.settings))
        kept = progress.sample, progress.is_complement
        return TrainedModels(analysis, self.method, training, *precision, progress.spent, progress.draws, kept)

    def logged(self, analysis: Analysis, row: Sequence[float], figures: str) -> Array:
        """Add a row to the history, in place of an earlier one after as many calls."""
        calls, history = analysis.ledger.calls, analysis.progress.history
        self.say(analysis, f"calls {calls:4d}   {figures}")
        return np.vstack([history[history[:, 0] < calls], [calls, *row]])

    def say(self, analysis: Analysis, line: str) -> None:
        LOGGER.info("%s  %s", self.method, line)
        if analysis.settings.verbose:
            print(f"{self.method}  {line}", flush=True)


def _first_batch(decision: Decision, size: int) -> Decision:
    if decision.stop:
        return decision
    return Decision(replace(decision.progress, planned=decision.picks[size:]), decision.picks[:size])
