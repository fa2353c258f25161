"""A value that a continuous model returns again and again: a cap, a floor, or a code such as −999."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import PHYSICAL, SLIGHT, Observations
from otak.reliability.events.system import Component
from otak.runs.crashes import NEXT_DOOR

_MOST_PLATEAUS = 2  # where more values repeat, the output is discrete or the design symmetric


def read(data: Observations, component: Component, space: InputSpace) -> Observations:
    """A greatest or a least value that repeats says that the response lies beyond it.

    One amid the others is held out too, and counts as a value for as long as the fit of the others bears it out.
    """
    values, counts = np.unique(data.y[~data.held_out], return_counts=True)
    if space.is_discrete or not 0 < (counts > 1).sum() <= _MOST_PLATEAUS or data.are_rounded:
        return data
    plateaus = [value for value in values[counts > 1] if _are_apart(data, data.y == value, space)]
    others = np.setdiff1d(values, plateaus)
    for value in plateaus if len(others) else ():
        data = data.with_intervals(data.y == value, *_interval(value, others, component), held_out=True)
    return data


def _interval(value: float, others: Array, component: Component) -> tuple[float, float]:
    if others.min() < value < others.max():
        return value, value
    beyond = np.copysign(np.inf, value - others.mean())
    # The response beneath a cap would cross a threshold that the output never reaches. The value is then a code.
    hides_a_threshold = component.is_above(value) != component.is_above(beyond) or any(
        np.sign(value - other) != np.sign(beyond) for other in component.others
    )
    return (-np.inf, np.inf) if hides_a_threshold else (min(value, beyond), max(value, beyond))


def read_stall(data: Observations, component: Component, space: InputSpace) -> Observations:
    """A plateau at the threshold itself makes the size of the output misleading, so every run only tells its side.

    The other runs must first have crossed the threshold: sides alone would not lead a search to it.
    """
    if component.others or not data.held_out.any():
        return data
    distances, is_above = data.y - component.threshold, component.is_above(data.y)
    others = distances[~data.held_out]
    has_crossed = 0 < is_above[~data.held_out].mean() < 1
    if not has_crossed or not _are_apart(data, data.held_out & (np.abs(distances) < SLIGHT * others.std()), space):
        return data
    signs = component.threshold + np.where(is_above, 1, -1) * np.abs(others).mean()
    return replace(data.with_values(signs), held_out=np.zeros(len(data), dtype=bool)).as_sides(is_above)


def _are_apart(data: Observations, rows: Array, space: InputSpace) -> bool:
    """Tell whether these runs are at different places: finite differences along an inert input repeat an output too."""
    return bool(pdist(space.at(data.inputs[PHYSICAL][rows]).standard).max(initial=0) > NEXT_DOOR)
