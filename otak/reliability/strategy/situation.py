"""What a phase is given, and what it returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.learning.analysis import Pick
from otak.learning.functions import LearningFunction
from otak.reliability.events.system import System
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.estimator import Estimate, draw, fitted_mixture
from otak.reliability.sampling.population import Population
from otak.reliability.sampling.samplers import Context, Sampler, State
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import RunState, Surrogate
from otak.runs.crashes import CrashZone
from otak.runs.ledger import Ledger

REFINEMENT = "refinement"  # its key in `Situation.spent`
_EASY_RUNS = 10  # of refinement


@dataclass(frozen=True, eq=False)
class Draw:
    """A physical point ``x``, drawn at random at this ``rank`` for the ``sought`` state of the ``system``.

    ``probability`` is what the surrogate then gave that state.
    """

    x: Array
    rank: float
    probability: float
    system: System
    sought: int


@dataclass(frozen=True, eq=False)
class Move:
    """Points to evaluate, or why to stop. ``spent`` and ``draws`` are added to those of the `Situation`."""

    picks: Sequence[Pick] = ()
    spent: Mapping[str, int] = field(default_factory=dict)
    stop: str | None = None
    draws: Sequence[Draw] = ()


class Rule(Protocol):
    """A stopping rule. ``reason`` is given once it holds; the guard runs before that if it is ``guarded``.

    A ``calibrated`` rule wants the standard deviation corrected by the errors that runs have shown.
    """

    reason: str
    guarded: bool
    calibrated: bool

    def criterion(self, function: LearningFunction, now: Situation) -> LearningFunction:
        """Return what picks points when ``function`` is asked for."""

    def keeps_population(self, now: Situation) -> bool:
        """Tell whether points must come from the population, even if it shows little or no failure."""

    def is_met(self, now: Situation) -> bool:
        """Tell whether the surrogate is good enough on the iteration's candidates."""

    def is_confirmed(self, now: Situation, estimate: Estimate) -> bool:
        """Tell whether it is so on the whole simulation sample too."""


@dataclass(frozen=True, eq=False)
class Situation:
    """All that one iteration knows. ``sample`` holds its candidates, and ``state`` what the sampler keeps of them.

    ``spent`` counts the runs picked so far by purpose, and ``draws`` lists the random ones: that is all that phases
    remember. ``estimate`` is that of the whole simulation sample, once a stop is in sight. If the probability is under
    ``least_probability``, errors count relative to that. The event ``is_steady`` if it is the same at every iteration.
    """

    ledger: Ledger
    system: System
    sampler: Sampler
    context: Context
    rule: Rule
    function: LearningFunction
    batch_size: int
    tolerance: float
    acceptable_variation: float
    sample: Candidates
    state: State = None
    spent: Counter[str] = field(default_factory=Counter)
    draws: tuple[Draw, ...] = ()
    estimate: Estimate | None = None
    least_probability: float = 0.0
    is_steady: bool = False

    @property
    def surrogate(self) -> Surrogate:
        return self.context.surrogate

    @property
    def space(self) -> InputSpace:
        return self.surrogate.space

    @property
    def population(self) -> Population | None:
        return self.state if isinstance(self.state, Population) else None

    @property
    def has_seen_failure(self) -> bool:
        return self.surrogate.has_seen(self.ledger, RunState.FAILING)

    @property
    def hard_runs(self) -> int:
        """The runs of refinement beyond the few that an easy model takes."""
        return max(0, self.spent[REFINEMENT] - _EASY_RUNS)

    @property
    def extra_guard_runs(self) -> int:
        """One for every two runs of refinement, or for each if the output hides modes in different units.

        A model that was hard to learn is likelier to hide something, and testing it adds less to its cost.
        """
        return self.spent[REFINEMENT] // (1 if self.surrogate.has_unlike_modes else 2)

    @cached_property
    def resampled(self) -> Candidates:
        """The candidates, drawn again by importance sampling if they are chains: those scatter by some 20 % on Pf."""
        sample = self.sample
        if not sample.sampling_variation or not sample.probability:
            return sample
        drawn = draw(self.surrogate, fitted_mixture([sample]), len(sample.u), self.context.rng(10))
        return drawn if drawn.probability > sample.probability / 4 else sample

    @cached_property
    def unknown(self) -> Array:
        """Flag the (n,) crashed runs that leave the state of the system unknown."""
        return self.surrogate.unknown(self.ledger)

    @cached_property
    def crash_zone(self) -> CrashZone:
        crashed = self.ledger.X[self.unknown]
        finished = self.ledger.X[self.ledger.finished.any(axis=1) & ~self.unknown] if len(crashed) else crashed
        return CrashZone(self.space.at(crashed).standard, self.space.at(finished).standard)

    @cached_property
    def undecided(self) -> Candidates:
        """A sample of the crash zone, with the signed U that the surrogate extrapolates there."""
        if not self.crash_zone:
            return Candidates(np.empty((0, self.space.dimension)), np.empty(0), np.empty(0))

        def depth(u: Array) -> Array:
            return self.crash_zone.depth(self.space.locate(u).standard, at_its_widest=True)

        level = SubsetSimulation(4000).descend(depth, self.space, self.context.rng(5))
        return Candidates(level.u, level.weights, self.surrogate.signed_u(level.u)).where(level.inside)


# A phase makes a move, or passes by returning None.
Phase = Callable[[Situation], Move | None]
