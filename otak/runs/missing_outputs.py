"""The one rule for a run that lacks some outputs: undecided if they could decide, else judged by the rest.

The formula is a black box, so it is tried on many values of the missing outputs: on those that are plausible, where
other runs tell, and on all that a number may take.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from otak._arguments import Array

# From (m, k) outputs and the (m, d) inputs to an (m,) value.
Quantity = Callable[[Array, Array], Array]

# Of either sign, under 2 % apart, so as to meet a narrow band such as that of a resonance.
_ANY_VALUE = np.outer([-1, 1], np.append(np.geomspace(1e-15, 1e15, 4000), [0.0, 1e30])).ravel()


def values(quantity: Quantity, outputs: Array, X: Array) -> Array:
    """Return the (n,) quantity of runs with (n, k) ``outputs``; NaN where a missing one could change it."""
    found = np.full(len(outputs), np.nan)
    for row, (y, x) in enumerate(zip(outputs, X, strict=True)):
        first = None
        for tried in _trials(quantity, y, x, _any_values(y)):
            first = tried[0] if first is None else first
            if not (tried == first).all():
                break
        else:
            found[row] = first
    return found


def states(margin: Quantity, outputs: Array, X: Array, plausible: tuple[Array, Array] | None = None) -> Array:
    """Return the (n,) signs of a margin: −1 where the run failed, 1 where it held, and NaN where it is undecided.

    ``plausible`` are (n, k) lower and upper ends for the ``outputs``, NaN for one of which nothing is known.
    """
    found, whole = np.full(len(outputs), np.nan), np.isfinite(outputs).all(axis=1)
    found[whole] = np.sign(margin(outputs[whole], X[whole]))
    for row in np.flatnonzero(~whole & np.isfinite(outputs).any(axis=1)):
        y, x, likely = outputs[row], X[row], np.empty(0)
        if plausible is not None:
            low, high = (end[row, ~np.isfinite(y)] for end in plausible)
            if np.isfinite(high - low).all():
                likely = np.concatenate(list(_trials(margin, y, x, np.linspace(low, high, 65))))
                found[row] = _state_by_the_rest(likely)
        if np.isnan(found[row]):
            found[row] = _state_whatever_is_missing(margin, y, x, likely)
    return found


def _state_whatever_is_missing(margin: Quantity, y: Array, x: Array, margins: Array) -> float:
    for tried in _trials(margin, y, x, _any_values(y)):
        margins = np.append(margins, tried)
        if not margins.min() * np.sign(margins.max()) > 0:
            return np.nan
    return _state_by_the_rest(margins)


def _state_by_the_rest(margins: Array) -> float:
    """Return the sign of the margins that were tried, if it is one, and if the other outputs set the closest of them.

    A closest margin that many trials share is the other outputs' own. Any other rests on the missing ones: on an
    extrapolation of them, or on the luck of having met a narrow band.
    """
    closest = margins[np.abs(margins).argmin()]
    is_settled = (np.sign(margins) == np.sign(closest)).all() and np.mean(margins == closest) > 0.05
    return float(np.sign(closest)) if is_settled else np.nan


def _trials(quantity: Quantity, y: Array, x: Array, levels: Array) -> Iterator[Array]:
    """Yield the quantity with the missing outputs at (m, missing) ``levels``; a few first, which mostly settle it.

    Several take the same level, as matters under a min or a max, and then each its own, as in a difference.
    """
    rng, (size, count) = np.random.default_rng(0), levels.shape
    for rows in np.array_split(rng.permutation(size), range(32, size, 1000)):
        fills = levels[rows]
        if count > 1:
            fills = np.vstack([fills, np.take_along_axis(levels, rng.integers(size, size=fills.shape), axis=0)])
        outputs = np.tile(y, (len(fills), 1))
        outputs[:, ~np.isfinite(y)] = fills
        with np.errstate(all="ignore"):
            tried = quantity(outputs, np.tile(x, (len(fills), 1)))
        yield tried


def _any_values(y: Array) -> Array:
    return np.broadcast_to(_ANY_VALUE[:, None], (len(_ANY_VALUE), int((~np.isfinite(y)).sum())))
