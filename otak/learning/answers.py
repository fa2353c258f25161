"""Matching what ``tell`` brings back with what was asked, through rounding and reordering."""

from __future__ import annotations

from copy import deepcopy

import numpy as np

from otak._arguments import Array
from otak.learning.design import CALLED, PENDING, Design

# Three significant digits, or a hundredth of an input's typical deviation.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 5.1e-3, 1e-2


def with_answers(design: Design, X: Array, Y: Array, scales: Array) -> Design:
    """Return a copy of ``design`` that holds the answers. A point nobody asked for is kept too."""
    design = deepcopy(design)
    for index, (x, y) in enumerate(zip(X, Y, strict=True)):
        row = _match(design, x, y, scales)
        if row is None:
            row = design.append(x)
            design.status[row] = PENDING * _gives(design, y) if np.isfinite(y).any() else PENDING
        if not design.finished[row].any():
            design.X[row] = x  # the model saw the rounded point
        _check_repeats(design, row, y, index)
        for model in range(design.status.shape[1]):
            columns = design.owner == model
            retried = np.isfinite(y[columns]).all() and not design.usable[row, columns].all()
            if design.status[row, model] == PENDING or retried:
                design.record(row, model, y[columns], CALLED)
    return design


def _gives(design: Design, y: Array) -> Array:
    return np.bincount(design.owner, np.isfinite(y)) > 0


def _agrees(design: Design, rows: Array | int, y: Array) -> Array:
    """Tell whether ``y`` is, up to rounding, what these rows hold already."""
    known = design.Y[rows]
    with np.errstate(invalid="ignore"):
        differs = np.abs(known - y) > _RELATIVE_ROUNDING * np.maximum(np.abs(known), np.abs(y))
    return ~(differs & design.usable[rows] & np.isfinite(y)).any(axis=-1)


def _match(design: Design, x: Array, y: Array, scales: Array) -> int | None:
    """Return the nearest row of which ``x`` can be a rounding."""
    gaps = np.abs(design.asked - x)
    gaps[(x == design.X).all(axis=1)] = 0
    rows = np.flatnonzero((gaps <= _RELATIVE_ROUNDING * np.abs(x) + _ABSOLUTE_ROUNDING * scales).all(axis=1))
    distances = np.linalg.norm(gaps[rows] / scales, axis=1)
    waiting = (design.status[rows] == PENDING).any(axis=1)
    # Near a finished point, another output is a new run; at that very point, it is a conflict.
    possible = waiting | _agrees(design, rows, y) | ((distances == 0) & ~waiting.any())
    return int(rows[possible][distances[possible].argmin()]) if possible.any() else None


def _check_repeats(design: Design, row: int, y: Array, index: int) -> None:
    if not _agrees(design, row, y):
        raise ValueError(
            f"Row {index} was told before with the output {design.Y[row].tolist()}, and now with {y.tolist()}. "
            "Nothing of this call was recorded: mend that row and tell again."
        )
