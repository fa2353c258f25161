"""Outputs that are no values of a continuous response: huge flags, and codes that come again and again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from otak._arguments import Array
from otak.inputs.space import Points
from otak.kriging import classifier
from otak.kriging.selection import PHYSICAL, Recipe, Regime, prepare
from otak.learning import surrogates
from otak.reliability.events.system import Component

HUGE = 1e300  # stands for an infinite output that is valid
_SENTINEL_RATIO = 1e8
_LARGEST = 1e100
_MOST_CODES = 2
_COINCIDENCES = 4  # runs; two pairs of equal outputs may be chance, or symmetry
_SLIGHT, _JUMP = 0.01, 0.5  # of the other outputs' spread
_APART = 0.1  # standard deviations; finite differences along an inert input repeat an output too


def flags(y: Array, threshold: float) -> Array:
    """Mark the outputs such as 1e30 for a collapse, which only tell a side of the threshold."""
    distances = np.abs(y - threshold)
    gaps = np.unique(np.minimum(distances, _LARGEST))
    gaps = gaps[max(1, len(gaps) // 2) :]
    jumps = np.flatnonzero(gaps[1:] > _SENTINEL_RATIO * gaps[:-1])
    return distances > (gaps[jumps[0]] if len(jumps) else _LARGEST)


def codes(points: Points, y: Array) -> Array:
    """Mark the outputs such as −999 that come again and again, where no others do."""
    values, counts = np.unique(y, return_counts=True)
    repeated = values[(counts > 1) & ((counts > 1).sum() <= _MOST_CODES)]
    return np.isin(y, [value for value in repeated if _are_apart(points, y == value)])


def _are_apart(points: Points, rows: Array) -> bool:
    return bool(pdist(points.standard[rows]).max(initial=0) > _APART)


@dataclass(frozen=True, eq=False)
class Marked:
    """Runs with the (n,) outputs ``y``, of which some ``rows`` are set apart, and are judged by the rest."""

    points: Points
    y: Array
    rows: Array

    @cached_property
    def expected(self) -> tuple[Array, Array] | None:
        """The (n,) mean and standard deviation that the rest predict, if they are enough."""
        X, rest = self.points.standard, ~self.rows
        if not surrogates.can_learn(None, X[rest]):
            return None
        return surrogates.learn(None, {PHYSICAL: X[rest]}, self.y[rest], None, None).best.process.predict(X)

    def stalls(self, component: Component) -> bool:
        """Tell whether the output halts on its way through the threshold, so that its size misleads.

        The rest must first have crossed the threshold: their sides alone would not lead to it.
        """
        margins = component.margin(self.y)
        rest = margins[~self.rows]
        has_crossed = rest.min(initial=0) < 0 < rest.max(initial=0)
        return has_crossed and _are_apart(self.points, self.rows & (np.abs(margins) < _SLIGHT * rest.std()))

    def are_regimes(self, component: Component) -> bool:
        """Tell whether the marked runs are to be learnt apart. A cap on a few runs is a mere kink, and is not.

        A plateau under most runs is, since it would pass for knowledge of the response beneath it.
        """
        own, rest = self.y[self.rows], self.y[~self.rows]
        if not len(own) or not len(rest):
            return False
        beyond = np.maximum(rest.min() - own, own - rest.max())
        is_no_cap = beyond.max() > _JUMP * rest.std() or (beyond < 0).sum() > _COINCIDENCES
        return bool(is_no_cap or len(own) > len(rest) or self._overrule(component))

    def _overrule(self, component: Component) -> bool:
        """Tell whether the marked runs lie where the rest surely predict the other side of a threshold."""
        if self.expected is None:
            return False
        (mean, std), thresholds = self.expected, np.array([component.threshold, *component.others])[:, None]
        doubt = np.hypot(std, _SLIGHT * self.y[~self.rows].std())
        is_witness = (np.sign(self.y - thresholds) * (thresholds - mean) > 3 * doubt).any(axis=0)
        return _are_apart(self.points, self.rows & is_witness)

    def regimes(self) -> tuple[Regime, ...]:
        """Learn where each code comes, and the flags of each sign."""
        is_flag = flags(self.y, float(np.median(self.y[~self.rows])))
        kinds, found = np.where(is_flag, np.copysign(np.inf, self.y), self.y), []
        for kind in np.unique(kinds[self.rows]):
            data = prepare(Recipe(), self.points.on_offer(), np.where(kinds == kind, 1.0, -1.0), 0.0)
            found.append(Regime(float(min(self.y[kinds == kind], key=abs)), classifier.choose(data)))
        return tuple(found)
