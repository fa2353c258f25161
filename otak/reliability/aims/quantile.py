"""The aim of a quantile: at each iteration, the limit state is where the surrogate now puts it.

An output may have *atoms*, values with a probability of their own: whole numbers, rounded values, a cap. An atom q is
the upper quantile for the tail probability p if P[Y > q] ≤ p < P[Y ≥ q]. So there is then a limit state at each edge of
it, and each need only be learnt well enough to tell which side of p its probability is on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.models import PLAUSIBLE
from otak.learning.analysis import Analysis
from otak.learning.loop import TOLD_TO_STOP
from otak.reliability import observations, reasons
from otak.reliability.aims.aim import AimDecision, Answer, Finish, TrainedModels
from otak.reliability.events.problem import Problem
from otak.reliability.observations.flags import HUGE, are_flags
from otak.reliability.results.quantile import AKQuantileResult, QuantileDetails
from otak.reliability.results.result import AKResult
from otak.reliability.sampling import estimator
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import iteration, picking
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Complement
from otak.runs.ledger import Ledger

_FARTHEST = 1e6  # spreads; a threshold at a flag itself would leave the other outputs no digits
_FACTORS = np.geomspace(1e-2, 1e3, 101)  # on the probability, for the quantiles that the interval may need


@dataclass(frozen=True, eq=False)
class _Tail:
    """A sample of the surrogate's outputs, from the far end: ``values``, and the ``probabilities`` of going so far.

    ``variation`` is the sampling error of the probability beyond the quantile.
    """

    probabilities: Array
    values: Array
    are_atoms: Array
    variation: float

    def index_at(self, probability: float) -> int:
        return min(int(np.searchsorted(self.probabilities, probability)), len(self.values) - 1)

    def table(self, probabilities: Array) -> tuple[Array, Array]:
        """Return the quantile function at these probabilities, and on both sides of its steps between them."""
        is_step = (np.diff(self.values) != 0) & (self.are_atoms[:-1] | self.are_atoms[1:])
        steps = np.flatnonzero(is_step & (probabilities[0] < self.probabilities[:-1]))
        steps = steps[:: 1 + len(steps) // 1000]  # so many are as good as a slope
        at = np.concatenate([probabilities, self.probabilities[steps], self.probabilities[steps]])
        rows = np.concatenate([[self.index_at(one) for one in probabilities], steps, steps + 1])
        order = np.lexsort([rows, at])
        return at[order], self.values[rows[order]]


@dataclass(frozen=True)
class Quantile:
    """The problem's event is the nearer tail. The state is the quantile as the last iteration had it."""

    level: float
    tolerance: ClassVar[float] = 0.06
    result_class: ClassVar[type[AKResult]] = AKQuantileResult

    @property
    def _probability(self) -> float:
        return min(self.level, 1 - self.level)

    def identity(self) -> dict[str, Any]:
        return {"quantile level": self.level}

    def focus(self, problem: Problem, analysis: Analysis, state: float | None) -> Problem:
        known = _real_outputs(analysis.ledger)
        if state is None:
            state = float(np.quantile(known, self.level, method="nearest")) if len(known) else 0.0
        # If no run has passed it, it may be a cap, which is learnt from within.
        return _edge(problem, analysis, state, is_outer=bool((_sign(problem) * (known - state) < 0).any()))

    def decide(self, trained: TrainedModels, problem: Problem, state: float | None) -> AimDecision:
        tail = self._sample_tail(trained, problem, is_final=False)
        quantile, edges = self._limit_states(tail, problem, trained.analysis)
        for edge in edges:
            now, move = iteration.decide(self._situation(trained, edge, tail))
            if move.stop not in reasons.CONVERGED:
                return AimDecision(now, move, quantile)
        if _is_among_flags(problem, trained.analysis, quantile):
            move = _just_beyond(now)
        elif tail.values[0] == quantile:
            move = _deep_in_the_cap(now, self._probability) or move
        return AimDecision(now, move, quantile)

    def conclude(
        self, trained: TrainedModels, problem: Problem, state: Any, reason: str, findings: Any, finish: Finish
    ) -> Answer:
        tail = self._sample_tail(trained, problem, is_final=reason not in TOLD_TO_STOP)
        quantile, (edge, *_) = self._limit_states(tail, problem, trained.analysis)
        now = self._situation(trained, edge, tail)
        conclusion = finish(now, reason)
        on_surrogate = conclusion.estimate.probability if conclusion.estimate else 0.0
        bounds = replace(conclusion.bounds, coefficient_of_variation=tail.variation)
        if _is_among_flags(problem, trained.analysis, quantile):
            bounds = bounds.reaching(0.0, 1.0)
        table = tail.table(np.minimum(self._probability * _FACTORS, 0.999))
        return Answer(edge, now, conclusion, QuantileDetails(self.level, *table, on_surrogate, bounds))

    def unanswered(self) -> QuantileDetails:
        return QuantileDetails(self.level)

    def _limit_states(self, tail: _Tail, problem: Problem, analysis: Analysis) -> tuple[float, list[Problem]]:
        """Return the surrogate's quantile, and its edges that have outputs on both sides, the closest call first."""
        index = tail.index_at(self._probability)
        quantile = float(tail.values[index])
        if not tail.are_atoms[index]:
            return quantile, [problem.at(quantile, [quantile])]
        edges = [_edge(problem, analysis, quantile, end == 0) for end in (0, -1) if tail.values[end] != quantile]
        edges.sort(key=lambda edge: self._distance(tail, edge))
        return quantile, edges or [_edge(problem, analysis, quantile, is_outer=True)]

    def _distance(self, tail: _Tail, edge: Problem) -> float:
        """Return how far the probability beyond an edge is from that of the quantile, on a log scale."""
        beyond = int((edge.system.components[0].margin(tail.values) < 0).sum())
        return abs(float(np.log(max(tail.probabilities[beyond - 1], 1e-300) / self._probability))) if beyond else 0.0

    def _situation(self, trained: TrainedModels, edge: Problem, tail: _Tail) -> Situation:
        now = trained.situation(edge, is_as_before=False)
        if not tail.are_atoms[tail.index_at(self._probability)]:
            return now
        return replace(now, tolerance=max(now.tolerance, self._distance(tail, edge) / PLAUSIBLE))

    def _sample_tail(self, trained: TrainedModels, problem: Problem, is_final: bool) -> _Tail:
        """Find the tail by subset simulation, then sample it by importance."""
        analysis, sign = trained.analysis, _sign(problem)
        rng, surrogate, real = (
            analysis.rng(15, len(analysis.ledger)),
            trained.surrogate(problem),
            _real_outputs(analysis.ledger),
        )
        centre, spread = (np.median(real), real.std() or 1.0) if len(real) else (0.0, 1.0)

        def outputs(u: Array) -> Array:
            predicted = np.nan_to_num(surrogate.outputs(analysis.space.locate(u))[:, 0], nan=centre)
            return np.clip(predicted, centre - _FARTHEST * spread, centre + _FARTHEST * spread)

        level = SubsetSimulation(1000, floor=20 * self._probability).descend(
            lambda u: _positive(sign * (outputs(u) - centre) / spread), analysis.space, rng
        )
        order = np.argsort(level.values)
        is_in_tail = np.cumsum(level.weights[order]) <= 4 * self._probability
        mixture = Mixture.fitted(level.u[order], level.weights[order] * is_in_tail + 1e-300)
        target = trained.variation / 2 if is_final else np.inf
        probabilities, values, variation = _by_importance(
            lambda u: sign * outputs(u), mixture, analysis.space.ratios, self._probability, target, rng
        )
        near = replace(
            problem.system.components[0], threshold=sign * np.interp(self._probability, probabilities, values)
        )
        return _Tail(
            probabilities, *observations.nearest_atoms(analysis.space, near, analysis.ledger, sign * values), variation
        )


