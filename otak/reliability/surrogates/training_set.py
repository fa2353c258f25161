"""The outputs that a surrogate is fitted on: the model's, but for the kinds that would mislead it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.learning.surrogates import can_learn
from otak.reliability.events.system import Component
from otak.reliability.surrogates.flags import Marked, codes, flags
from otak.reliability.surrogates.rounding import rounding_step, where_the_sign_changes
from otak.runs.ledger import Ledger

_TIE_ROOM = 2e-3  # of the outputs' spread


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The ledger's flagged ``rows``, with their points and outputs.

    Those are rounded to ``step``, unless it is 0. Other runs may be set ``apart``, as regimes.
    """

    rows: Array
    points: Points
    y: Array
    step: float = 0.0
    apart: Marked | None = None


def training_set(space: InputSpace, component: Component, ledger: Ledger, surrogate: Any = None) -> TrainingSet:
    """Return what the ``surrogate`` is to learn of a component's successful runs."""
    rows, threshold = ledger.usable[:, component.output], component.threshold
    points, y = space.at(ledger.X[rows]), ledger.Y[rows, component.output]
    step = rounding_step(space, component, ledger)
    flagged = flags(y, threshold)
    marked = Marked(points, y, flagged | (codes(points, y) & (not step and not space.is_discrete)))
    if not component.others and marked.stalls(component):
        size = np.abs(y[~marked.rows] - threshold).mean()
        return TrainingSet(rows, points, threshold + component.sign * np.sign(component.margin(y)) * size)
    if apart := marked.are_regimes(component) and can_learn(surrogate, points.physical[~marked.rows]):
        rows[np.flatnonzero(rows)[marked.rows]] = False
        points, y = points.at(~marked.rows), y[~marked.rows]
    elif flagged.any():  # it would drown the other outputs
        y[flagged] = threshold + np.sign(y[flagged] - threshold) * (np.abs(y[~flagged] - threshold).max(initial=0) or 1)
    if not component.others:
        y = _without_ties(points, y + (threshold - where_the_sign_changes(component, ledger, step)), component)
    return TrainingSet(rows, points, y, step, marked if apart else None)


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
    if (expected := Marked(points, y, tied).expected) is not None:
        mean, std = expected[0][tied], expected[1][tied]
        beyond = direction * (mean - component.threshold)
        # With discrete inputs alone, a tie has a probability of its own, and must be clearly on its side.
        if not points.space.is_discrete:
            shift = np.clip(std - beyond, 1e-3 * shift, shift)
        shift = np.maximum(shift, beyond)
    y[tied] += direction * shift
    return y
