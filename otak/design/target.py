"""The target of `AK_DesignAlgorithm`."""

from __future__ import annotations

import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from otak._arguments import Array
from otak._interruption import at_most
from otak.design import estimates, strategy
from otak.design.constraints import Constraints
from otak.design.estimates import Estimates
from otak.design.laws import Laws
from otak.design.local_search import Optimum
from otak.design.result import AKDesignResult, DesignDetails, make_result
from otak.design.slices import feasible_slice
from otak.learning.analysis import Analysis, Decision
from otak.learning.loop import TOLD_TO_STOP
from otak.reliability import reasons
from otak.reliability.event_target import EventTarget, Progress
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import Tree
from otak.reliability.final_result import FinalResult
from otak.reliability.results.final_fits import FinalFits
from otak.reliability.results.outcome import Outcome
from otak.reliability.surrogates.output_model import MOST_ALONE
from otak.reliability.surrogates.training import OutputTraining, Training, train

_GRACE = 5.0  # seconds, to find a design that can be vouched for after the user said stop
_INITIAL_SPREAD = 1.5  # of the random inputs, in their standard deviations


@dataclass(frozen=True, eq=False)
class DesignTarget(EventTarget):
    """The ``problem`` is the union of the events, each with one of the ``targets`` and one of the ``event_names``."""

    laws: Laws
    targets: Array
    event_names: tuple[str, ...]

    default_tolerance = 0.05

    @property
    def history_columns(self) -> list[str]:
        return ["calls", "value", "largest probability over its target", *self.laws.problem.names]

    @property
    def trees(self) -> tuple[Tree, ...]:
        tree = self.problem.system.tree
        return (tree,) if isinstance(tree, int) or len(self.targets) == 1 else tree[1]

    def identity(self) -> dict[str, Any]:
        problem = self.laws.problem
        bounds = tuple(problem.lower.tolist()), tuple(problem.upper.tolist())
        return {
            **self.event_identity(),
            "bounds of the design": bounds,
            "list of targets": tuple(self.targets.tolist()),
        }

    def missing_points(self, analysis: Analysis) -> int:
        usual = max(12, analysis.space.dimension + self.laws.problem.dimension + 4)
        return max(super().missing_points(analysis), usual - len(analysis.ledger))

    def initial_points(self, analysis: Analysis, rng: np.random.Generator) -> Array:
        """Return inputs of designs that are spread over the admissible ones, each from that design's own law."""
        return self._spread_points(analysis, 0, self.missing_points(analysis), rng)

    def second_try(self, analysis: Analysis) -> Array:
        return self._spread_points(analysis, len(analysis.ledger), len(analysis.ledger), analysis.rng(8))

    def _spread_points(self, analysis: Analysis, first: int, size: int, rng: np.random.Generator) -> Array:
        spread = self.laws.problem.spread
        u = _INITIAL_SPREAD * ndtri(qmc.LatinHypercube(analysis.space.dimension, seed=rng).random(size))
        spaces = (self.laws.space(spread[row % len(spread)]) for row in range(first, first + size))
        points = [
            space.locate(space.pulled_inside(point[None])).physical[0] for space, point in zip(spaces, u, strict=True)
        ]
        return np.reshape(points, (size, analysis.space.dimension))

    def focus(self, analysis: Analysis) -> Problem:
        return self.problem

    def training(self, analysis: Analysis) -> Training | None:
        """All constraints may be active at once, so each can afford a model of its own."""
        return train(analysis, self.problem, analysis.progress.training, len(self.targets) + MOST_ALONE)

    def status(self, analysis: Analysis) -> str:
        progress = analysis.progress
        return _figures(progress.history[-1]) if progress and len(progress.history) else ""

    def advance(self, analysis: Analysis, progress: Progress, training: Training) -> Decision:
        constraints = self.constraints(analysis, training)
        iteration = strategy.Iteration(constraints, progress.aim or strategy.first_memory(constraints, progress.spent))
        move = iteration.decide()
        if move.stop:  # nothing else is kept, so that asking again gives the same answer
            found = iteration.estimates or Estimates.of(iteration.best, move.stop)
            return Decision(replace(progress, training=training), stop=move.stop, findings=found)
        best, memory = iteration.best, iteration.memory
        history = self._logged(analysis, best, ndtr(-best.indices))
        progress = replace(progress, training=training, aim=memory, spent=memory.spent, draws=memory.draws)
        return Decision(replace(progress, history=history), move.picks)

    def constraints(self, analysis: Analysis, training: Training) -> Constraints:
        costs = np.array(analysis.settings.failure_costs or [0.0] * len(self.targets))
        return Constraints(
            self.laws, self.trained_models(analysis, training), self.problem, self.trees, self.targets, costs
        )

    def conclude(self, analysis: Analysis, reason: str, findings: Any) -> FinalResult:
        final = super().conclude(analysis, reason, findings)
        result = final.result
        assert isinstance(result, AKDesignResult)
        if reason != reasons.INFEASIBLE and not result.getIsFeasible():
            message = f"{self.method}: no design can be vouched for yet, so the one given may miss its targets."
            warnings.warn(message, RuntimeWarning, stacklevel=6)
        return final

    def result_so_far(self, analysis: Analysis, reason: str, findings: Any = None) -> FinalResult:
        """Return the optimum, or else the best design that can be vouched for."""
        analysis = self.as_learnt(replace(analysis, progress=analysis.progress or self.start(analysis)))
        is_hurried, training, found = reason in TOLD_TO_STOP, analysis.progress.training, findings
        with at_most(_GRACE) if is_hurried else nullcontext():
            if (training := self.training(analysis)) is not None and found is None:
                constraints = self.constraints(analysis, training)
                memory = analysis.progress.aim or strategy.first_memory(constraints, {})
                start = strategy.Iteration(constraints, memory).best
                found = estimates.vouched_for(start, reason, is_hurried)
        return FinalResult(self._result(analysis, reason, training, found), np.empty((0, analysis.space.dimension)))

    def _result(
        self, analysis: Analysis, reason: str, training: Training | None, found: Estimates | None
    ) -> AKDesignResult:
        problem, progress = self.laws.problem, analysis.progress
        details = DesignDetails.unknown(problem, self.event_names, self.targets)
        if found is None:
            design = progress.aim.design if progress.aim else problem.spread[0]
            details = replace(
                details, design=problem.physical(design), value=problem.sign * problem.costs(design[None])[0]
            )
            history, drawer = progress.history, None
        else:
            optimum, probabilities = found.optimum, found.probabilities
            history = self._logged(analysis, optimum, probabilities)
            is_feasible = reason == reasons.OPTIMUM or bool((found.upper_ends <= self.targets).all())
            details = replace(
                details,
                design=problem.physical(optimum.design),
                value=float(history[-1, 1]),
                bounds=tuple(found.bounds),
                is_feasible=is_feasible and reason != reasons.INFEASIBLE,
            )
            drawer = optimum
            if reason not in TOLD_TO_STOP:
                details = replace(details, slice=feasible_slice(optimum, None))
        outcome = Outcome(
            method=self.method,
            reason=reason,
            system=self.problem.system,
            input_names=tuple(analysis.space.names),
            bounds=max(details.bounds, key=lambda one: sum(one.undecided)),
            sample_size=0,
            history=history,
            failing=np.empty((0, analysis.space.dimension)),
            **self.record_of(analysis),
        )
        if found is not None and training is not None:
            formula = self.problem.formula if isinstance(training, OutputTraining) else None
            surrogate = FinalFits(training).surrogate(replace(outcome, formula=formula), analysis.space)
            outcome = replace(outcome, descriptions=surrogate.descriptions())
        return make_result(outcome, details, drawer)

    def _logged(self, analysis: Analysis, optimum: Optimum, probabilities: Array) -> Array:
        problem = self.laws.problem
        value = problem.costs(optimum.design[None])[0] + probabilities @ optimum.constraints.failure_costs
        row = [problem.sign * value, (probabilities / self.targets).max(), *problem.physical(optimum.design)]
        return self.logged(analysis, row, _figures([0, *row]))


def _figures(row: Any) -> str:
    return f"value {row[1]:.6g}   largest Pf / target {row[2]:.3g}"