def _sign(problem: Problem) -> float:
    return problem.system.components[0].sign


def _positive(values: Array) -> Array:
    """Map values to positive ones in the same order, so that subset simulation goes on down to its floor."""
    return np.exp(np.arcsinh(values))


def _edge(problem: Problem, analysis: Analysis, quantile: float, is_outer: bool) -> Problem:
    """Return the event that the output lies beyond the quantile: strictly for the outer edge, else at it too."""
    component = problem.system.components[0]
    component = replace(component, threshold=quantile, operator=component.operator + ("" if is_outer else "OrEqual"))
    threshold = observations.response_threshold(analysis.space, component, analysis.ledger)
    return problem.at(threshold, [threshold])


def _real_outputs(ledger: Ledger) -> Array:
    """Return the outputs that are no flags."""
    y = ledger.Y[ledger.usable]
    ordinary = np.unique(y[np.abs(y) < HUGE])
    return y[~are_flags(y, float(np.median(ordinary)))] if len(ordinary) else ordinary


def _is_among_flags(problem: Problem, analysis: Analysis, quantile: float) -> bool:
    """Tell whether the only runs beyond the quantile gave an infinity or a flag, which has no value to learn."""
    sign = _sign(problem)
    return (
        bool((sign * (analysis.ledger.Y[analysis.ledger.usable] - quantile) < 0).any())
        and not (sign * (_real_outputs(analysis.ledger) - quantile) <= 0).any()
    )


