"""The best design near a given one: sequential quadratic programming on `Lines`, in a trust region."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from otak._arguments import Array
from otak._interruption import poll
from otak.design.constraints import Constraints
from otak.design.laws import NEARBY
from otak.design.lines import Lines
from otak.reliability.sampling.mixture import Mixture

NEAR_INDEX = 0.3  # a difference of reliability index that is worth a factor of 2 or 3
_LINES = 60
_ROUNDS, _SQP_ITERATIONS = 4, 10  # a search that is cut short goes on from there in the next iteration
_SHORTFALL_PENALTY = 20.0  # for each unit of reliability index; far more than that costs
_DIFFERENCE = 1e-4  # of a variable's range


@dataclass(frozen=True, eq=False)
class Optimum:
    """A ``design``, and each constraint's ``lines`` from near it.

    Its margins are moved by ``deviations``, and ``offsets`` are what better estimates add to the indices of the lines.
    """

    constraints: Constraints
    design: Array
    lines: Sequence[Lines]
    offsets: Array
    deviations: float = 0.0

    def indices_at(self, designs: Array) -> Array:
        """Return the (m, constraints) reliability indices of designs."""
        poll()
        return np.column_stack([lines.indices(designs, self.deviations) for lines in self.lines]) + self.offsets

    @cached_property
    def indices(self) -> Array:
        return self.indices_at(self.design[None])[0]

    @cached_property
    def value(self) -> float:
        return float(self.constraints.values(self.design[None], self.indices[None])[0])

    @property
    def shortfall(self) -> float:
        """How much the worst constraint lacks of its reliability index."""
        return float(max(0.0, (self.constraints.least_indices - self.indices).max()))

    @property
    def is_feasible(self) -> bool:
        return self.shortfall < NEAR_INDEX / 100

    @property
    def merit(self) -> tuple[float, float]:
        """Less is better: any feasible design beats any other."""
        return 0.0 if self.is_feasible else self.shortfall, self.value

    @property
    def densities(self) -> tuple[Mixture, ...]:
        return tuple(lines.density for lines in self.lines)


def search(
    constraints: Constraints,
    start: Array,
    offsets: Array,
    densities: Sequence[Mixture] = (),
    deviations: float = 0.0,
    effort: int = 1,
) -> Optimum:
    """Draw lines, optimise on them, and go on until the design stays where they hold.

    The trust region is halved whenever a step turns back on the one before. ``effort`` multiplies the lines and the
    iterations.
    """
    design, radius, last_step = start, 0.5, np.zeros(len(start))
    for _ in range(_ROUNDS * effort):
        floors = constraints.least_probabilities(constraints.problem.costs(design[None])[0]) / 10
        lines = [
            Lines.drawn(
                constraints.surrogate(index, design),
                constraints.laws,
                design,
                floor,
                densities[index] if densities else None,
                _LINES * effort,
                constraints.trained.analysis.seed or 0,  # the same numbers each time keep the design from jittering
            )
            for index, floor in enumerate(floors)
        ]
        here = Optimum(constraints, design, lines, offsets, deviations)
        best = improved(here, radius, effort)
        step, matter = best.design - design, np.minimum(here.indices, best.indices) < constraints.least_indices + 1
        if (
            np.abs(step).max() < min(NEARBY, radius) / 2
            and (np.abs(best.indices - here.indices)[matter] < NEAR_INDEX).all()
        ):
            break
        radius /= 2 if step @ last_step < 0 else 1
        design, densities, last_step = best.design, best.densities, step
    return best


def improved(start: Optimum, radius: float = NEARBY, effort: int = 1) -> Optimum:
    """Minimise cost + penalty × shortfall, with each index at least its aim less the shortfall.

    So there is a solution even if no design is feasible: the one that comes nearest.
    """
    constraints, problem = start.constraints, start.constraints.problem
    least_cost, upper = problem.costs(problem.spread).min(), np.array(problem.box)[:, 1]

    def objective(values: Array) -> Array:
        return np.arcsinh((values - least_cost) / problem.cost_spread)  # the cost of failure spans many decades

    def table(designs: Array) -> Array:
        """Return a row for each design: its objective, then its indices."""
        indices = start.indices_at(designs)
        return np.column_stack([objective(constraints.values(designs, indices)), indices])

    @lru_cache(2)
    def values(*design: float) -> Array:
        return np.asarray(table(np.array([design]))[0])

    @lru_cache(2)
    def derivatives(*design: float) -> Array:
        steps = np.where(np.array(design) > 0.5, -_DIFFERENCE, _DIFFERENCE)
        return np.asarray((table(design + np.diag(steps)) - values(*design)) / steps[:, None])

    # A point is a design, and then the shortfall.
    reliability = {
        "type": "ineq",
        "fun": lambda point: values(*point[:-1])[1:] - constraints.least_indices + point[-1],
        "jac": lambda point: np.column_stack([derivatives(*point[:-1])[:, 1:].T, np.ones(len(constraints))]),
    }
    lows, highs = np.maximum(start.design - radius, 0), np.minimum(start.design + radius, upper)
    found = minimize(
        lambda point: values(*point[:-1])[0] + _SHORTFALL_PENALTY * point[-1],
        np.append(start.design, start.shortfall),
        jac=lambda point: np.append(derivatives(*point[:-1])[:, 0], _SHORTFALL_PENALTY),
        method="SLSQP",
        bounds=[*zip(lows, highs, strict=True), (0, None)],
        constraints=[reliability, *problem.constraints],
        options={"maxiter": _SQP_ITERATIONS * effort, "ftol": 1e-3 / effort**2},
    ).x[:-1]
    design = problem.nearest_admissible(np.clip(np.nan_to_num(found), lows, highs))
    ends = [start] if design is None else [replace(start, design=design), start]
    best = min(ends, key=lambda end: objective(np.array(end.value)) + _SHORTFALL_PENALTY * end.shortfall)
    # A long step that was no gain does not show that the start is an optimum: a shorter one may gain.
    length = np.abs(found - start.design).max()
    return improved(start, min(length, radius) / 4, effort) if best is start and length > NEARBY / 10 else best
