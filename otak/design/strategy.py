"""One iteration of a design optimisation. Once the surrogate's optimum is found, the first of these steps moves:

1. explore: now and then, run a design elsewhere that may be better;
2. roughly learn the constraints that could decide at the optimum;
3. refine them, as a reliability analysis at that design would;
4. explore until no other design, near or far, is worth a run;
5. let the guard test each of them;
6. estimate each probability in full, and adjust the design to those estimates.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otak._arguments import Array
from otak.design import estimates, local_search
from otak.design.constraints import COST_TOLERANCE, Constraints
from otak.design.laws import NEARBY
from otak.design.local_search import NEAR_INDEX, Optimum
from otak.design.survey import Survey
from otak.kriging.models import CLASSICAL_U
from otak.kriging.selection import RECHOICE_GROWTH
from otak.learning.analysis import Pick
from otak.reliability import reasons
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.strategy import failed_runs, guard, iteration, precision, refinement
from otak.reliability.strategy.guard import missed_modes
from otak.reliability.strategy.situation import REFINEMENT, Draw, Move, Phase, Situation
from otak.reliability.surrogates.interface import RunState
from otak.runs.crashes import CrashZone

EXPLORATION = "exploration"


@dataclass(frozen=True, eq=False)
class Memory:
    """What an iteration leaves to the next: its ``design``, with the ``offsets`` and ``densities`` of its `Optimum`.

    ``spent`` and ``draws`` are as in `Situation`, and the guard's runs among them were made near the design
    ``guarded``. ``surveyed_at`` counts the runs when exploration last found nothing.
    """

    design: Array
    offsets: Array
    densities: Sequence[Mixture] = ()
    spent: dict[str, int] = field(default_factory=dict)
    draws: tuple[Draw, ...] = ()
    guarded: Array | None = None
    surveyed_at: int = 0


def first_memory(constraints: Constraints, spent: dict[str, int]) -> Memory:
    spread = constraints.problem.spread
    return Memory(spread[Survey.of(constraints, spread, spread[0]).ranking[0]], np.zeros(len(constraints)), spent=spent)


@dataclass(eq=False)
class Iteration:
    """`decide` leaves the ``best`` design here, with the ``memory`` to go on from, and any final ``estimates``."""

    constraints: Constraints
    memory: Memory
    estimates: estimates.Estimates | None = None

    def __post_init__(self) -> None:
        memory, self._analysis = self.memory, self.constraints.trained.analysis
        self._settle_on(local_search.search(self.constraints, memory.design, memory.offsets, memory.densities))

    def decide(self) -> Move:
        spent = Counter(self.memory.spent)
        is_due = len(self._analysis.ledger) >= RECHOICE_GROWTH * self.memory.surveyed_at
        if is_due and 2 * spent[EXPLORATION] <= spent[REFINEMENT] and (move := self._explore()):
            return move
        if move := self._learn() or (self._look_around() if is_due else None):
            return move
        if self._is_surely_infeasible:
            return self._look_around() or Move(stop=reasons.INFEASIBLE)
        return self._guard() or (None if is_due else self._look_around()) or self._confirm()

    def _look_around(self) -> Move | None:
        before = self.best
        if move := self._explore():
            return move
        return (None if self.best is before else self._learn() or self._guard()) or self._look_nearby()

    def _settle_on(self, best: Optimum) -> None:
        """Take this design as the best. The guard starts again if it is far from the one that was guarded."""
        self.best, memory = best, self.memory
        self._situations: dict[int, Situation] = {}
        vars(self).pop("_doubts", None)
        if memory.guarded is None or np.abs(best.design - memory.guarded).max() > 2 * NEARBY:
            spent = {name: count for name, count in memory.spent.items() if name not in guard.PROBES}
            memory = replace(memory, spent=spent, guarded=best.design)
        self.memory = replace(memory, design=best.design, offsets=best.offsets, densities=best.densities)

    @cached_property
    def _doubts(self) -> list[tuple[Array, Array]]:
        return _deciding_points(self.best)

    @property
    def _deviations(self) -> Array:
        """The standard deviation of each reliability index, if the errors along its limit state were all shared."""
        return np.array([np.sqrt(np.mean(doubts**2)) for _, doubts in self._doubts])

    @property
    def _deciding(self) -> list[int]:
        """The constraints that may be active or costly at the best design, the least known first."""
        best, deviations = self.best, self._deviations
        matters_from = self.constraints.ceiling_indices(best.value)
        may_matter = best.indices - CLASSICAL_U * deviations < matters_from + NEAR_INDEX
        return [index for index in np.argsort(-deviations).tolist() if may_matter[index]]

    @property
    def _is_surely_infeasible(self) -> bool:
        """Whether the nearest design falls clearly short, and enough runs were made to believe that."""
        hoped = self.best.indices + CLASSICAL_U * self._deviations + NEAR_INDEX
        has_tried = self.memory.spent.get(REFINEMENT, 0) > 2 * self.constraints.problem.dimension + 4
        return has_tried and bool((hoped < self.constraints.least_indices).any())

    def _learn(self) -> Move | None:
        if self._is_surely_infeasible:
            return None
        ledger, best, deviations = self._analysis.ledger, self.best, self._deviations
        vague = [
            index
            for index in self._deciding
            if deviations[index] > NEAR_INDEX
            or best.indices[index] < self.constraints.least_indices[index] - NEAR_INDEX
            or not best.lines[index].surrogate.has_seen(ledger, RunState.SAFE)
        ]
        if vague and (move := self._run(_in_turn([self._doubts[index] for index in vague]), REFINEMENT)):
            return move
        return self._fill([(index, (guard.probe_early, refinement.refine)) for index in self._deciding])

    def _explore(self) -> Move | None:
        """Search again from another start, and run what may beat the best design."""
        constraints, best = self.constraints, self.best
        survey = Survey.of(constraints, constraints.problem.spread, best.design)
        if (start := survey.other_start(best)) is not None:
            other = local_search.search(constraints, start, best.offsets)
            if other.merit < best.merit and np.abs(other.design - best.design).max() > NEARBY / 2:
                self._settle_on(other)
        count = self._analysis.settings.batch + 2  # some may have been run, or lie in the crash zone
        if self._may_explore and (move := self._run(survey.worth_running(self.best, count), EXPLORATION)):
            return move
        self.memory = replace(self.memory, surveyed_at=len(self._analysis.ledger))
        return None

    def _look_nearby(self) -> Move | None:
        """Run where the optimum would be if every margin were one standard deviation larger, if that saves enough."""
        best = self.best
        if not self._may_explore or not best.is_feasible:
            return None
        hopeful = replace(best, deviations=1.0)
        hopeful = replace(hopeful, offsets=best.offsets + best.indices - hopeful.indices)
        hopeful = local_search.improved(hopeful, 3 * NEARBY)
        if best.value - hopeful.value < COST_TOLERANCE * self.constraints.unit(best.value):
            return None
        doubts = _deciding_points(replace(hopeful, deviations=0.0, offsets=best.offsets))
        tight = np.flatnonzero(hopeful.indices < self.constraints.least_indices + NEAR_INDEX).tolist() or self._deciding
        return self._run(_in_turn(sorted((doubts[k] for k in tight), key=lambda one: -one[1].mean())), EXPLORATION)

    @property
    def _may_explore(self) -> bool:
        spent = Counter(self.memory.spent)
        return spent[EXPLORATION] < 2 * self.constraints.problem.dimension + 8 + spent[REFINEMENT] // 2

    def _guard(self) -> Move | None:
        """Guard the constraints that decide. Of the others, the rarest is searched for failure modes too.

        Every run tells of all the constraints, so that search serves for the rest.
        """
        work: list[tuple[int, Sequence[Phase]]] = [(index, [guard.probe]) for index in self._deciding]
        if others := [index for index in np.argsort(self.constraints.targets).tolist() if index not in self._deciding]:
            work.append((others[0], [lambda now: guard.probe(now, [missed_modes.NAME])]))
        return self._fill(work)

    def _confirm(self) -> Move:
        """Apply the stopping rule to all the constraints, and then on the whole samples of the adjusted design."""
        if move := self._fill([(index, [refinement.refine]) for index in range(len(self.constraints))]):
            return move
        self.estimates = estimates.adjusted(self.best)
        self._settle_on(self.estimates.optimum)
        self._situations = dict(enumerate(self.estimates.situations))
        phases = (refinement.refine_on_whole_sample, failed_runs.probe)
        move = self._fill([(index, phases) for index, now in self._situations.items() if now.estimate])
        return move or Move(stop=reasons.OPTIMUM if self.estimates.meet_targets else reasons.INFEASIBLE)

    def _fill(self, work: Sequence[tuple[int, Sequence[Phase]]]) -> Move | None:
        """Fill one batch from these constraints' phases."""
        picks: list[Pick] = []
        for index, phases in work:
            if (room := self._analysis.settings.batch - len({x.tobytes() for x, _ in picks})) <= 0:
                break
            if index not in self._situations:
                self._situations[index] = precision.with_enough_candidates(estimates.situation(self.best, index))
            now = replace(self._situations[index], spent=Counter(self.memory.spent), draws=self.memory.draws)
            now, move = iteration.batch(phases, replace(now, batch_size=room))
            if move and move.stop and not picks:
                return move
            self.memory = replace(self.memory, spent=dict(now.spent), draws=now.draws)
            picks += move.picks if move else []
        return Move(picks) if picks else None

    def _run(self, X: Array, purpose: str) -> Move | None:
        """Pick the first of these inputs that are new and outside the crash zone, up to a batch."""
        ledger, space = self._analysis.ledger, self._analysis.space
        X = X[~ledger.contains(X, space.scales, 0)]
        if len(X) and (crashed := ledger.crashed).any():
            finished = ledger.finished.any(axis=1) & ~crashed
            zone = CrashZone(*(space.at(ledger.X[rows]).standard for rows in (crashed, finished)))
            X = X[zone.depth(space.at(X).standard) >= 0]
        if not len(X := X[np.sort(np.unique(X, axis=0, return_index=True)[1])][: self._analysis.settings.batch]):
            return None
        self.memory = replace(self.memory, spent=dict(Counter(self.memory.spent) + Counter({purpose: len(X)})))
        return Move([(x, model) for x in X for model in range(ledger.models)])


def _deciding_points(optimum: Optimum) -> list[tuple[Array, Array]]:
    """Return each constraint's `Lines.deciding_points`, where its probability would be one that matters."""
    constraints = optimum.constraints
    matters_from = constraints.ceiling_indices(optimum.value)
    shifts = np.clip(optimum.indices, constraints.least_indices, np.maximum(matters_from, constraints.least_indices))
    return [
        lines.deciding_points(optimum.design, shift)
        for lines, shift in zip(optimum.lines, shifts - optimum.indices, strict=True)
    ]


def _in_turn(groups: Sequence[tuple[Array, Array]]) -> Array:
    """Return the most doubtful point of each group, then the second most doubtful of each, and so on."""
    ranks = np.concatenate([np.argsort(np.argsort(-doubts)) for _, doubts in groups])
    return np.vstack([X for X, _ in groups])[np.argsort(ranks, kind="stable")]
