"""The aim of a curve: the probability at each of many thresholds, or given each value of one input, from one design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak.inputs.conditional import conditioned
from otak.learning.analysis import Analysis
from otak.reliability import observations, reasons
from otak.reliability.aims.aim import AimDecision, Answer, Finish, TrainedModels
from otak.reliability.events.problem import Problem
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import conclude_quickly
from otak.reliability.results.curve import AKCurveResult, CurveDetails
from otak.reliability.results.result import AKResult
from otak.reliability.strategy import iteration
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Complement

SMALLEST_PROBABILITY = 1e-9
_PATIENCE = 4  # calls, on a value that the surrogate puts below the smallest probability
_NEAR_CERTAIN = 0.1  # on the way to 1, the error allowed stays that of a probability this far from it
_RARE = 1e-3
_ONLY_BOUNDED = (reasons.NEVER_FAILS, reasons.ALWAYS_FAILS, reasons.NEGLIGIBLE)


@dataclass(frozen=True)
class State:
    """The ``active`` value's place in the order of work, and the calls spent on each while it looked negligible."""

    active: int = 0
    spent: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Curve:
    """``values`` are thresholds, or those of the input ``given``."""

    values: Array
    given: int | None = None
    tolerance: ClassVar[float] = 0.03
    result_class: ClassVar[type[AKResult]] = AKCurveResult

    @property
    def _order(self) -> list[float]:
        """The distinct values, the ends first and then ever finer: each is mostly learnt by its neighbours."""
        values = np.unique(self.values)
        ranks = sorted(range(len(values)), key=lambda k: (k not in (0, len(values) - 1), -(k & -k), -k))
        return list(values[ranks].tolist())

    def identity(self) -> dict[str, Any]:
        return {"list of values": tuple(self.values.tolist()), "given input": self.given}

    def focus(self, problem: Problem, analysis: Analysis, state: State | None) -> Problem:
        return self._problem(problem, analysis, self._order[state.active if state else 0])

    def _problem(self, problem: Problem, analysis: Analysis, value: float) -> Problem:
        if self.given is not None:
            return problem
        component = replace(problem.system.components[0], threshold=value)
        threshold = observations.response_threshold(analysis.space, component, analysis.ledger)
        return problem.at(threshold, [self.values.min(), self.values.max()])

    def _situation(self, trained: TrainedModels, problem: Problem, value: float, is_as_before: bool) -> Situation:
        space = None if self.given is None else conditioned(trained.analysis.space, value)
        now = trained.situation(self._problem(problem, trained.analysis, value), space, is_as_before)
        if isinstance(now.surrogate, Complement):
            looser = max(1.0, _NEAR_CERTAIN / max(now.sample.probability, 1e-9))
            return replace(now, tolerance=now.tolerance * looser)
        return now

    def decide(self, trained: TrainedModels, problem: Problem, state: State | None) -> AimDecision:
        """Go round the values from the active one: first on their candidates, then on their whole samples."""
        order, state = self._order, state or State(0, (0,) * len(self._order))
        ended: dict[int, tuple[Situation, str | None]] = {}
        for is_confirming in (False, True):
            for index in np.roll(np.arange(len(order)), -state.active).tolist():
                now, stop = ended.get(index) or (
                    self._situation(trained, problem, order[index], index == state.active),
                    None,
                )
                is_faint = now.sample.probability < _smallest(now, trained)
                if is_faint and (
                    state.spent[index] >= _PATIENCE or now.sample.misclassified.sum() < _smallest(now, trained)
                ):
                    stop = reasons.NEGLIGIBLE
                if stop is None:
                    now, move = iteration.decide(now) if is_confirming else iteration.learn(now)
                    if move and not move.stop:
                        spent = np.add(state.spent, np.eye(len(order), dtype=int)[index] * is_faint * len(move.picks))
                        return AimDecision(now, move, State(index, tuple(spent.tolist())))
                    stop = move.stop if move else None
                ended[index] = now, stop
        stops = [str(stop) for _, stop in ended.values()]
        troubles = [str(stop) for now, stop in ended.values() if not _is_settled(now, stop, trained)]
        reason = next(iter(troubles or [stop for stop in stops if stop in reasons.CONVERGED] or stops))
        return AimDecision(ended[state.active][0], Move(stop=reason), state, ended)

    def conclude(
        self, trained: TrainedModels, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        answers, smallest = {}, trained.analysis.settings.smallest_probability or SMALLEST_PROBABILITY
        for index, value in enumerate(self._order):
            now, stop = findings[index] if findings else (self._situation(trained, problem, value, False), reason)
            if now.sample.probability < _smallest(now, trained):
                end = conclude_quickly(now)
                # Once the surrogate has proved itself on other values, its own bound holds.
                unseen = end.bounds.unseen * (reason not in reasons.CONVERGED)
                reach = max(now.sample.mass_below(2.0), smallest)
                end = replace(
                    end, bounds=replace(end.bounds.reaching(0.0, reach), unseen=unseen, coefficient_of_variation=0.0)
                )
            else:
                end = finish(now, stop)
            answers[value] = Answer(self._problem(problem, trained.analysis, value), now, end)
        # The rest of the result is about the rarest value that is more than a bound.
        shown = min(
            answers,
            key=lambda v: ((bounds := answers[v].conclusion.bounds).interval()[0] == 0, bounds.failure_probability),
        )
        bounds = tuple(answers[value].conclusion.bounds for value in self.values.tolist())
        return replace(answers[shown], details=CurveDetails(self.values, self.given, bounds, shown))

    def unanswered(self) -> CurveDetails:
        return CurveDetails(self.values, self.given, (Bounds.unknown(),) * len(self.values), float(self.values[0]))


def _is_settled(now: Situation, stop: str | None, trained: TrainedModels) -> bool:
    """A bound only does for a state that the surrogate, too, finds rare."""
    is_rare = now.sample.probability < max(_RARE, _smallest(now, trained))
    return stop in reasons.CONVERGED or (stop in _ONLY_BOUNDED and is_rare)


def _smallest(now: Situation, trained: TrainedModels) -> float:
    if isinstance(now.surrogate, Complement):
        return _NEAR_CERTAIN * trained.tolerance / 10
    return trained.analysis.settings.smallest_probability or SMALLEST_PROBABILITY
