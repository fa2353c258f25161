"""The outputs that a surrogate is fitted on: the model's, but for the kinds that would mislead it."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.selection import PHYSICAL
from otak.learning import surrogates
from otak.reliability.events.system import Component
from otak.reliability.surrogates.rounding import rounding_step, where_the_sign_changes
from otak.runs.ledger import Ledger

HUGE = 1e300  # stands for an infinite output that is valid
_SENTINEL_RATIO = 1e8
_CODE_RATIO = 10  # enough for a failure's value that comes again and again, such as −999
_APART = 0.1  # standard deviations; finite differences along an inert input repeat an output too
_LARGEST = 1e100
_TIE_ROOM = 2e-3  # of the outputs' spread


def training_set(space: InputSpace, component: Component, ledger: Ledger) -> tuple[Points, Array]:
    """Return the points and outputs of a component's successful runs."""
    rows = ledger.usable[:, component.output]
    points = space.at(ledger.X[rows])
    y, threshold = ledger.Y[rows, component.output], component.threshold
    flagged = flags(y, threshold)
    if component.others:
        return points, _without_flags(points, y, threshold, flagged)
    step = rounding_step(space, component, ledger)
    codes = _codes(y) & (not step and not space.is_discrete)
    flagged |= codes & flags(y, threshold, _CODE_RATIO) & (component.margin(y) < 0)
    if _only_sides_count(points, y, component, flagged | codes):
        sides = component.sign * np.sign(component.margin(y))
        return points, threshold + sides * np.abs(y[~(flagged | codes)] - threshold).mean()
    y = _without_flags(points, y, threshold, flagged)
    y = y + (threshold - where_the_sign_changes(component, ledger, step))
    return points, _without_ties(points, y, component)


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


def flags(y: Array, threshold: float, ratio: float = _SENTINEL_RATIO) -> Array:
    """Mark the outputs such as 1e30 for a collapse, which only tell a side of the threshold."""
    distances = np.abs(y - threshold)
    gaps = np.unique(np.minimum(distances, _LARGEST))
    gaps = gaps[max(1, len(gaps) // 2) :]
    jumps = np.flatnonzero(gaps[1:] > ratio * gaps[:-1])
    return distances > (gaps[jumps[0]] if len(jumps) else _LARGEST)


def _codes(y: Array) -> Array:
    """Mark the outputs such as −999 that come again and again, where no others do."""
    _, which, counts = np.unique(y, return_inverse=True, return_counts=True)
    return (counts[which] > 1) & ((counts > 1).sum() <= 2)


def _only_sides_count(points: Points, y: Array, component: Component, marked: Array) -> bool:
    """Tell whether the marked runs are a regime of their own, about which the size of the other outputs misleads.

    They are if two of them stall on the way through the threshold, or lie where the rest surely predict the other side.
    The rest must first have crossed the threshold too: their sides alone would not lead to it.
    """
    own, rest = component.margin(y[marked]), component.margin(y[~marked])
    if len(own) < 2 or not rest.min(initial=0) < 0 < rest.max(initial=0):
        return False
    slight = 0.01 * rest.std()
    is_witness = np.abs(own) < slight
    if (predicted := _from_the_others(points, y, marked)) is not None:
        is_witness |= -np.sign(own) * component.margin(predicted[0]) > 3 * np.hypot(predicted[1], slight)
    return bool(pdist(points.standard[marked][is_witness]).max(initial=0) > _APART)


def _without_flags(points: Points, y: Array, threshold: float, flagged: Array) -> Array:
    """Put each flag on its side, as far from the threshold as the other runs predict: it would drown them all."""
    if not flagged.any():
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
