"""The aim of a quantile: at each step, the limit state is where the surrogate now puts it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.learning.loop import TOLD_TO_STOP
from otak.learning.run import Run
from otak.reliability import reasons
from otak.reliability.aims.inquiry import Answer, Finish, Inquiry, Turn
from otak.reliability.events.problem import Problem
from otak.reliability.results.quantile import AKQuantileResult, QuantileDetails
from otak.reliability.results.result import AKResult
from otak.reliability.sampling import estimator
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking, step
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.flags import HUGE, flags
from otak.reliability.surrogates.rounding import rounding_step
from otak.reliability.surrogates.training_set import clear_of_ties
from otak.runs.ledger import Ledger
from otak.storage.registry import saved_as

_BLOCK_SIZE = 5000
_MOST_BLOCKS = 400
_FARTHEST = 1e6  # spreads; a threshold at a flag itself would leave the other outputs no digits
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
        if state is None:
            known = _real(run.ledger)
            state = float(np.quantile(known, self.level)) if len(known) else 0.0
        return _beyond(problem, run, state)

    def decide(self, inquiry: Inquiry, problem: Problem, state: float | None) -> Turn:
        quantile = float(np.interp(self._tail, *self._tail_of(inquiry, problem, False)[:2]))
        now, move = step.decide(inquiry.situation(_beyond(problem, inquiry.run, quantile), is_as_before=False))
        if move.stop in reasons.CONVERGED and _is_among_flags(problem, inquiry.run, quantile):
            move = _just_beyond(now)
        return Turn(now, move, quantile)

    def conclude(
        self, inquiry: Inquiry, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        tails, values, variation = self._tail_of(inquiry, problem, reason not in TOLD_TO_STOP)
        values = _on_ties(values, _real(inquiry.run.ledger))
        quantile = float(np.interp(self._tail, tails, values))
        problem = _beyond(problem, inquiry.run, quantile)
        now = inquiry.situation(problem, is_as_before=False)
        conclusion, grid = finish(now, reason), np.minimum(self._tail * _FACTORS, 0.999)
        on_surrogate = conclusion.estimate.probability if conclusion.estimate else 0.0
        bounds = replace(conclusion.bounds, coefficient_of_variation=variation)
        if _is_among_flags(problem, inquiry.run, quantile):
            bounds = bounds.reaching(0.0, 1.0)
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
        real = _real(inquiry.run.ledger)
        centre, spread = (np.median(real), real.std() or 1.0) if len(real) else (0.0, 1.0)

        def depth(u: Array) -> Array:
            """The output on a scale that is positive, and least in the tail."""
            gaps = np.nan_to_num(surrogate.outputs(space.locate(u))[:, 0] - centre)
            return np.exp(np.arcsinh(sign * np.clip(gaps, -_FARTHEST * spread, _FARTHEST * spread) / spread))

        level = SubsetSimulation(1000, floor=20 * self._tail).descend(depth, space, rng)
        order = np.argsort(level.values)
        mixture = Mixture.fitted(
            level.u[order], level.weights[order] * (np.cumsum(level.weights[order]) <= 4 * self._tail) + 1e-300
        )
        tails, depths, variation = _by_importance(
            depth, mixture, space.ratios, self._tail, inquiry.variation / 2 if is_final else np.inf, rng
        )
        return tails, centre + sign * spread * np.sinh(np.log(depths)), variation


def _real(ledger: Ledger) -> Array:
    """Return the outputs that are no flags."""
    y = ledger.Y[ledger.usable]
    ordinary = np.unique(y[np.abs(y) < HUGE])
    return y[~flags(y, float(np.median(ordinary)))] if len(ordinary) else ordinary


def _is_among_flags(problem: Problem, run: Run, quantile: float) -> bool:
    """Tell whether the only runs beyond the quantile gave an infinity or a flag, which has no value to learn."""
    sign = problem.system.components[0].sign
    return (
        bool((sign * (run.ledger.Y[run.ledger.usable] - quantile) < 0).any())
        and not (sign * (_real(run.ledger) - quantile) <= 0).any()
    )


def _just_beyond(now: Situation) -> Move:
    """Run a point a little past the quantile, to see a real output there; give up if one that near was a flag."""
    beyond, ledger = estimator.failing_points(now.sample, 50), now.ledger
    margins = now.surrogate.mean(beyond)
    flagged = ledger.usable[:, 0] & ~np.isin(ledger.Y[:, 0], _real(ledger))
    seen = now.surrogate.central(now.space.at(ledger.X[flagged]))
    if not len(beyond) or seen[seen < 0].max(initial=-np.inf) > np.median(margins):
        return Move(stop=reasons.AMONG_FLAGS)
    picks = picking.new(now, picking.for_every_model(now, beyond[np.argsort(-margins)[[len(beyond) // 4]]]))
    return Move(picks, stop=None if picks else reasons.AMONG_FLAGS)


def _beyond(problem: Problem, run: Run, quantile: float) -> Problem:
    """Return the event that the output lies strictly beyond the quantile."""
    component = replace(problem.system.components[0], threshold=quantile)
    threshold = clear_of_ties(run.space, component, run.ledger, snaps=True)
    return problem.at(threshold, [threshold])


def _on_ties(values: Array, outputs: Array) -> Array:
    """Round the surrogate's values to an output that several runs gave, where they are all but that."""
    distinct, counts = np.unique(outputs, return_counts=True)
    for tie in distinct[counts > 1]:
        values = np.where(np.abs(values - tie) < 1e-4 * distinct.std(), tie, values)
    return values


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
