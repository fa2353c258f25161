"""The aim of a quantile: at each step, the limit state is where the surrogate now puts it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.learning.run import Run
from otak.reliability.aims.inquiry import Answer, Finish, Inquiry, Turn
from otak.reliability.events.problem import Problem
from otak.reliability.results.quantile import AKQuantileResult, QuantileDetails
from otak.reliability.results.result import AKResult
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import step
from otak.reliability.surrogates.training_set import rounding_step
from otak.storage.registry import saved_as

_BLOCK_SIZE = 5000
_MOST_BLOCKS = 400
_FACTORS = np.geomspace(1e-2, 1e3, 101)  # on the probability, for the quantiles that the interval may need


@saved_as("quantile aim")
@dataclass(frozen=True)
class Quantile:
    """The problem's event is the nearer tail, beyond a threshold that the state holds."""

    level: float
    tolerance: ClassVar[float] = 0.06
    result_class: ClassVar[type[AKResult]] = AKQuantileResult

    @property
    def _tail(self) -> float:
        return min(self.level, 1 - self.level)

    def identity(self) -> dict[str, Any]:
        return {"quantile level": self.level}

    def focus(self, problem: Problem, run: Run, state: float | None) -> Problem:
        known = run.ledger.Y[run.ledger.usable]
        threshold = state if state is not None else float(np.quantile(known, self.level)) if len(known) else 0.0
        return problem.at(threshold, [threshold])

    def decide(self, inquiry: Inquiry, problem: Problem, state: float | None) -> Turn:
        quantile = float(np.interp(self._tail, *self._tail_of(inquiry, problem, False)[:2]))
        now, move = step.decide(inquiry.situation(problem.at(quantile, [quantile]), is_as_before=False))
        return Turn(now, move, quantile)

    def conclude(
        self, inquiry: Inquiry, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        tails, values, variation = self._tail_of(inquiry, problem, True)
        quantile = float(np.interp(self._tail, tails, values))
        problem = problem.at(quantile, [quantile])
        now = inquiry.situation(problem, is_as_before=False)
        conclusion, grid = finish(now, reason), np.minimum(self._tail * _FACTORS, 0.999)
        on_surrogate = conclusion.estimate.probability if conclusion.estimate else 0.0
        bounds = replace(conclusion.bounds, coefficient_of_variation=variation)
        rounding = rounding_step(now.space, problem.system.components[0], now.ledger)
        return Answer(
            problem,
            now,
            conclusion,
            QuantileDetails(self.level, grid, np.interp(grid, tails, values), on_surrogate, bounds, rounding),
        )

    def unanswered(self) -> QuantileDetails:
        return QuantileDetails(self.level)

    def _tail_of(self, inquiry: Inquiry, problem: Problem, is_final: bool) -> tuple[Array, Array, float]:
        """Return rising tail probabilities, the surrogate's quantiles for them, and the sampling error at ours."""
        space, sign = inquiry.run.space, problem.system.components[0].sign
        rng, surrogate = inquiry.run.rng(15, len(inquiry.run.ledger)), inquiry.surrogate(problem)
        outputs = surrogate.outputs(space.locate(rng.standard_normal((100, space.dimension))))[:, 0]
        centre, spread = np.nanmedian(outputs), np.nanstd(outputs) or 1.0

        def depth(u: Array) -> Array:
            """The output on a scale that is positive, and least in the tail."""
            return np.exp(np.arcsinh(sign * np.nan_to_num(surrogate.outputs(space.locate(u))[:, 0] - centre) / spread))

        level = SubsetSimulation(1000, floor=20 * self._tail).descend(depth, space, rng)
        order = np.argsort(level.values)
        mixture = Mixture.fitted(
            level.u[order], level.weights[order] * (np.cumsum(level.weights[order]) <= 4 * self._tail) + 1e-300
        )
        tails, depths, variation = _by_importance(
            depth, mixture, space.ratios, self._tail, inquiry.variation / 2 if is_final else np.inf, rng
        )
        return tails, centre + sign * spread * np.sinh(np.log(depths)), variation


def _by_importance(
    depth: Callable[[Array], Array],
    mixture: Mixture,
    ratios: Callable[[Array], Array],
    tail: float,
    target: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    depths, weights, blocks = np.empty(0), np.empty(0), 1
    while True:
        for _ in range(blocks):
            poll()
            u, drawn = mixture.draw(_BLOCK_SIZE, rng)
            depths, weights = np.append(depths, depth(u)), np.append(weights, drawn * ratios(u))
        order = np.argsort(depths)
        tails = np.cumsum(weights[order]) / len(depths)
        beyond = weights[order][: max(1, int(np.searchsorted(tails, tail)))]
        variation = float(np.sqrt(np.maximum(beyond @ beyond / (beyond.sum() + 1e-150) ** 2 - 1 / len(depths), 0)))
        blocks = min(len(depths) // _BLOCK_SIZE, _MOST_BLOCKS - len(depths) // _BLOCK_SIZE)
        if variation <= target or blocks <= 0:
            return tails, depths[order], variation