def _just_beyond(now: Situation) -> Move:
    """Run a point a little past the quantile, to see a real output there; give up if one that near was a flag."""
    beyond, ledger = estimator.failing_points(now.sample, 50), now.ledger
    margins = now.surrogate.mean(beyond)
    flagged = ledger.usable[:, 0] & ~np.isin(ledger.Y[:, 0], _real_outputs(ledger))
    seen = now.surrogate.central(now.space.at(ledger.X[flagged]))
    if not len(beyond) or seen[seen < 0].max(initial=-np.inf) > np.median(margins):
        return Move(stop=reasons.AMONG_FLAGS)
    picks = picking.new(now, picking.for_every_model(now, beyond[np.argsort(-margins)[[len(beyond) // 4]]]))
    return Move(picks, stop=None if picks else reasons.AMONG_FLAGS)


def _deep_in_the_cap(now: Situation, probability: float) -> Move | None:
    """See a run as far out as the quantile: the greatest output so far may be a ledge, from which it goes on."""
    surrogate = now.surrogate.other if isinstance(now.surrogate, Complement) else now.surrogate
    level = SubsetSimulation(1000, floor=probability).descend(
        lambda u: _positive(surrogate.mean(u)), now.space, now.context.rng(18)
    )
    if _positive(surrogate.central(now.space.at(now.ledger.X))).min() <= level.values.max():
        return None
    typical = level.u[[np.argsort(level.values)[len(level.u) // 2]]]
    return Move(picks) if (picks := picking.new(now, picking.for_every_model(now, typical))) else None


def _by_importance(
    function: Callable[[Array], Array],
    mixture: Mixture,
    ratios: Callable[[Array], Array],
    probability: float,
    target: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    """Return a sample's distribution function, its sorted values, and the coefficient of variation at ``probability``.

    The sample is doubled until that is within ``target``.
    """
    values, weights = np.empty(0), np.empty(0)
    while True:
        for _ in range(max(1, len(values) // estimator.BLOCK_SIZE)):
            poll()
            u, drawn = mixture.draw(estimator.BLOCK_SIZE, rng)
            values, weights = np.append(values, function(u)), np.append(weights, drawn * ratios(u))
        order = np.argsort(values, kind="stable")
        probabilities = np.cumsum(weights[order]) / len(values)
        beyond = weights[order][: max(1, int(np.searchsorted(probabilities, probability)))]
        variation = float(np.sqrt(np.maximum(beyond @ beyond / (beyond.sum() + 1e-150) ** 2 - 1 / len(values), 0)))
        if variation <= target or 20 * len(values) > estimator.MAX_SAMPLE_SIZE:
            return probabilities, values[order], variation
