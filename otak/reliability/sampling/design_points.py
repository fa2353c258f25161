"""Design points of the surrogate: the locally most likely failing points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from otak._arguments import Array
from otak.kriging.kernels import DIFFERENCE_STEP
from otak.reliability.sampling.mixture import MOST_CENTRES
from otak.reliability.sampling.subset import Function

_NEGLIGIBLE_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Modes:
    """``centres`` (k, d) that cover the failure domain, with the (k,) ``shares`` of it that each holds.

    Most are design points. The others, not flagged in ``is_design_point``, cover what a curved
    limit state bends out of a design point's reach.
    """

    centres: Array
    shares: Array
    is_design_point: Array

    @property
    def design_points(self) -> Array:
        points = self.centres[self.is_design_point]
        return points[np.argsort(np.linalg.norm(points, axis=1))]


def find_modes(margin: Function, failing: Array) -> Modes:
    """Search from the likeliest of the equally weighted ``failing`` points that no centre covers yet."""
    centres: list[Array] = []
    shares: list[float] = []
    flags: list[bool] = []
    left = failing
    while len(left) > _NEGLIGIBLE_SHARE * len(failing) and len(centres) < MOST_CENTRES:
        start = left[np.linalg.norm(left, axis=1).argmin()]
        found = nearest_on_limit_state(margin, start)
        is_new = not any(covers(centre, found[None], 0.3)[0] for centre in centres)
        centre = found if is_new else start
        covered = covers(centre, left)
        centres.append(centre)
        shares.append(max(covered.sum(), 1) / len(failing))
        flags.append(is_new)
        left = left[~covered & (left != start).any(axis=1)]
    return Modes(np.array(centres), np.array(shares), np.array(flags))


def covers(centre: Array, u: Array, slack: float = 1.0) -> Array:
    """Flag the (m,) points that lie beyond the plane through ``centre``, or within ``slack`` of it."""
    radius = np.linalg.norm(centre)
    return u @ centre >= radius * (radius - slack)


def nearest_on_limit_state(margin: Function, start: Array) -> Array:
    """Return the point of {margin = 0} nearest the origin, from ``start``; ``start`` if the search fails."""
    offsets = DIFFERENCE_STEP * np.vstack([np.eye(len(start)), -np.eye(len(start))])

    def slope(u: Array) -> Array:
        return np.subtract(*np.split(margin(u + offsets), 2)) / (2 * DIFFERENCE_STEP)

    unit = np.linalg.norm(slope(start))
    if unit == 0:
        return start
    constraint = {"type": "eq", "fun": lambda u: margin(u[None]) / unit, "jac": lambda u: slope(u) / unit}
    options = {"maxiter": 40, "ftol": 1e-5}
    found = minimize(
        lambda u: (u @ u / 2, u), start, jac=True, constraints=constraint, method="SLSQP", options=options
    ).x
    return found if abs(margin(found[None])[0]) < 0.02 * unit else start
