"""The public methods that all reliability algorithms share."""

from __future__ import annotations

from typing import Any, ClassVar, cast

import numpy as np
import openturns as ot

from otak._arguments import Array, as_flag, as_positive
from otak._threads import own_threads
from otak.inputs.space import InputSpace
from otak.learning.algorithm import Algorithm
from otak.learning.functions import Criterion, ExpectedFeasibility, LearningFunction, LimitStateCriterion
from otak.reliability import reasons
from otak.reliability.aims.aim import Aim
from otak.reliability.event_target import EventTarget
from otak.reliability.events.problem import Problem
from otak.reliability.final_result import FinalResult
from otak.reliability.results.result import AKResult
from otak.reliability.target import ReliabilityTarget
from otak.storage.registry import fields_of


class EventAlgorithm(Algorithm):
    """An algorithm on an `EventTarget`."""

    def __init__(self, target: EventTarget, space: InputSpace, verbose: Any) -> None:
        problem = target.problem
        super().__init__(space, problem.models, problem.owner, target, problem.kept_outputs)
        self._loop.configure(verbose=bool(verbose))

    @property
    def _target(self) -> EventTarget:
        return cast(EventTarget, self._loop.target)

    def _result_from(self, owned: dict[str, Any] | None) -> FinalResult | None:
        return None if owned is None else FinalResult.from_owned(owned)

    def run(self) -> None:
        """Learn and estimate. After an error, an interruption or a raised limit, it goes on from where it was."""
        self._loop.drive()

    def _final_result(self) -> FinalResult:
        analysis = self._analysis
        if analysis.progress is None and analysis.result is None:
            raise RuntimeError("There is no result yet: call run(), or ask() and tell().")
        self._loop.collect()
        if analysis.stop_reason is None and not analysis.ledger.pending():
            self._loop.ask()  # the last answer may have ended the analysis
        if analysis.stop_reason is None or analysis.result is None:
            with own_threads():
                return self._target.result_so_far(analysis, reasons.UNFINISHED)
        return cast(FinalResult, analysis.result)

    def _evaluated(self, points: Array) -> Array:
        """Run every model at these points, whatever the cap on calls, and return their rows."""
        ledger, scales = self._analysis.ledger, self._analysis.space.scales
        for x in points:
            ledger.request(x, scales)
        rows = [ledger.find(x, scales) or 0 for x in points]
        while requests := [request for request in ledger.pending() if request[0] in rows]:
            self._loop.evaluate(requests)
        return np.array(rows)

    def getEvent(self) -> Any:
        """Return the event as it was given."""
        return self._target.problem.event

    def getAskedOutputs(self) -> list[ot.Indices]:
        """For a system event, return which columns of ``Y`` each point of :meth:`ask` needs; the rest may be NaN."""
        requests = self._loop.ask()
        models = {row: [model for other, model in requests if other == row] for row, _ in requests}
        return [
            ot.Indices(np.flatnonzero(np.isin(self._analysis.ledger.owner, wanted)).tolist())
            for wanted in models.values()
        ]

    def setMaximumCoefficientOfVariation(self, c: float) -> None:
        """Set the precision of the sampling on the surrogate, which costs time but few calls."""
        self._loop.configure(variation=as_positive(c, "The maximum coefficient of variation"))

    def getMaximumCoefficientOfVariation(self) -> float:
        """Return the sampling precision: by default 0.02, or 0.05 for AK-MCS."""
        return self._target.variation(self._settings)

    def setSurrogateTolerance(self, e: float) -> None:
        """Set the root mean square error, relative to the probability, that the surrogate may leave."""
        self._loop.configure(tolerance=as_positive(e, "The surrogate tolerance"))

    def getSurrogateTolerance(self) -> float:
        """Return the surrogate tolerance."""
        return self._target.tolerance(self._settings)

    def setInfiniteOutputsAreValid(self, valid: bool) -> None:
        """Let +∞ or −∞ from the model count as the side of the threshold that it is on, and not as a failed run."""
        self._loop.configure(infinite_outputs=as_flag(valid))

    def getInfiniteOutputsAreValid(self) -> bool:
        """Tell whether an infinite output counts as a side of the threshold."""
        return bool(self._settings.infinite_outputs)

    def setLearningFunction(self, function: LearningFunction) -> None:
        """Set the rule that picks the next points. The default is :class:`UFunction`.

        The analysis still ends on the error of Pf. A built-in function's own stop must hold as well if
        it differs from its default, and a function of yours may end it early.
        """
        if isinstance(function, Criterion) and not isinstance(function, LimitStateCriterion):
            raise ValueError(
                f"{type(function).__name__} aims at a minimum or a global fit, not at the limit state, so it "
                "cannot estimate a probability: use it in AdaptiveKriging, or take UFunction here."
            )
        thresholds = {component.threshold for component in self._target.problem.system.components}
        if isinstance(function, ExpectedFeasibility) and function.eff_a is not None and thresholds != {function.eff_a}:
            raise ValueError("eff_a differs from the event's threshold, which is the level to learn: leave it out.")
        super().setLearningFunction(function)


class ReliabilityAlgorithm(EventAlgorithm):
    """An algorithm on a `ReliabilityTarget`."""

    _aim_class: ClassVar[type[Aim]]

    @property
    def _target(self) -> ReliabilityTarget:
        return cast(ReliabilityTarget, self._loop.target)

    def _target_state(self) -> dict[str, Any]:
        target = self._target
        return {"problem": fields_of(target.problem), "method": target.method, "aim": fields_of(target.aim)}

    def _target_from(self, state: dict[str, Any]) -> ReliabilityTarget:
        return ReliabilityTarget(Problem(**state["problem"]), state["method"], self._aim_class(**state["aim"]))

    def getResult(self) -> AKResult:
        """Return the result. Until the analysis is over, it is the best estimate so far, marked as not converged."""
        return cast(AKResult, self._final_result().result)
