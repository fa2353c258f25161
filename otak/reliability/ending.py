"""Putting a run's answer, its models and its calls together in a result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.learning.loop import BUDGET_SPENT, TOLD_TO_STOP
from otak.learning.run import Run
from otak.reliability import reasons
from otak.reliability.aims.inquiry import Aim, Answer
from otak.reliability.events.problem import Problem
from otak.reliability.results import diagnosis
from otak.reliability.results.conclusion import Conclusion
from otak.reliability.results.outcome import Outcome
from otak.reliability.results.result import AKResult, make_result
from otak.reliability.sampling.population import Population
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.flags import HUGE
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.training import OutputTraining, Training
from otak.runs.ledger import CALLED
from otak.storage.registry import saved_as


@saved_as("ending")
@dataclass(frozen=True, eq=False)
class Ending:
    """A result, with the last simulation sample: a population, or the failing standard normal points."""

    result: AKResult
    simulated: Population | Array


def ending_of(
    run: Run,
    problem: Problem,
    method: str,
    aim: Aim,
    reason: str,
    training: Training | None,
    answer: Answer | None,
    history: Array,
) -> Ending:
    end = answer.conclusion if answer else Conclusion.without_surrogate(run.space.dimension)
    outcome = Outcome(
        method=method,
        reason=reason,
        system=(answer.problem if answer else problem).system,
        input_names=tuple(run.space.names),
        bounds=end.bounds,
        sample_size=end.estimate.size if end.estimate else 0,
        history=history,
        failing=end.failing,
        diagnosis=tuple(_diagnosis(answer, reason, history)) if answer else (),
        details=answer.details if answer else aim.unanswered(),
        **(_models(training, answer) if answer else {"fits": (), "inflation": (), "descriptions": ()}),
        **calls_made(run, problem),
    )
    space = answer.now.space if answer else run.space
    return Ending(make_result(aim.result_class, outcome, space, problem.event, problem.inputs), end.simulated)


def calls_made(run: Run, problem: Problem) -> dict[str, Any]:
    """Return the fields of an `Outcome` that tell of the calls."""
    ledger, rows = run.ledger, np.flatnonzero(run.ledger.finished.any(axis=1))
    per_model, Y = (ledger.status == CALLED).sum(axis=0), ledger.Y[rows]
    return {
        "X": ledger.X[rows],
        "Y": np.where(np.abs(Y) == HUGE, np.copysign(np.inf, Y), Y) if run.settings.infinite_outputs else Y,
        "outputs": ledger.outputs[rows] if ledger.outputs.shape[1] else None,
        "simulator_names": tuple(problem.formula.names if problem.formula else ()),
        "initial": rows < run.progress.initial_rows,
        "crashed": ledger.crashed[rows],
        "calls": ledger.calls,
        "component_calls": tuple(int(per_model[ledger.owner[one.output]]) for one in problem.system.components),
        "duration": run.duration,
    }


def _models(training: Training | None, answer: Answer) -> dict[str, Any]:
    """Return the fields of an `Outcome` that hold the surrogate."""
    now, fields = answer.now, {}
    if isinstance(training, OutputTraining):
        ours = training.on_outputs(now.space, answer.problem, now.rule.calibrated)
        descriptions = (ours.model.describe(),) * len(answer.problem.system.components)
        fields = {
            "output_model": ours.model,
            "margin": ours.margin,
            "fits": (),
            "inflation": (ours.inflation,),
            "descriptions": descriptions,
        }
    used = now.surrogate.other if isinstance(now.surrogate, Complement) else now.surrogate
    if isinstance(used, ComponentSurrogate):
        fields.update(fits=used.fits, inflation=used.inflation, descriptions=tuple(fit.describe() for fit in used.fits))
    return fields


def _diagnosis(answer: Answer, reason: str, history: Array) -> list[str]:
    now, system, notes = answer.now, answer.problem.system, diagnosis.findings(answer.now)
    if reason in (BUDGET_SPENT, *TOLD_TO_STOP, reasons.UNFINISHED):
        failures = int((system.combine(np.nan_to_num(system.margins(now.ledger.Y), nan=1.0)) < 0).sum())
        notes += diagnosis.outlook(replace(now, estimate=answer.conclusion.estimate), history, failures)
    return notes
