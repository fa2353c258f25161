"""Putting the answer of an analysis, its models and its calls together in a result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.learning.analysis import Analysis
from otak.learning.loop import BUDGET_SPENT, TOLD_TO_STOP
from otak.reliability import reasons
from otak.reliability.aims.aim import Aim, Answer
from otak.reliability.events.problem import Problem
from otak.reliability.observations.flags import HUGE
from otak.reliability.results import diagnosis
from otak.reliability.results.base import Result
from otak.reliability.results.conclusion import Conclusion
from otak.reliability.results.final_fits import FinalFits, metamodels
from otak.reliability.results.outcome import Outcome
from otak.reliability.results.result import make_result
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.population import Population
from otak.reliability.surrogates.training import OutputTraining, Training
from otak.runs.ledger import CALLED
from otak.storage.cache import Cache


@dataclass(frozen=True, eq=False)
class FinalResult:
    """A result, with the last simulation sample: a population, or the failing standard normal points."""

    result: Result
    simulated: Population | Array

    def owned(self) -> dict[str, Any]:
        """Return what a pickle holds. A population is drawn again from its seed."""
        simulated: Any = self.simulated
        if isinstance(simulated, Population):
            density = {name: getattr(simulated.density, name) for name in ("centres", "widths", "shares")}
            simulated = {"density": density, "size": simulated.size, "seed": simulated.seed}
        return {"result": self.result, "simulated": simulated}

    @classmethod
    def from_owned(cls, owned: dict[str, Any]) -> FinalResult:
        if isinstance(simulated := owned["simulated"], dict):
            simulated = Population(Mixture(**simulated["density"]), simulated["size"], simulated["seed"])
        return cls(owned["result"], simulated)


def final_result_of(
    analysis: Analysis,
    problem: Problem,
    method: str,
    aim: Aim,
    reason: str,
    training: Training | None,
    answer: Answer | None,
    history: Array,
    budget: int,
    record: dict[str, Any],
) -> FinalResult:
    end = answer.conclusion if answer else Conclusion.without_surrogate(analysis.space.dimension)
    outcome = Outcome(
        method=method,
        reason=reason,
        system=(answer.problem if answer else problem).system,
        input_names=tuple(analysis.space.names),
        bounds=end.bounds,
        sample_size=end.estimate.size if end.estimate else 0,
        history=history,
        failing=end.failing,
        diagnosis=tuple(_diagnosis(answer, training, reason, budget)) if answer else (),
        details=answer.details if answer else aim.unanswered(),
        **record,
    )
    if answer is None or training is None:
        return FinalResult(make_result(aim.result_class, outcome, analysis.space, problem, None), end.simulated)
    space, fits = answer.now.space, FinalFits(training, answer.now.rule.calibrated)
    outcome = replace(outcome, formula=problem.formula if isinstance(training, OutputTraining) else None)
    surrogate = fits.surrogate(outcome, space)
    outcome = replace(outcome, descriptions=surrogate.descriptions(), fits=Cache(fits))
    result = make_result(aim.result_class, outcome, space, problem, metamodels(surrogate, outcome.system))
    return FinalResult(result, end.simulated)


def calls_made(analysis: Analysis, problem: Problem) -> dict[str, Any]:
    """Return the fields of an `Outcome` that tell of the calls."""
    ledger, rows = analysis.ledger, np.flatnonzero(analysis.ledger.finished.any(axis=1))
    per_model, Y = (ledger.status == CALLED).sum(axis=0), ledger.Y[rows]
    return {
        "X": ledger.X[rows],
        "Y": np.where(np.abs(Y) == HUGE, np.copysign(np.inf, Y), Y) if analysis.settings.infinite_outputs else Y,
        "outputs": ledger.outputs[rows] if ledger.outputs.shape[1] else None,
        "simulator_names": tuple(problem.formula.names if problem.formula else ()),
        "initial": rows < analysis.progress.initial_rows,
        "crashed": ledger.crashed[rows],
        "calls": ledger.calls,
        "component_calls": tuple(int(per_model[ledger.owner[one.output]]) for one in problem.system.components),
        "duration": analysis.duration,
        "model_duration": ledger.seconds,
        "reasons": ledger.failure_reasons(),
        "initial_calls": min(analysis.progress.initial_calls, ledger.calls),
    }


def _diagnosis(answer: Answer, training: Training | None, reason: str, budget: int) -> list[str]:
    found = diagnosis.findings(answer.now)
    if not isinstance(training, OutputTraining):
        found += diagnosis.separate_outputs(answer.now)
    if reason in (BUDGET_SPENT, *TOLD_TO_STOP, reasons.UNFINISHED):
        found += diagnosis.few_failures(answer.now, answer.problem.system) + diagnosis.out_of_reach(answer.now, budget)
    return found
