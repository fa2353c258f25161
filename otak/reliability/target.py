"""The target of AK-MCS, AK-IS and AK-SS: one probability."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.learning.functions import ExpectedFeasibility, UFunction
from otak.learning.loop import BUDGET_SPENT, CALLBACK_FIRED, TIME_SPENT, TOO_FEW_RUNS
from otak.learning.run import Decision, Pick, Run
from otak.learning.settings import DEFAULT_BUDGET, Settings
from otak.reliability import reasons
from otak.reliability.events.problem import Problem
from otak.reliability.results import diagnosis
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import Conclusion, conclude, running_bounds
from otak.reliability.results.outcome import Outcome
from otak.reliability.results.result import AKResult, make_result
from otak.reliability.results.verification import Check
from otak.reliability.sampling.population import Population
from otak.reliability.sampling.samplers import Context, State, sampler_for
from otak.reliability.strategy import form, initial_design, step
from otak.reliability.strategy.classical_rule import ClassicalRule
from otak.reliability.strategy.error_rule import ErrorRule
from otak.reliability.strategy.situation import Rule, Situation
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.training import OutputTraining, Training, train
from otak.runs.formula import Formula
from otak.runs.ledger import CALLED
from otak.storage.registry import name_of, saved_as

DEFAULT_TOLERANCE = 0.03
_FIXED_SIZE_VARIATION = 0.2  # past this, a population of the user's size is too small to sign off on


@saved_as("reliability progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """``initial_calls`` and ``initial_rows`` measure the initial design; ``history`` is as in `Outcome`.

    ``sample`` is what the sampler keeps, and ``memory`` the state of each phase, by its saved name.
    ``planned`` are picks that wait for their batch.
    """

    initial_calls: int
    initial_rows: int
    history: Array
    training: Training | None = None
    sample: State = None
    memory: dict[str, Any] = field(default_factory=dict)
    form_is_over: bool = False
    checks: tuple[Check, ...] = ()
    planned: Sequence[Pick] = ()

    def without_surrogates(self) -> Progress:
        return replace(self, training=self.training and self.training.without_surrogates())


@saved_as("ending")
@dataclass(frozen=True, eq=False)
class Ending:
    """A result, with the last simulation sample: a population, or the failing standard normal points."""

    result: AKResult
    simulated: Population | Array


@saved_as("probability target")
@dataclass(frozen=True, eq=False)
class ProbabilityTarget:
    """The probability of the ``problem``'s event, by the ``method`` that names the sampler."""

    problem: Problem
    method: str

    @property
    def formula(self) -> Formula | None:
        return self.problem.formula

    def identity(self) -> dict[str, Any]:
        system = self.problem.system
        return {
            "algorithm": self.method,
            "threshold": tuple(component.threshold for component in system.components),
            "operator": tuple(component.operator for component in system.components),
            "system": (system.tree, tuple(self.problem.owner)),
        }

    def variation(self, settings: Settings) -> float:
        return settings.variation or (0.05 if self.method == "AK-MCS" else 0.02)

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

    def step(self, run: Run) -> Decision:
        progress: Progress = run.progress
        if waiting := [(x, model) for x, model in progress.planned if run.ledger.find(x, run.space.scales) is None]:
            return _first_batch(progress, waiting, run.settings.batch)
        if _is_in_form(run):
            if move := form.search(run, self.problem.system.components[0], progress.initial_rows):
                return Decision(progress, move.picks, move.stop)
            progress = replace(progress, form_is_over=True)
        if (training := train(run, self.problem, run.progress.training)) is None:
            picks = [] if run.ledger.pending() else initial_design.second_try(run, progress.initial_rows)
            return Decision(progress, picks, None if picks else TOO_FEW_RUNS)
        now, move = step.decide(self._situation(run, training))
        progress = replace(
            progress,
            training=training,
            sample=now.state,
            memory=_remembering(now.memory, move.memory),
            history=progress.history if move.stop else self._logged(run, running_bounds(now)),
        )
        if move.stop:
            return Decision(progress, stop=move.stop, findings=now)
        return _first_batch(progress, move.picks, run.settings.batch * run.ledger.models)

    def conclude(self, run: Run, reason: str, findings: Situation | None) -> Ending:
        ending = self.ending(
            run, reasons.FORM_OVER_BUDGET if reason == BUDGET_SPENT and _is_in_form(run) else reason, findings
        )
        result = ending.result
        notes = (
            []
            if result.getHasConverged()
            else [f"it has not converged: {result.getStopReason()}", *result.getDiagnosis()]
        )
        if failed := len(result.getFailedRunSample()):
            notes.append(f"{failed} model run(s) gave NaN or an infinity, which widens the interval")
        if run.settings.verbose:
            print(f"{self.method}  stopped: {result.getStopReason()}", flush=True)
        if notes:
            warnings.warn(f"{self.method}: {'; '.join(notes)}.", RuntimeWarning, stacklevel=5)
        return ending

    def ending(self, run: Run, reason: str, now: Situation | None = None) -> Ending:
        """Return the result as it stands."""
        training = train(run, self.problem, run.progress.training)
        now = now or (self._situation(run, training) if training else None)
        end = Conclusion.without_surrogate(run.space.dimension) if now is None else conclude(now, reason)
        history, notes = self._logged(run, end.bounds), diagnosis.findings(now) if now else []
        if now and reason in (BUDGET_SPENT, TIME_SPENT, CALLBACK_FIRED, reasons.UNFINISHED):
            system = self.problem.system
            failures = int((system.combine(np.nan_to_num(system.margins(run.ledger.Y), nan=1.0)) < 0).sum())
            notes += diagnosis.outlook(replace(now, estimate=end.estimate), history, failures)
        outcome = Outcome(
            diagnosis=tuple(notes),
            method=self.method,
            reason=reason,
            system=self.problem.system,
            input_names=tuple(run.space.names),
            bounds=end.bounds,
            sample_size=end.estimate.size if end.estimate else 0,
            history=history,
            failing=end.failing,
            **self._models(run, training, now),
            **self.calls_made(run),
        )
        return Ending(make_result(outcome, run.space, self.problem.event, self.problem.inputs), end.simulated)

    def _models(self, run: Run, training: Training | None, now: Situation | None) -> dict[str, Any]:
        """Return the fields of an `Outcome` that hold the surrogate."""
        fields: dict[str, Any] = {"fits": (), "inflation": (), "descriptions": ()}
        if isinstance(training, OutputTraining) and now:
            ours = training.on_outputs(run.space, self.problem, now.rule.calibrated)
            descriptions = (ours.model.describe(),) * len(self.problem.system.components)
            fields.update(
                output_model=ours.model, margin=ours.margin, inflation=(ours.inflation,), descriptions=descriptions
            )
        if now and isinstance(now.surrogate, ComponentSurrogate):
            fits = now.surrogate.fits
            fields.update(
                fits=fits, inflation=now.surrogate.inflation, descriptions=tuple(fit.describe() for fit in fits)
            )
        return fields

    def calls_made(self, run: Run) -> dict[str, Any]:
        """Return the fields of an `Outcome` that tell of the calls."""
        ledger, rows = run.ledger, np.flatnonzero(run.ledger.finished.any(axis=1))
        per_model, components = (ledger.status == CALLED).sum(axis=0), self.problem.system.components
        return {
            "X": ledger.X[rows],
            "Y": ledger.Y[rows],
            "outputs": ledger.outputs[rows] if ledger.outputs.shape[1] else None,
            "simulator_names": tuple(self.problem.formula.names if self.problem.formula else ()),
            "initial": rows < run.progress.initial_rows,
            "crashed": ledger.crashed[rows],
            "calls": ledger.calls,
            "component_calls": tuple(int(per_model[ledger.owner[component.output]]) for component in components),
            "duration": run.duration,
        }

    def _situation(self, run: Run, training: Training) -> Situation:
        settings, memory = run.settings, run.progress.memory
        rule: Rule = ErrorRule() if settings.least_u is None else ClassicalRule(settings.least_u)
        sampler, surrogate = (
            sampler_for(self.method, settings),
            training.surrogate(run.space, self.problem, rule.calibrated),
        )
        context = Context(surrogate, self.variation(settings), int(run.ledger.finished.sum()), run.seed or 0)
        function = settings.learning_function or UFunction()
        if isinstance(function, ExpectedFeasibility) and function.eff_a:
            function = replace(function, eff_a=None)  # the threshold is the margin's zero
        acceptable = _FIXED_SIZE_VARIATION if sampler.size and settings.variation is None else context.target
        tolerance = settings.tolerance or DEFAULT_TOLERANCE
        sample, state = sampler.candidates(context, run.progress.sample)
        return Situation(
            run.ledger, sampler, context, rule, function, settings.batch, tolerance, acceptable, sample, state, memory
        )

    def _logged(self, run: Run, bounds: Bounds) -> Array:
        """Add the present estimate to the history, in place of an earlier one after as many calls."""
        calls, (low, high), history = run.ledger.calls, bounds.interval(), run.progress.history
        if run.settings.verbose:
            figures = f"Pf {bounds.probability:.3e}   95 % interval [{low:.3e}, {high:.3e}]"
            print(f"{self.method}  calls {calls:4d}   {figures}", flush=True)
        return np.vstack([history[history[:, 0] < calls], [calls, bounds.probability, low, high]])


def _first_batch(progress: Progress, picks: Sequence[Pick], size: int) -> Decision:
    return Decision(replace(progress, planned=picks[size:]), picks[:size])


def _is_in_form(run: Run) -> bool:
    return run.settings.form_solver is not None and not run.progress.form_is_over


def _remembering(memory: Any, state: Any) -> dict[str, Any]:
    return dict(memory) if state is None else {**memory, str(name_of(state)): state}
