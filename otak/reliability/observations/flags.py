"""Outputs that are far beyond all others, such as 1e30 for a collapse: they are no values of the response."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import Observations
from otak.reliability.events.system import Component

HUGE = 1e300  # stands for an infinite output that the user calls valid

# How many times farther from the threshold than the next output a flag is, and an outlier.
_FLAG_RATIO = 1e8
_OUTLIER_RATIO = 30.0


def are_flags(y: Array, threshold: float) -> Array:
    """Mark the outputs beyond a huge jump in the farther half of the distances, and those whose square overflows."""
    distances, largest = np.abs(y - threshold), np.sqrt(HUGE)
    distinct = np.unique(np.minimum(distances, largest))
    farther = distinct[max(1, len(distinct) // 2) :]
    jumps = np.flatnonzero(farther[1:] > _FLAG_RATIO * farther[:-1])
    return distances > (farther[jumps[0]] if len(jumps) else largest)


def read(data: Observations, component: Component, space: InputSpace) -> Observations:
    """A flag tells nothing of the response. Those on one side of the threshold count as one code."""
    flagged, y = are_flags(data.y, component.threshold), data.y.copy()
    if not flagged.any():
        return data
    for rows in (flagged & (y < component.threshold), flagged & (y > component.threshold)):
        y[rows] = min(y[rows], key=abs, default=0.0)
    return replace(data, y=y).with_intervals(flagged, -np.inf, np.inf, held_out=True)


def read_outlier(data: Observations, component: Component, space: InputSpace) -> Observations:
    """One value that stands far out is a code, or a heavy tail: it only says that the response is beyond the rest."""
    values = np.unique(data.y[~data.held_out])
    *rest, farthest = values[np.argsort(np.abs(values - component.threshold))].tolist()
    reach = abs(rest[-1] - component.threshold) if len(rest) > data.dimension + 2 else 0.0
    if not abs(farthest - component.threshold) > _OUTLIER_RATIO * reach > 0:
        return data
    levels = np.array([*rest, component.threshold, *component.others])
    if farthest > component.threshold:
        low, high = levels[levels < farthest].max(), np.inf
    else:
        low, high = -np.inf, levels[levels > farthest].min()
    return data.with_intervals(data.y == farthest, low, high, held_out=True)


def clipped(data: Observations) -> Observations:
    """Bring flags that could not be held out within the range of the other outputs, which they would drown."""
    assert data.threshold is not None
    flagged = are_flags(data.y, data.threshold)
    if not (rows := flagged & ~data.held_out).any():
        return data
    reach = np.abs(data.y[~flagged] - data.threshold).max(initial=0) or 1.0
    y = np.where(rows, data.threshold + np.sign(data.y - data.threshold) * reach, data.y)
    return replace(data, y=y).with_intervals(rows & (data.widths == 0), y, y)
