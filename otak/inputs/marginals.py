"""One input, as a map from its normal score."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otak._arguments import Array

REACH = 7.6  # in standard deviations; the probability beyond it, 1e-14, is lost in rounding
_KNOTS = np.linspace(-REACH, REACH, 8193)


class Marginal:
    """Maps a normal score to a value: by a table if that is faithful, since quantiles can be slow."""

    def __init__(self, distribution: ot.Distribution) -> None:
        self.distribution = distribution
        low, self.median, high = self.quantiles(np.array([-1.0, 0.0, 1.0]))
        self.scale = (high - low) / 2 or float(np.ptp(self.quantiles(np.array([-REACH, REACH])))) or 1.0
        self.is_normal = distribution.getImplementation().getClassName() == "Normal"
        self.is_continuous = distribution.isContinuous()
        bounds = distribution.getRange()
        self.lower = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -np.inf
        self.upper = bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else np.inf
        if distribution.isDiscrete():
            self._atoms = np.sort(np.ravel(distribution.getSupport()))
            self._steps = ndtri(np.ravel(distribution.computeCDF(self._atoms[:, None]))[:-1])

    def quantiles(self, z: Array) -> Array:
        """Return the exact values at these normal scores."""
        values = np.empty(len(z))
        for upper, side in ((False, z <= 0), (True, z > 0)):
            if side.any():
                values[side] = np.ravel(self.distribution.computeQuantile(ndtr(-np.abs(z[side])), upper))
        return values

    @cached_property
    def _table(self) -> Array | None:
        if not self.is_continuous:
            return None
        table = np.maximum.accumulate(self.quantiles(_KNOTS))
        rise = np.diff(table)
        # A gap in the support shows as one step far taller than its neighbours.
        jumps = rise[1:-1] > 5 * (rise[:-2] + rise[2:]) + 1e-9 * self.scale
        return None if (jumps & (np.abs(_KNOTS[1:-2]) < 6)).any() else np.column_stack([table[:-1], rise]).T.copy()

    def jumps(self) -> list[float]:
        """Return the scores where a discrete input leaves its median, or jumps after a long plateau."""
        if not self.distribution.isDiscrete():
            return []
        jumps = []
        for side in (-1, 1):
            steps = np.sort(side * self._steps[(side * self._steps >= 0) & (np.abs(self._steps) < REACH - 1)])
            jumps += (side * steps[np.diff(steps, prepend=-np.inf) > 1]).tolist()
        return jumps

    def __call__(self, z: Array) -> Array:
        if self.is_normal:
            return self.median + self.scale * z
        if self.distribution.isDiscrete():
            return self._atoms[np.searchsorted(self._steps, z)]
        if self._table is None:
            return self.quantiles(z)
        position = (z + REACH) * ((len(_KNOTS) - 1) / (2 * REACH))
        knot = np.minimum(position.astype(np.intp), len(_KNOTS) - 2)
        return self._table[0].take(knot) + (position - knot) * self._table[1].take(knot)
