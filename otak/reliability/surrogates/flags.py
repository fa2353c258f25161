"""Outputs that are no values of a continuous response: huge flags, and codes or caps that come again and again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from otak._arguments import Array
from otak.inputs.space import Points
from otak.reliability.events.system import Component

HUGE = 1e300  # stands for an infinite output that is valid
_SENTINEL_RATIO = 1e8
_LARGEST = 1e100
_MOST_CODES = 2
_COINCIDENCES = 4  # runs; two pairs of equal outputs may be chance, or symmetry
_LONE_RATIO = 30.0
_SLIGHT = 0.01  # of the other outputs' spread
_APART = 0.1  # standard deviations; finite differences along an inert input repeat an output too


def flags(y: Array, threshold: float) -> Array:
    """Mark the outputs such as 1e30 for a collapse, which only tell a side of the threshold."""
    distances = np.abs(y - threshold)
    gaps = np.unique(np.minimum(distances, _LARGEST))
    gaps = gaps[max(1, len(gaps) // 2) :]
    jumps = np.flatnonzero(gaps[1:] > _SENTINEL_RATIO * gaps[:-1])
    return distances > (gaps[jumps[0]] if len(jumps) else _LARGEST)


@dataclass(frozen=True, eq=False)
class Mark:
    """The flagged ``rows`` of the runs have this ``value``.

    The response may have been cut off there, and really lie within ``bounds``. Without them, it is another regime.
    """

    value: float
    rows: Array
    bounds: tuple[float, float] | None = None


def marks(points: Points, y: Array, component: Component, may_repeat: bool) -> list[Mark]:
    """Find the flags of each sign, the codes unless any output ``may_repeat``, and a value that stands far out."""
    flagged = flags(y, component.threshold)
    kinds = [rows for rows in (flagged & (y < component.threshold), flagged & (y > component.threshold)) if rows.any()]
    found = [Mark(float(min(y[rows], key=abs)), rows) for rows in kinds]
    codes = [] if may_repeat else [value for value in _repeated(points, y) if value not in y[flagged]]
    is_ordinary = ~flagged & ~np.isin(y, codes)
    if (rest := y[is_ordinary]).size < 2:
        return found + [Mark(value, y == value) for value in codes]
    found += [Mark(value, y == value, _bounds(value, (y == value).sum(), rest, component)) for value in codes]
    *others, lone = rest[np.argsort(np.abs(rest - component.threshold))].tolist()
    reach = abs(others[-1] - component.threshold)
    if len(others) > _COINCIDENCES and abs(lone - component.threshold) > _LONE_RATIO * reach > 0:
        # It may be a code that has only come once, or a heavy tail: either way, it lies beyond the others.
        known = [*others, component.threshold, *component.others]
        found.append(Mark(lone, y == lone, (max(known), np.inf) if lone > max(known) else (-np.inf, min(known))))
    return found


def _repeated(points: Points, y: Array) -> list[float]:
    values, counts = np.unique(y, return_counts=True)
    repeated = values[(counts > 1) & ((counts > 1).sum() <= _MOST_CODES)]
    return [value for value in repeated.tolist() if _are_apart(points, y == value)]


def _are_apart(points: Points, rows: Array) -> bool:
    return bool(pdist(points.standard[rows]).max(initial=0) > _APART)


def _bounds(value: float, count: int, rest: Array, component: Component) -> tuple[float, float] | None:
    if rest.min() < value < rest.max():
        return (value, value) if count <= _COINCIDENCES else None
    beyond = np.copysign(np.inf, value - rest.mean())
    # The response beneath a cap would cross a threshold that the output never reaches.
    sides = np.sign(component.margin(np.array([value, beyond])))
    if sides[0] != sides[1] or any(np.sign(value - other) != np.sign(beyond) for other in component.others):
        return None
    return min(value, beyond), max(value, beyond)


def stalls(points: Points, margins: Array, marked: Array) -> bool:
    """Tell whether the ``marked`` runs halt on the way through the threshold, so that the size of an output misleads.

    The rest must first have crossed the threshold: their sides alone would not lead to it.
    """
    rest = margins[~marked]
    has_crossed = rest.min(initial=0) < 0 < rest.max(initial=0)
    return has_crossed and _are_apart(points, marked & (np.abs(margins) < _SLIGHT * rest.std()))
