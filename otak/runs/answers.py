"""Matching what ``tell`` brings back with what was asked, through rounding and reordering.

Two values are the same if one is the other, rounded to the digits that it shows. Any other tolerance is a
share of the spread, never of the magnitude, so that an offset changes nothing.
"""

from __future__ import annotations

import warnings
from copy import deepcopy
from decimal import Decimal

import numpy as np

from otak._arguments import Array
from otak.runs.ledger import CALLED, PENDING, Ledger

_SAME, _CLOSE = 1e-11, 1e-2  # of an input's typical deviation
_ROUNDING = 0.1  # of the typical deviation: the most that a repeat may differ by
_FEWEST_DIGITS = 3


def with_answers(ledger: Ledger, X: Array, records: Array, scales: Array) -> Ledger:
    """Return a copy of ``ledger`` that holds the answers. A point nobody asked for is kept too."""
    ledger, columns = deepcopy(ledger), len(ledger.owner)
    # Exact answers come first, so that a rounded one, or a point of the user's own, cannot take their rows.
    is_known = [ledger.find(x, scales) is not None for x in X]
    units, spreads = _units(X), _spreads(np.vstack([ledger.Y, records[:, :columns]]))
    is_rounding = not _shows_all_digits(ledger.X[(ledger.status == CALLED).any(axis=1)])
    taken: set[int] = set()
    for index in np.argsort(np.logical_not(is_known), kind="stable"):
        x, (y, outputs) = X[index], np.split(records[index], [columns])
        agrees = _agreeing(ledger, y, spreads)
        row = _match(ledger, x, units[index], y, agrees, scales, is_rounding)
        if row is None:
            row = ledger.append(x)
            ledger.status[row] = (
                PENDING * (np.bincount(ledger.owner, np.isfinite(y)) > 0) if np.isfinite(y).any() else PENDING
            )
        elif not agrees[row]:
            raise ValueError(
                f"Row {index} was told before with the output {ledger.Y[row].tolist()}, and now with {y.tolist()}. "
                "Nothing of this call was recorded: mend that row and tell again."
            )
        _record(ledger, row, x, y, outputs)
        taken.add(row)
    moves = np.abs(ledger.X - ledger.asked)[sorted(taken)] / scales
    if (moves.max(axis=1, initial=0) > 1).sum() > 1:
        warnings.warn("Rounding moves points by more than the inputs' spread: give more digits.", stacklevel=4)
    return ledger


def _record(ledger: Ledger, row: int, x: Array, y: Array, outputs: Array) -> None:
    if not ledger.finished[row].any():
        ledger.X[row] = x  # the model saw the rounded point
    for model in range(ledger.models):
        columns = ledger.owner == model
        is_retry = np.isfinite(y[columns]).all() and not ledger.usable[row, columns].all()
        if ledger.status[row, model] == PENDING or is_retry:
            ledger.record(row, model, y[columns], CALLED)
    ledger.note_outputs(row, outputs)


def _match(
    ledger: Ledger, x: Array, units: Array, y: Array, agrees: Array, scales: Array, is_rounding: bool
) -> int | None:
    """Return the row that ``x`` answers or repeats. ``units`` are the place values of its last digits.

    If the user ``is_rounding``, ``x`` can equal a finished run and still be the answer to another point.
    """
    to_asked, to_run = np.abs(ledger.asked - x) / scales, np.abs(ledger.X - x) / scales
    is_exact, was_asked = ((gaps <= _SAME).all(axis=1) for gaps in (to_run, to_asked))
    units = np.maximum(units, 1.2e-7 * np.abs(x) * (x.astype(np.float32) == x)) / scales
    # Just under a power of ten, as many digits reach ten times further.
    finer = np.where(np.abs(ledger.asked) < 10 ** np.floor(np.log10(np.abs(x) + 1e-300)), 0.1, 1)
    rounds_to_it = (to_asked <= 0.51 * units * finer + _SAME).all(axis=1)
    # A waiting row is matched generously, since the point is recorded as told anyway.
    waiting = (ledger.status == PENDING).any(axis=1)
    # To be dropped as a repeat, a run must be very near, or have the very same output.
    gaps = np.minimum(to_asked, to_run)
    is_near = (gaps <= _ROUNDING).all(axis=1) | ((y == ledger.Y) | ~np.isfinite(y)).all(axis=1)
    repeats = (gaps <= 0.51 * units + _SAME).all(axis=1) & is_near & agrees & ~waiting
    ranked = [
        waiting & (is_exact | was_asked),
        # Where two points round to the same, the one that waits takes the answer, or it would wait for ever.
        waiting & rounds_to_it & (is_rounding or not is_exact.any()),
        is_exact & agrees,
        is_exact,
        repeats,
        waiting & (to_asked <= units + _CLOSE).all(axis=1),
    ]
    rows = next((np.flatnonzero(flags) for flags in ranked if flags.any()), None)
    return None if rows is None else int(rows[np.linalg.norm(to_asked[rows], axis=1).argmin()])


def _agreeing(ledger: Ledger, y: Array, spreads: Array) -> Array:
    """Flag the rows that hold nothing else than ``y``, up to the rounding of either."""
    known = ledger.usable & np.isfinite(y)
    gaps = np.abs(np.where(known, ledger.Y, 0) - np.where(known, y, 0))
    differs = gaps > 1e-14 * np.abs(np.where(known, y, 0)) + 1e-9 * spreads
    for row, column in np.argwhere(differs & (gaps <= _ROUNDING * spreads)):
        differs[row, column] = gaps[row, column] > 0.51 * max(_unit(ledger.Y[row, column]), _unit(y[column]))
    return np.asarray(~differs.any(axis=1))


def _spreads(Y: Array) -> Array:
    columns = [np.unique(column[np.isfinite(column)]) for column in Y.T]
    return np.array([np.median(np.abs(one - np.median(one))) if len(one) else 0.0 for one in columns])


def _digits(value: float) -> tuple[int, int]:
    """Return the powers of ten of the first and of the last digit that is written."""
    written = Decimal(repr(float(value))).normalize()
    return written.adjusted(), int(written.as_tuple().exponent)


def _unit(value: float) -> float:
    first, last = _digits(value)
    return 10.0 ** min(last, first + 1 - _FEWEST_DIGITS) if value else 0.0


def _units(X: Array) -> Array:
    """Return the place value of each last digit. A column is taken to have one format, so 2.5 beside 2.537 is 2.500."""
    first, last = np.moveaxis(np.array([[_digits(value) for value in x] for x in X]).reshape(*X.shape, 2), 2, 0)
    digits = np.maximum((first - last).max(axis=0, initial=0) + 1, _FEWEST_DIGITS)
    decimals = last.min(axis=0, initial=400)
    return np.where(
        X == 0, 0.0, 10.0 ** np.minimum(np.maximum(first + 1 - digits, decimals), first + 1 - _FEWEST_DIGITS)
    )


def _shows_all_digits(X: Array) -> bool:
    return any(first - last > 12 for first, last in map(_digits, X[-20:].ravel()))
