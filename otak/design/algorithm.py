"""`AK_DesignAlgorithm`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import openturns as ot

from otak._arguments import as_count, as_finite, as_positive
from otak._threads import own_threads
from otak.design.laws import Laws
from otak.design.problem import DesignProblem
from otak.design.result import AKDesignResult, make_result, parts_of
from otak.design.target import DesignTarget
from otak.kriging.model import MAX_DESIGN_SIZE
from otak.reliability import reasons
from otak.reliability.algorithm import EventAlgorithm
from otak.reliability.events.problem import Problem, read_event
from otak.reliability.events.system import System, Tree
from otak.reliability.final_result import calls_made
from otak.reliability.results import verification
from otak.reliability.surrogates.interface import Complement
from otak.storage.registry import fields_of, saved_as

_METHOD = "AK-Design"
_RAREST_TARGET = 1e-12


@saved_as("AK design")
class AK_DesignAlgorithm(EventAlgorithm):
    """The cheapest design whose probabilities of failure meet their targets.

    One surrogate of the simulator serves all designs. It is refined only where it could change the optimum or its
    feasibility, and the guard tests it there. The surrogate tolerance is 0.05 by default, and each estimate is kept
    under its target by that share.

    Parameters
    ----------
    problem : ot.OptimizationProblem
        The cost, finite bounds, and any constraints of its own. All must be cheap, and the variables continuous.
    law : callable
        ``law(design)`` returns the distribution of the simulator's inputs, for any design within the bounds. An input
        that is a design variable itself is an ``ot.Dirac``.
    events : sequence of events
        The failures, built on the law of any one design. Each is an event that :class:`AK_SSAlgorithm` takes. One run
        of a simulator serves all the events on it.
    targets : sequence of float
        The largest probability of each event.
    verbose : bool
        Print the calls and the surrogate's optimum at each iteration.
    """

    def __init__(
        self,
        problem: ot.OptimizationProblem,
        law: Callable[[ot.Point], Any],
        events: Sequence[Any],
        targets: Sequence[float],
        verbose: bool = False,
    ) -> None:
        cheap, events = DesignProblem.checked(problem), _as_events(events)
        limits = np.array([as_positive(one, "A target", below=1) for one in _one_each(targets, len(events), "target")])
        if limits.min() < _RAREST_TARGET:
            raise ValueError(f"A target of {limits.min():g} is under {_RAREST_TARGET}, past the reach of the inputs.")
        union, space = read_event(events[0] if len(events) == 1 else _union(events))
        laws = Laws(cheap, law, space.names)
        if not laws.moving.any():
            raise ValueError(
                "No marginal of the law depends on the design: give each variable an input, if only a Dirac."
            )
        target = DesignTarget(union, _METHOD, laws, limits, ())
        names = [_name(event, tree, union.system) for event, tree in zip(events, target.trees, strict=True)]
        super().__init__(replace(target, event_names=tuple(names)), laws.whole, verbose)

    @property
    def _target(self) -> DesignTarget:
        return cast(DesignTarget, self._loop.target)

    def _target_state(self) -> dict[str, Any]:
        target, laws = self._target, self._target.laws
        return {
            "problem": fields_of(target.problem),
            "laws": {"problem": laws.problem.given, "law": laws.law, "names": laws.names},
            "targets": target.targets,
            "event_names": target.event_names,
        }

    def _target_from(self, state: dict[str, Any]) -> DesignTarget:
        laws = Laws(**{**state["laws"], "problem": DesignProblem(state["laws"]["problem"])})
        return DesignTarget(Problem(**state["problem"]), _METHOD, laws, state["targets"], state["event_names"])

    def getResult(self) -> AKDesignResult:
        """Return the result. Until the search is over, it holds the best design that the runs can vouch for."""
        return cast(AKDesignResult, self._final_result().result)

    def setFailureCosts(self, costs: Sequence[float]) -> None:
        """Minimise the cost plus each event's probability times its cost of failure. The targets still hold.

        If the problem is a maximisation, that expected cost is taken off the objective.
        """
        values = [as_finite(one, "A cost of failure") for one in _one_each(costs, len(self._target.targets), "cost")]
        if min(values) < 0:
            raise ValueError(f"A cost of failure cannot be negative; got {min(values)!r}.")
        self._loop.configure(failure_costs=tuple(values))

    def getFailureCosts(self) -> ot.Point:
        """Return the cost of each event; they are 0 by default."""
        return ot.Point(self._settings.failure_costs or [0.0] * len(self._target.targets))

    def verify(self, n: int) -> list[ot.ProbabilitySimulationResult]:
        """Spend ``n`` more calls at the optimum, on estimates that do not depend on the surrogate being right.

        These calls are kept with the others, and the cap on calls does not hold them back. If they contradict the
        result, it is marked as neither converged nor feasible, and :meth:`run` learns from them.

        Parameters
        ----------
        n : int
            The number of points. They are shared among the events that are near their targets, and each tells of all.

        Returns
        -------
        list of ot.ProbabilitySimulationResult
            One for each event.
        """
        count = as_count(n, "The number of verification calls", 2, MAX_DESIGN_SIZE)
        self._loop.require_model()
        final, analysis, target = self._final_result(), self._analysis, self._target
        result, problem = cast(AKDesignResult, final.result), target.laws.problem
        outcome, details, optimum = parts_of(result)
        design = (details.design - problem.lower) / np.where(problem.widths > 0, problem.widths, 1)
        with own_threads():
            if (training := target.training(target.as_learnt(analysis))) is None:
                raise RuntimeError("There is no design to verify: too few runs succeeded.")
            constraints = target.constraints(analysis, training)
            surrogates = [constraints.surrogate(index, design) for index in range(len(constraints))]
            rarer = [Complement(s) if b.is_complement else s for s, b in zip(surrogates, details.bounds, strict=True)]
            shares = np.minimum(np.array(result.getProbabilityEstimates()) / target.targets, 1) + 1e-3
            checks = verification.plan(rarer, shares, count, analysis.rng(7, len(analysis.ledger)))
        rows = self._evaluated(target.laws.space(design).locate(checks[0].u).physical)
        learnt = target.as_learnt(analysis)
        verdicts = [
            check.judge(replace(outcome, bounds=bounds), one.states(learnt.ledger, rows), self.getSurrogateTolerance())
            for check, one, bounds in zip(checks, surrogates, details.bounds, strict=True)
        ]
        reason = next((one.outcome.reason for one in verdicts if one.outcome.reason != outcome.reason), outcome.reason)
        is_feasible = details.is_feasible and reason not in (reasons.CONTRADICTED, reasons.UNDECIDED)
        details = replace(details, bounds=tuple(one.outcome.bounds for one in verdicts), is_feasible=is_feasible)
        records = tuple(one.outcome.checks[0] for one in verdicts)
        outcome = replace(outcome, reason=reason, checks=records, **calls_made(learnt, target.problem))
        analysis.result = replace(final, result=make_result(outcome, details, optimum))
        analysis.stop_reason = analysis.stop_reason and reason
        for warning in dict.fromkeys(one.warning for one in verdicts if one.warning):
            warnings.warn(f"{_METHOD}: {warning}.", RuntimeWarning, stacklevel=2)
        events = [self.getEvent()] if len(verdicts) == 1 else self.getEvent().getImplementation().getEventCollection()
        return [
            ot.ProbabilitySimulationResult(event, one.probability, one.variance, count, 1)
            for event, one in zip(events, verdicts, strict=True)
        ]


def _as_events(events: Any) -> list[Any]:
    kinds = (ot.RandomVector, ot.RandomVectorImplementation)
    listed = list(events) if isinstance(events, Sequence | ot.RandomVectorCollection) else [events]
    if not listed or not all(isinstance(event, kinds) and event.isEvent() for event in listed):
        raise TypeError("Expected a list of one or more events, such as ot.ThresholdEvent(output, ot.Less(), 0.0).")
    return listed


def _union(events: list[Any]) -> ot.RandomVector:
    try:
        return ot.RandomVector(ot.UnionEvent(events))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"The events must all be built on one ot.RandomVector of inputs. {error}") from error


def _one_each(values: Any, count: int, what: str) -> list[Any]:
    listed = list(values) if np.iterable(values) or isinstance(values, ot.Point) else [values]
    if len(listed) != count:
        raise ValueError(f"Give one {what} for each event: there are {count} event(s), and {len(listed)} {what}(s).")
    return listed


def _name(event: Any, tree: Tree, system: System) -> str:
    """Return the name that the user gave the event, or else what it says."""
    return str(event.getName()) if event.getName() != "Unnamed" else system.describe(tree)
