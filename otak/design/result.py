"""`AKDesignResult`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_named_point, as_positive, as_sample
from otak.design import drawings
from otak.design.local_search import Optimum
from otak.design.problem import DesignProblem
from otak.design.slices import feasible_slice
from otak.reliability.results.base import Result, encoded, written, written_bound
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.outcome import Outcome
from otak.storage import codec
from otak.storage.registry import fields_of, saved_as

_ACTIVE = 0.7  # of its target: from there on, a probability holds the design back


@dataclass(frozen=True, eq=False)
class DesignDetails:
    """What a design result holds beside its `Outcome`. The fields are file format.

    ``limits`` (2, variables) are the bounds of the design, ``bounds`` those of each event's probability, and ``slice``
    is from `feasible_slice`.
    """

    variables: tuple[str, ...]
    limits: Array
    events: tuple[str, ...]
    targets: Array
    design: Array
    value: float
    bounds: tuple[Bounds, ...]
    is_feasible: bool = False
    slice: dict[str, Any] | None = None

    @classmethod
    def unknown(cls, problem: DesignProblem, events: tuple[str, ...], targets: Array) -> DesignDetails:
        limits, bounds = np.array([problem.lower, problem.upper]), (Bounds.unknown(),) * len(targets)
        return cls(tuple(problem.names), limits, events, targets, np.full(problem.dimension, np.nan), np.nan, bounds)


@saved_as("design result")
class AKDesignResult(Result, ot.OptimizationResult):
    """The result of :class:`AK_DesignAlgorithm`.

    Read :meth:`getIsFeasible` before the design. ``AKDesignResult()`` is an empty result, for
    ``study.fillObject(label, result)``.
    """

    _kind = "design"
    _native = ot.OptimizationResult
    _optimum: Optimum | None = None  # it holds the user's law, and is not saved

    def _decode(self, text: str) -> Outcome:
        outcome: Outcome = codec.decode(self._kind, text)
        return outcome

    @property
    def _outcome(self) -> Outcome:
        outcome: Outcome = self._content
        return outcome

    @property
    def _details(self) -> DesignDetails:
        return DesignDetails(**self._outcome.details)

    def getOptimalPoint(self) -> ot.PointWithDescription:
        """Return the best design. If the search was cut short, it is the best that the runs can vouch for.

        If none is feasible, it is the one that comes nearest to the targets.
        """
        return as_named_point(self._details.design, self._details.variables)

    def getOptimalValue(self) -> ot.Point:
        """Return the objective at that design, with the expected cost of failure if there is one."""
        return ot.Point([self._details.value])

    def getIsFeasible(self) -> bool:
        """Tell whether the design meets its targets.

        That is by the estimates if the search has converged, and else by the upper ends of their 95 % intervals.
        """
        return self._details.is_feasible

    def getProbabilityEstimates(self) -> ot.PointWithDescription:
        """Return the probability of each event at the design."""
        details = self._details
        return as_named_point(np.array([one.failure_probability for one in details.bounds]), details.events)

    def getProbabilityConfidenceIntervals(self, level: float = 0.95) -> ot.Interval:
        """Return an interval with one component for each event, which covers the surrogate's error too."""
        level = as_positive(level, "The level", below=1)
        return ot.Interval(*np.array([one.interval(level) for one in self._details.bounds]).T.tolist())

    def getActiveConstraints(self) -> ot.Indices:
        """Return the events that hold the design back: those whose probability is over 0.7 times its target."""
        ratios = np.array(self.getProbabilityEstimates()) / self._details.targets
        return ot.Indices(np.flatnonzero(ratios > _ACTIVE).tolist())

    def getSearchHistory(self) -> ot.Sample:
        """Return one row per iteration: calls, value, the largest probability over its target, and the design."""
        names = ["calls", "value", "largest probability over its target", *self._details.variables]
        return as_sample(self._outcome.history, names)

    def drawOptimalValueHistory(self) -> ot.Graph:
        """Draw the value of the surrogate's optimum against the number of calls."""
        if not len(self._outcome.history):
            raise RuntimeError(f"The search has not begun: {self._outcome.reason}.")
        return drawings.search(self._outcome.history)

    def drawFeasibleSet(self, first: int | None = None, second: int | None = None) -> ot.Graph:
        """Draw where each constraint is just met, to first order on the surrogate, and the path of the search.

        Far from the optimum the surrogate was not refined, and the curves are rough.

        Parameters
        ----------
        first, second : int, optional
            The variables on the axes; by default the two that are farthest from their bounds. The others are held at
            the optimum. A result that was saved only holds the default.
        """
        details, axes = self._details, [axis for axis in (first, second) if axis is not None]
        if len(set(axes)) < len(axes) or not all(axis in range(len(details.variables)) for axis in axes):
            raise ValueError(f"The axes must be different variables, from 0 to {len(details.variables) - 1}: {axes}.")
        plane = details.slice
        if plane is None or (axes and tuple(axes) != plane["axes"]):
            if self._optimum is None:
                raise RuntimeError("This result does not hold that drawing: ask the algorithm for its result again.")
            plane = feasible_slice(self._optimum, axes or None)
        path = np.vstack([self._outcome.history[:, 3:], details.design])
        return drawings.feasible_set(plane, details.variables, details.events, path)

    def _problem(self) -> list[tuple[str, str]]:
        details = self._details
        ranges = [f"from {low:.6g} to {high:.6g}" for low, high in details.limits.T]
        events = [
            (f"P[{name}]", f"at most {target:.4g}")
            for name, target in zip(details.events, details.targets, strict=True)
        ]
        return [*zip(details.variables, ranges, strict=True), *events, ("Inputs", ", ".join(self._outcome.input_names))]

    def _drawings(self) -> list[Callable[[], ot.Graph]]:
        return [self.drawFeasibleSet, self.drawOptimalValueHistory]

    def _headline(self) -> list[tuple[str, str]]:
        details, active = self._details, list(self.getActiveConstraints())
        design = ", ".join(
            f"{name} = {value:.6g}" for name, value in zip(details.variables, details.design, strict=True)
        )
        rows = [
            ("Design", design),
            ("Value", f"{details.value:.6g}"),
            ("Feasible", "yes" if details.is_feasible else "NO"),
        ]
        for index, (name, bounds, target) in enumerate(
            zip(details.events, details.bounds, details.targets, strict=True)
        ):
            low, high = bounds.interval()
            figure = f"{written(bounds.failure_probability)} in [{written(low)}, {written(high)}]"
            figure = figure if low else written_bound(low, high)
            rows.append((f"P[{name}]", f"{figure}; target {target:.4g}{', active' * (index in active)}"))
        return rows


