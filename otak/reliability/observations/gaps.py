"""An output that jumps at the threshold, or is only pass or fail: a run then tells its side and no more."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import Observations
from otak.reliability.events.system import Component

_GAP = 10  # times the distance from the threshold at which a continuous output would have its nearest run


def read(data: Observations, component: Component, space: InputSpace) -> Observations:
    """Read sides if there are only two outputs, or those on one side keep away from the threshold.

    Learning sends runs to the threshold, so the nearest of n on one side should be within median / n of it.
    """
    assert data.threshold is not None
    values = data.fitted
    is_above = values.y > data.threshold
    if component.others or is_above.all() or not is_above.any() or values.are_sides:
        return data
    distances = values.low[is_above] - data.threshold, data.threshold - values.high[~is_above]
    has_gap = len(np.unique(values.y)) == 2 or any(len(one) * one.min() > _GAP * np.median(one) for one in distances)
    return data.as_sides(data.y > data.threshold) if has_gap else data


def width_at_threshold(y: Array, component: Component) -> float:
    """Return the gap that the outputs leave about the threshold, if runs pile up at one of its ends; else 0."""
    is_above = component.is_above(y)
    ends = y[~is_above].max(initial=-np.inf), y[is_above].min(initial=np.inf)
    return ends[1] - ends[0] if np.isfinite(ends).all() and (y[:, None] == ends).sum(axis=0).max() > 2 else 0.0
