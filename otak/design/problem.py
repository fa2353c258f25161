"""The cheap side of a design problem: its cost, bounds and own constraints. Designs here are in the unit cube."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.optimize import minimize
from scipy.stats import qmc

from otak._arguments import Array, as_sample

_SPREAD_SIZE = 256  # designs that stand for all
_SLACK = 1e-7  # of a constraint's spread: how well the problem's own constraints are met


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """An ``ot.OptimizationProblem`` with finite bounds and continuous variables."""

    given: ot.OptimizationProblem

    @classmethod
    def checked(cls, given: Any) -> DesignProblem:
        """Refuse a problem that cannot be solved, whatever the model."""
        if not isinstance(given, ot.OptimizationProblem | ot.OptimizationProblemImplementation):
            raise TypeError(f"Expected an ot.OptimizationProblem, got {type(given).__name__}.")
        given = ot.OptimizationProblem(given)
        if given.getObjective().getOutputDimension() != 1:
            raise ValueError("The cost must have one output: weigh several objectives into one.")
        if not given.isContinuous():
            raise ValueError("Integer and binary variables are not supported: solve one problem for each value.")
        bounds = given.getBounds()
        is_finite = given.hasBounds() and all(bounds.getFiniteLowerBound()) and all(bounds.getFiniteUpperBound())
        if not is_finite or not np.isfinite([bounds.getLowerBound(), bounds.getUpperBound()]).all():
            raise ValueError("Every design variable needs finite bounds: give them with problem.setBounds.")
        problem = cls(given)
        if (problem.widths < 0).any() or not problem.widths.any():
            raise ValueError("The bounds leave no design to choose: put each lower bound below its upper bound.")
        if not len(problem.spread):
            raise ValueError("No design within the bounds was found to meet the problem's own constraints.")
        if not np.isfinite(costs := problem.costs(problem.spread)).all():
            design = problem.physical(problem.spread[~np.isfinite(costs)][0])
            raise ValueError(f"The cost is NaN or infinite at {design.tolist()}: narrow the bounds.")
        return problem

    @cached_property
    def lower(self) -> Array:
        return np.array(self.given.getBounds().getLowerBound())

    @cached_property
    def upper(self) -> Array:
        return np.array(self.given.getBounds().getUpperBound())

    @property
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def names(self) -> list[str]:
        return list(self.given.getObjective().getInputDescription())

    @property
    def sign(self) -> float:
        """The factor that makes the objective a cost."""
        return 1.0 if self.given.isMinimization() else -1.0

    @property
    def box(self) -> list[tuple[float, float]]:
        """The bounds in the unit cube. A variable whose own bounds are equal stays at 0."""
        return [(0.0, float(width > 0)) for width in self.widths]

    def physical(self, designs: Array) -> Array:
        return np.clip(self.lower + designs * self.widths, self.lower, self.upper)

    def costs(self, designs: Array) -> Array:
        """Return the (m,) objective of (m, variables) designs, with the sign of a cost."""
        return self.sign * self._values(self.given.getObjective(), designs)[:, 0]

    @cached_property
    def cost_spread(self) -> float:
        """A typical difference of cost between two designs."""
        return _spreads(self.costs(self.spread)[:, None])[0]

    @cached_property
    def constraints(self) -> list[dict[str, Any]]:
        """The problem's own constraints as SciPy takes them, scaled. They read the first entries of a longer point."""
        found = []
        for kind, is_there, getter in (
            ("ineq", self.given.hasInequalityConstraint(), self.given.getInequalityConstraint),
            ("eq", self.given.hasEqualityConstraint(), self.given.getEqualityConstraint),
        ):
            if is_there:
                function = getter()
                arguments = function, _spreads(self._values(function, self._sobol)), _SLACK * (kind == "ineq")
                found.append({"type": kind, "fun": self._scaled, "args": arguments})
        return found

    def admits(self, design: Array) -> bool:
        """Tell whether a design meets the problem's own constraints."""
        values = ((one["type"], one["fun"](design, *one["args"])) for one in self.constraints)
        return all((value >= -_SLACK if kind == "ineq" else np.abs(value) <= _SLACK).all() for kind, value in values)

    def nearest_admissible(self, design: Array) -> Array | None:
        """Return the nearest design that meets the problem's own constraints; None if a search finds none."""
        if self.admits(design):
            return design
        found = minimize(
            lambda other: ((other - design) @ (other - design), 2 * (other - design)),
            design,
            jac=True,
            method="SLSQP",
            bounds=self.box,
            constraints=self.constraints,
            options={"ftol": _SLACK / 100, "maxiter": 40},
        ).x
        return np.asarray(found) if self.admits(found) else None

    @cached_property
    def spread(self) -> Array:
        """Admissible designs that are spread over all those: a Sobol' sequence, so any first few are spread too."""
        moved = [design for design in map(self.nearest_admissible, self._sobol) if design is not None]
        return np.reshape(moved, (-1, self.dimension))

    @cached_property
    def _sobol(self) -> Array:
        """It is not scrambled, so that a saved analysis finds the same designs under another SciPy."""
        points = qmc.Sobol(self.dimension, scramble=False).random(_SPREAD_SIZE) + 0.5 / _SPREAD_SIZE
        return np.roll(points, -1, axis=0) * (self.widths > 0)  # the centre first, and the corner last

    def _values(self, function: ot.Function, designs: Array) -> Array:
        return np.array(function(as_sample(self.physical(designs))))

    def _scaled(self, point: Array, function: ot.Function, spreads: Array, slack: float) -> Array:
        return np.asarray(self._values(function, point[None, : self.dimension])[0] / spreads - slack)


def _spreads(values: Array) -> Array:
    """Return each column's interquartile range, or 1 where it has none."""
    ranges = np.subtract(*np.quantile(np.nan_to_num(values), [0.75, 0.25], axis=0))
    return np.where(ranges > 0, ranges, 1.0)
