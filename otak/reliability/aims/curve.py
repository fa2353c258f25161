"""The aim of a curve: the probability at each of many thresholds, or given each value of one input, from one design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak.inputs.conditional import conditioned
from otak.learning.run import Run
from otak.reliability import reasons
from otak.reliability.aims.inquiry import Answer, Finish, Inquiry, Turn
from otak.reliability.events.problem import Problem
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import in_haste
from otak.reliability.results.curve import AKCurveResult, CurveDetails
from otak.reliability.results.result import AKResult
from otak.reliability.strategy import step
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Complement
from otak.reliability.surrogates.rounding import rounding_step, where_the_sign_changes
from otak.reliability.surrogates.training_set import clear_of_ties
from otak.storage.registry import saved_as

SMALLEST_PROBABILITY = 1e-9
_PATIENCE = 4  # calls, on a value that the surrogate puts below the smallest probability
_NEAR_CERTAIN = 0.1  # on the way to 1, the error allowed stays that of a probability this far from it
_RARE = 1e-3
_ONLY_BOUNDED = (reasons.NEVER_FAILS, reasons.ALWAYS_FAILS, reasons.NEGLIGIBLE)


@saved_as("curve state")
@dataclass(frozen=True)
class State:
    """The ``active`` value's place in the order of work, and the calls spent on each while it looked negligible."""

    active: int = 0
    spent: tuple[int, ...] = ()


@saved_as("curve aim")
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

    def focus(self, problem: Problem, run: Run, state: State | None) -> Problem:
        return self._problem(problem, run, self._order[state.active if state else 0])

    def _problem(self, problem: Problem, run: Run, value: float) -> Problem:
        if self.given is not None:
            return problem
        component = replace(problem.system.components[0], threshold=value)
        if step_size := rounding_step(run.space, component, run.ledger):
            threshold = where_the_sign_changes(component, run.ledger, step_size)
        else:
            threshold = clear_of_ties(run.space, component, run.ledger)
        return problem.at(threshold, [self.values.min(), self.values.max()])

    def _situation(self, inquiry: Inquiry, problem: Problem, value: float, is_as_before: bool) -> Situation:
        space = None if self.given is None else conditioned(inquiry.run.space, value)
        now = inquiry.situation(self._problem(problem, inquiry.run, value), space, is_as_before)
        if isinstance(now.surrogate, Complement):
            looser = max(1.0, _NEAR_CERTAIN / max(now.sample.probability, 1e-9))
            return replace(now, tolerance=now.tolerance * looser)
        return now

    def decide(self, inquiry: Inquiry, problem: Problem, state: State | None) -> Turn:
        """Go round the values from the active one: first on their candidates, then on their whole samples."""
        order, state = self._order, state or State(0, (0,) * len(self._order))
        ended: dict[int, tuple[Situation, str | None]] = {}
        for is_confirming in (False, True):
            for index in np.roll(np.arange(len(order)), -state.active).tolist():
                now, stop = ended.get(index) or (
                    self._situation(inquiry, problem, order[index], index == state.active),
                    None,
                )
                is_faint = now.sample.probability < _smallest(now, inquiry)
                if is_faint and (state.spent[index] >= _PATIENCE or now.sample.doubt.sum() < _smallest(now, inquiry)):
                    stop = reasons.NEGLIGIBLE
                if stop is None:
                    now, move = step.decide(now) if is_confirming else step.learn(now)
                    if move and not move.stop:
                        spent = np.add(state.spent, np.eye(len(order), dtype=int)[index] * is_faint * len(move.picks))
                        return Turn(now, move, State(index, tuple(spent.tolist())))
                    stop = move.stop if move else None
                ended[index] = now, stop
        stops = [str(stop) for _, stop in ended.values()]
        troubles = [str(stop) for now, stop in ended.values() if not _is_settled(now, stop, inquiry)]
        reason = next(iter(troubles or [stop for stop in stops if stop in reasons.CONVERGED] or stops))
        return Turn(ended[state.active][0], Move(stop=reason), state, ended)

    def conclude(
        self, inquiry: Inquiry, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        answers, smallest = {}, inquiry.run.settings.smallest_probability or SMALLEST_PROBABILITY
        for index, value in enumerate(self._order):
            now, stop = findings[index] if findings else (self._situation(inquiry, problem, value, False), reason)
            if now.sample.probability < _smallest(now, inquiry):
                end = in_haste(now)
                # Once the surrogate has proved itself on other values, its own bound holds.
                unseen = end.bounds.unseen * (reason not in reasons.CONVERGED)
                reach = max(now.sample.mass_below(2.0), smallest)
                end = replace(
                    end, bounds=replace(end.bounds.reaching(0.0, reach), unseen=unseen, coefficient_of_variation=0.0)
                )
            else:
                end = finish(now, stop)
            answers[value] = Answer(self._problem(problem, inquiry.run, value), now, end)
        # The rest of the result is about the rarest value that is more than a bound.
        shown = min(
            answers,
            key=lambda v: ((bounds := answers[v].conclusion.bounds).interval()[0] == 0, bounds.failure_probability),
        )
        bounds = tuple(answers[value].conclusion.bounds for value in self.values.tolist())
        return replace(answers[shown], details=CurveDetails(self.values, self.given, bounds, shown))

    def unanswered(self) -> CurveDetails:
        return CurveDetails(self.values, self.given, (Bounds.unknown(),) * len(self.values), float(self.values[0]))


def _is_settled(now: Situation, stop: str | None, inquiry: Inquiry) -> bool:
    """A bound only does for a state that the surrogate, too, finds rare."""
    is_rare = now.sample.probability < max(_RARE, _smallest(now, inquiry))
    return stop in reasons.CONVERGED or (stop in _ONLY_BOUNDED and is_rare)


def _smallest(now: Situation, inquiry: Inquiry) -> float:
    if isinstance(now.surrogate, Complement):
        return _NEAR_CERTAIN * inquiry.tolerance / 10
    return inquiry.run.settings.smallest_probability or SMALLEST_PROBABILITY
