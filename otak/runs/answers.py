"""Matching what ``tell`` brings back with what was asked, through rounding and reordering."""

from __future__ import annotations

from copy import deepcopy
from decimal import Decimal

import numpy as np

from otak._arguments import Array
from otak.runs.ledger import CALLED, PENDING, Ledger

# Three significant digits, or a hundredth of an input's typical deviation.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 5.1e-3, 1e-2


def with_answers(ledger: Ledger, X: Array, records: Array, scales: Array) -> Ledger:
    """Return a copy of ``ledger`` that holds the answers. A point nobody asked for is kept too."""
    ledger = deepcopy(ledger)
    for index, (x, record) in enumerate(zip(X, records, strict=True)):
        y, outputs = np.split(record, [len(ledger.owner)])
        row = _match(ledger, x, y, scales)
        if row is None:
            row = ledger.append(x)
            ledger.status[row] = PENDING * _gives(ledger, y) if np.isfinite(y).any() else PENDING
        if not ledger.finished[row].any():
            ledger.X[row] = x  # the model saw the rounded point
        _check_repeats(ledger, row, y, index)
        for model in range(ledger.status.shape[1]):
            columns = ledger.owner == model
            retried = np.isfinite(y[columns]).all() and not ledger.usable[row, columns].all()
            if ledger.status[row, model] == PENDING or retried:
                ledger.record(row, model, y[columns], CALLED)
        ledger.note_outputs(row, outputs)
    return ledger


def _gives(ledger: Ledger, y: Array) -> Array:
    return np.bincount(ledger.owner, np.isfinite(y)) > 0


def _agrees(ledger: Ledger, rows: Array | int, y: Array) -> Array:
    """Tell whether ``y`` is, up to rounding, what these rows hold already."""
    known = ledger.Y[rows]
    with np.errstate(invalid="ignore"):
        differs = np.abs(known - y) > _RELATIVE_ROUNDING * np.maximum(np.abs(known), np.abs(y))
    return ~(differs & ledger.usable[rows] & np.isfinite(y)).any(axis=-1)


def _last_digit(value: float) -> float:
    """Return the place value of the last digit that is written."""
    return 10.0 ** int(Decimal(repr(value)).normalize().as_tuple().exponent)


def _match(ledger: Ledger, x: Array, y: Array, scales: Array) -> int | None:
    """Return the row that ``x`` answers or repeats.

    A waiting row is matched generously, since the point is recorded as told anyway. To be dropped as
    a repeat, it must be a finished point to the digits that it shows.
    """
    generous = _RELATIVE_ROUNDING * np.abs(x) + _ABSOLUTE_ROUNDING * scales
    digits = np.array([_last_digit(value) for value in x.tolist()])
    strict = np.minimum(digits, generous) + 1e-11 * scales
    gaps = np.abs(ledger.asked - x)
    is_exact = (x == ledger.X).all(axis=1)
    is_rounding = (gaps <= strict).all(axis=1) | (np.abs(ledger.X - x) <= strict).all(axis=1)
    waiting = (ledger.status == PENDING).any(axis=1)
    agrees = _agrees(ledger, np.arange(len(ledger)), y)
    possible = (waiting & (gaps <= generous).all(axis=1)) | (is_rounding & agrees) | is_exact
    # Where two points round to the same, the one that still waits takes the answer, or it would wait for ever.
    if (waiting & is_rounding).any() and (not agrees[is_exact].all() or (gaps[is_exact] > 0).any()):
        possible = waiting & is_rounding
    rows = np.flatnonzero(possible)
    distances = np.linalg.norm(gaps[rows] / scales, axis=1) * ~is_exact[rows]
    return int(rows[distances.argmin()]) if len(rows) else None


def _check_repeats(ledger: Ledger, row: int, y: Array, index: int) -> None:
    if not _agrees(ledger, row, y):
        raise ValueError(
            f"Row {index} was told before with the output {ledger.Y[row].tolist()}, and now with {y.tolist()}. "
            "Nothing of this call was recorded: mend that row and tell again."
        )
