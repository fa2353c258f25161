"""The probability constraints, as the trained surrogate sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.design.laws import Laws
from otak.design.problem import DesignProblem
from otak.reliability.aims.aim import TrainedModels
from otak.reliability.events.conditions import renumbered
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import Tree
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Complement, Surrogate

COST_TOLERANCE = 0.005  # the share of the cost that is not worth a run


@dataclass(frozen=True, eq=False)
class Constraints:
    """The union of all ``events``, the ``trees`` of its branches, and each one's ``targets`` and ``failure_costs``."""

    laws: Laws
    trained: TrainedModels
    events: Problem
    trees: Sequence[Tree]
    targets: Array
    failure_costs: Array

    def __len__(self) -> int:
        return len(self.trees)

    @property
    def problem(self) -> DesignProblem:
        return self.laws.problem

    @cached_property
    def least_indices(self) -> Array:
        """The reliability indices to aim at: each probability stays under its target by the surrogate's tolerance."""
        return -ndtri(self.targets / (1 + self.trained.tolerance))

    def values(self, designs: Array, indices: Array) -> Array:
        """Return the (m,) cost of designs with the expected cost of failure, from their (m, constraints) indices."""
        return self.problem.costs(designs) + ndtr(-indices) @ self.failure_costs

    def unit(self, value: float) -> float:
        """Return what differences of cost are compared with: the cost itself, unless that is near zero."""
        return max(abs(value), self.problem.cost_spread / 10)

    def least_probabilities(self, value: float) -> Array:
        """Return the probability from which each event matters: its target, or one that costs enough to be learnt."""
        costly = COST_TOLERANCE / self.trained.tolerance * self.unit(value) / (self.failure_costs + 1e-300)
        return np.minimum(self.targets, np.minimum(costly / 3, 1))

    def ceiling_indices(self, value: float) -> Array:
        """Return the reliability indices of the `least_probabilities`, above which the events do not matter."""
        return -ndtri(self.least_probabilities(value))

    def surrogate(self, index: int, design: Array) -> Surrogate:
        trained, event = self._alone[index]
        return trained.surrogate(event, self.laws.space(design))

    def situation(self, index: int, design: Array, least_probability: float) -> Situation:
        """Return the reliability analysis of one event at one design."""
        trained, event = self._alone[index]
        now = trained.situation(event, self.laws.space(design), is_as_before=False)
        return replace(now, least_probability=0.0 if isinstance(now.surrogate, Complement) else least_probability)

    @cached_property
    def _alone(self) -> list[tuple[TrainedModels, Problem]]:
        """Each event with the models of its own components."""
        found = []
        for tree in self.trees:
            kept, system = sorted(_leaves(tree)), self.events.system
            places = [kept.index(k) if k in kept else -1 for k in range(len(system.components))]
            own = replace(system, components=tuple(system.components[k] for k in kept), tree=renumbered(tree, places))
            event = replace(self.events, system=own)
            found.append((replace(self.trained, training=self.trained.training.of_components(kept, event)), event))
        return found


def _leaves(tree: Tree) -> set[int]:
    return {tree} if isinstance(tree, int) else set().union(*map(_leaves, tree[1]))