def make_result(outcome: Outcome, details: DesignDetails, optimum: Optimum | None) -> AKDesignResult:
    """Wrap an outcome. The native problem has a placeholder for the cost, so that no study holds the user's code."""
    problem = ot.OptimizationProblem(ot.SymbolicFunction([f"x{k}" for k in range(len(details.design))], ["0/0"]))
    problem.setBounds(ot.Interval(*details.limits.tolist()))
    result, outcome = AKDesignResult.__new__(AKDesignResult), replace(outcome, details=fields_of(details))
    ot.OptimizationResult.__init__(result, problem)
    result.setOptimalPoint(details.design.tolist())
    result.setOptimalValue([details.value])
    result.setCallsNumber(outcome.calls)
    result.setIterationNumber(len(outcome.history))
    result.setTimeDuration(outcome.duration)
    result.setStatus(ot.OptimizationResult.SUCCESS if outcome.converged else ot.OptimizationResult.FAILURE)
    result.setStatusMessage(outcome.reason)
    result._hold(encoded(result._kind, outcome), outcome)
    result._optimum = optimum
    return result


def parts_of(result: AKDesignResult) -> tuple[Outcome, DesignDetails, Optimum | None]:
    """Undo `make_result`."""
    return result._outcome, result._details, result._optimum
