"""A first-order look at designs all over the bounds, to find what a local search would not.

Each constraint is judged by its least margin on the sphere whose radius is its reliability index, as in the performance
measure approach (Tu, Choi and Park 1999).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak._interruption import poll
from otak.design.constraints import COST_TOLERANCE, Constraints
from otak.design.lines import STEP, descent
from otak.design.local_search import NEAR_INDEX, Optimum

_UNLIKELY = 0.05  # a chance that is not worth a run


@dataclass(frozen=True, eq=False)
class Survey:
    """The (n, constraints) ``indices`` of ``designs``, with their standard ``deviations``.

    ``points`` (n, constraints, d) are the standard normal ones where each was judged.
    """

    constraints: Constraints
    designs: Array
    indices: Array
    deviations: Array
    points: Array

    @classmethod
    def of(cls, constraints: Constraints, designs: Array, near: Array) -> Survey:
        """The inputs depend on one another as they do in the design ``near``."""
        columns = zip(*(_first_order(constraints, k, designs, near) for k in range(len(constraints))), strict=True)
        return cls(constraints, designs, *(np.stack(column, axis=1) for column in columns))

    @property
    def shortfalls(self) -> Array:
        return np.maximum(self.constraints.least_indices - self.indices, 0).max(axis=1)

    @property
    def values(self) -> Array:
        return self.constraints.values(self.designs, self.indices)

    @property
    def ranking(self) -> Array:
        """The designs from the best on: the feasible by their cost, then the others by their shortfall."""
        return np.lexsort([self.values, self.shortfalls])

    def other_start(self, best: Optimum) -> Array | None:
        """Return the best design from which a local search might not lead to ``best``, if there is one.

        It is better already, or the way to ``best`` passes designs that are worse than both ends (Ursem 1999).
        """
        rows, constraints = self.ranking[:8], self.constraints
        shares = np.linspace(0, 1, 6)[:, None]
        ways = Survey.of(
            constraints, np.vstack([d + shares * (best.design - d) for d in self.designs[rows]]), best.design
        )
        shortfalls, values = ways.shortfalls.reshape(len(rows), -1), ways.values.reshape(len(rows), -1)
        is_other = np.zeros(len(rows), dtype=bool)
        for table, margin in ((shortfalls, NEAR_INDEX), (values, COST_TOLERANCE * constraints.unit(best.value))):
            is_other |= table.max(axis=1) > np.maximum(table[:, 0], table[:, -1]) + margin
        is_other |= np.where(best.is_feasible, values[:, 0] < values[:, -1], shortfalls[:, 0] < shortfalls[:, -1]) & (
            shortfalls[:, 0] <= shortfalls[:, -1]
        )
        return np.asarray(self.designs[rows[is_other.argmax()]]) if is_other.any() else None

    def worth_running(self, best: Optimum, count: int) -> Array:
        """Return up to ``count`` inputs that would settle designs which may beat ``best``, the likeliest first.

        A design's promise is the share of the cost that it would save, times the chance that it is feasible. Its run
        is where its least certain constraint is decided.
        """
        constraints = self.constraints
        signed_u = (self.indices - constraints.least_indices) / self.deviations
        chances = ndtr(signed_u).prod(axis=1)
        hoped = constraints.values(self.designs, self.indices + self.deviations)
        savings = (best.value - hoped) / constraints.unit(best.value) if best.is_feasible else np.ones(len(chances))
        # A design that is sure to be feasible, at a known cost, is for a local search to judge.
        is_open = (chances < 1 - _UNLIKELY) | (self.values - hoped > savings * constraints.unit(best.value))
        promises = savings * chances * is_open * (chances > _UNLIKELY)
        inputs = [self.points[:0, 0]]
        for row in np.argsort(-promises)[: min(count, int((promises > COST_TOLERANCE).sum()))]:
            # The tables would put a discrete input between its values.
            space = constraints.laws.space(self.designs[row])
            inputs.append(space.locate(space.pulled_inside(self.points[row, [signed_u[row].argmin()]])).physical)
        return np.vstack(inputs)


def _first_order(constraints: Constraints, index: int, designs: Array, near: Array) -> tuple[Array, Array, Array]:
    """Return one constraint's indices, their deviations, and the points that decide, by the advanced mean value method.

    The point opposite to the first is tried too, for a margin that falls on both sides.
    """
    laws, surrogate, radius = constraints.laws, constraints.surrogate(index, near), constraints.least_indices[index]
    space, rows = laws.space(near), np.arange(len(designs))

    def inputs(u: Array) -> Array:
        return laws.inputs(designs, space.dependent(u.reshape(-1, space.dimension)).reshape(u.shape))

    def margins(X: Array) -> Array:
        poll()
        return np.clip(surrogate.central(space.at(X.reshape(-1, space.dimension))), -1e6, 1e6).reshape(X.shape[:2])

    points, beside = (
        [np.zeros((len(designs), space.dimension))],
        STEP * np.eye(1 + space.dimension, space.dimension, -1),
    )
    for _ in range(2):
        normals, slopes = descent(margins(inputs(points[-1][:, None] + beside)))
        points.append(radius * normals)
    tried = np.stack([*points, -points[1]] if radius > 0 else points[-1:], axis=1)
    worst = tried[rows, margins(inputs(tried)).argmin(axis=1)]
    found = surrogate.predict(space.at(inputs(worst[:, None])[:, 0]))
    deviations = np.maximum(found.std * np.sqrt(1 - found.noise_share) / slopes, 1e-9)
    return radius + np.clip(found.mean, -1e6, 1e6) / slopes, deviations, worst
