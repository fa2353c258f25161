"""The outputs that a surrogate is fitted on: the model's, but for three kinds that would mislead it."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.selection import PHYSICAL
from otak.kriging.trends import spread
from otak.learning import surrogates
from otak.reliability.events.system import Component
from otak.runs.ledger import Ledger

HUGE = 1e300  # stands for an infinite output that is valid
_SENTINEL_RATIO = 1e8
_LARGEST = 1e100
_GRID_VALUES = 7
_TIE_ROOM = 2e-3  # of the outputs' spread


def training_set(space: InputSpace, component: Component, ledger: Ledger) -> tuple[Points, Array]:
    """Return the points and outputs of a component's successful runs."""
    rows = ledger.usable[:, component.output]
    points = space.at(ledger.X[rows])
    y = _without_flags(points, ledger.Y[rows, component.output], component.threshold)
    if component.others:
        return points, y
    y = y + (component.threshold - where_the_sign_changes(component, ledger, rounding_step(space, component, ledger)))
    return points, _without_ties(points, y, component)


def where_the_sign_changes(component: Component, ledger: Ledger, step: float) -> float:
    """Return the threshold on the output before it was rounded to ``step``: half way between two printed values."""
    if not step:
        return component.threshold
    y = ledger.Y[ledger.usable[:, component.output], component.output]
    offset = (component.threshold - y[np.abs(y - component.threshold).argmin()]) / step
    is_tied_below = component.sign * component.margin(np.array(component.threshold)) < 0
    return float(component.threshold - step * (offset - np.floor(offset + (1e-6 if is_tied_below else -1e-6)) - 0.5))


def clear_of_ties(space: InputSpace, component: Component, ledger: Ledger, snaps: bool = False) -> float:
    """Move a threshold just off a value that the output takes with a probability of its own, as the operator says.

    If it ``snaps``, a threshold that is all but that value is taken to be it.
    """
    y, threshold = ledger.Y[ledger.usable[:, component.output], component.output], component.threshold
    values, counts = np.unique(y[~flags(y, threshold)], return_counts=True)
    if len(values) < 2:
        return threshold
    nearest = int(np.abs(values - threshold).argmin())
    room = min(_TIE_ROOM * values.std(), np.abs(np.delete(values, nearest) - values[nearest]).min() / 4)
    is_near = abs(threshold - values[nearest]) < room
    if not (space.is_discrete or (is_near and counts[nearest] > 1)):
        return threshold
    tie = float(values[nearest]) if is_near else threshold
    by_operator = -component.sign * np.sign(component.margin(np.array(threshold)))
    return float(tie + room * (by_operator if snaps or tie == threshold else np.sign(threshold - tie)))


def rounding_step(space: InputSpace, component: Component, ledger: Ledger) -> float:
    """Return the spacing of the grid that the outputs near the threshold lie on; 0 if they lie on none."""
    values = np.unique(ledger.Y[ledger.usable[:, component.output], component.output])
    near = values[np.argsort(np.abs(values - component.threshold))[:_GRID_VALUES]]
    if len(near) < _GRID_VALUES or space.is_discrete:
        return 0.0
    offsets = near - near[0]
    for step in np.diff(np.sort(near)).min() / np.arange(1, 11):
        counts = offsets / step
        if (
            np.abs(counts).max() < 1e4
            and np.abs(counts - np.round(counts)).max() < 1e-3
            and step > 1e-13 * abs(near[0])
        ):
            return 0.0 if _is_linear(ledger, component, step) else float(step)
    return 0.0


def _is_linear(ledger: Ledger, component: Component, step: float) -> bool:
    """A linear model of rounded or discrete inputs lies on a grid too, with no rounding of its own."""
    rows = ledger.usable[:, component.output]
    X, y = (table - table.mean(axis=0) for table in (ledger.X[rows], ledger.Y[rows, component.output]))
    X /= spread(X)
    return len(y) > X.shape[1] + 3 and bool(np.abs(y - X @ np.linalg.lstsq(X, y, rcond=None)[0]).max() < 0.01 * step)


def flags(y: Array, threshold: float) -> Array:
    """Mark the outputs such as 1e30 for a collapse, which only tell a side of the threshold."""
    distances = np.abs(y - threshold)
    gaps = np.unique(np.minimum(distances, _LARGEST))
    gaps = gaps[max(1, len(gaps) // 2) :]
    jumps = np.flatnonzero(gaps[1:] > _SENTINEL_RATIO * gaps[:-1])
    return distances > (gaps[jumps[0]] if len(jumps) else _LARGEST)


def _without_flags(points: Points, y: Array, threshold: float) -> Array:
    """Put each flag on its side, as far from the threshold as the other runs predict: it would drown them all."""
    if not (flagged := flags(y, threshold)).any():
        return y
    distance = np.abs(y[~flagged] - threshold).max(initial=0) or 1.0
    if (predicted := _from_the_others(points, y, flagged)) is not None:
        distance = np.clip(np.hypot(predicted[0] - threshold, predicted[1]), 1e-6 * distance, distance)
    y[flagged] = threshold + np.sign(y[flagged] - threshold) * distance
    return y


def _from_the_others(points: Points, y: Array, rows: Array) -> tuple[Array, Array] | None:
    """Return the mean and the standard deviation that the other runs predict for these, if they are enough."""
    if not surrogates.can_learn(None, points.standard[~rows]):
        return None
    others = surrogates.learn(None, {PHYSICAL: points.standard[~rows]}, y[~rows], None, None).best.process
    return others.predict(points.standard[rows])


def _without_ties(points: Points, y: Array, component: Component) -> Array:
    """Move outputs that equal the threshold to the side that the operator puts them on.

    A surrogate through a plateau there would give it a random sign. They go as far as the other runs
    predict, or at least as far as those runs are unsure, which on a smooth model is hardly at all.
    """
    tied = y == component.threshold
    if not tied.any():
        return y
    direction = component.sign * np.sign(component.margin(y[tied]))
    gaps = np.abs(y[~tied] - component.threshold)
    shift = gaps.min() / 2 if len(gaps) else abs(component.threshold) or 1.0
    if (predicted := _from_the_others(points, y, tied)) is not None:
        mean, std = predicted
        beyond = direction * (mean - component.threshold)
        # With discrete inputs alone, a tie has a probability of its own, and must be clearly on its side.
        if not points.space.is_discrete:
            shift = np.clip(std - beyond, 1e-3 * shift, shift)
        shift = np.maximum(shift, beyond)
    y[tied] += direction * shift
    return y
