"""Matching what ``tell`` brings back with what was asked, through rounding and reordering."""

from __future__ import annotations

from copy import deepcopy
from decimal import Decimal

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


def _last_digit(value: float) -> float:
    """Return the place value of the last digit that is written."""
    return 10.0 ** int(Decimal(repr(value)).normalize().as_tuple().exponent)


def _match(design: Design, x: Array, y: Array, scales: Array) -> int | None:
    """Return the row that ``x`` answers or repeats.

    A waiting row is matched generously, since the point is recorded as told anyway. To be dropped as
    a repeat, it must be a finished point to the digits that it shows.
    """
    generous = _RELATIVE_ROUNDING * np.abs(x) + _ABSOLUTE_ROUNDING * scales
    digits = np.array([_last_digit(value) for value in x.tolist()])
    strict = np.minimum(digits, generous) + 1e-11 * scales
    gaps = np.abs(design.asked - x)
    is_exact = (x == design.X).all(axis=1)
    is_rounding = (gaps <= strict).all(axis=1) | (np.abs(design.X - x) <= strict).all(axis=1)
    waiting = (design.status == PENDING).any(axis=1)
    agrees = _agrees(design, np.arange(len(design)), y)
    possible = (waiting & (gaps <= generous).all(axis=1)) | (is_rounding & agrees) | is_exact
    # Where two points round to the same, the one that still waits takes the answer, or it would wait for ever.
    if (waiting & is_rounding).any() and (not agrees[is_exact].all() or (gaps[is_exact] > 0).any()):
        possible = waiting & is_rounding
    rows = np.flatnonzero(possible)
    distances = np.linalg.norm(gaps[rows] / scales, axis=1) * ~is_exact[rows]
    return int(rows[distances.argmin()]) if len(rows) else None


def _check_repeats(design: Design, row: int, y: Array, index: int) -> None:
    if not _agrees(design, row, y):
        raise ValueError(
            f"Row {index} was told before with the output {design.Y[row].tolist()}, and now with {y.tolist()}. "
            "Nothing of this call was recorded: mend that row and tell again."
        )
