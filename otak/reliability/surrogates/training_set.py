"""The outputs that a surrogate is fitted on: the model's, but for the kinds that would mislead it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging import classifier, intervals
from otak.kriging.fit import PHYSICAL, Fit, Regime
from otak.kriging.selection import Data, Recipe, prepare
from otak.learning.surrogates import ForeignProcess, can_learn, learn
from otak.reliability.events.system import Component
from otak.reliability.surrogates.flags import Mark, flags, marks, stalls
from otak.reliability.surrogates.rounding import rounding_step, where_the_sign_changes
from otak.runs.ledger import Ledger

_TIE_ROOM = 2e-3  # of the outputs' spread


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A component's successful runs, with outputs ``y`` that are rounded to ``step`` unless it is 0.

    A model is chosen and fitted on the ordinary runs. Those with ``marks`` are then judged by it.
    """

    component: Component
    points: Points
    y: Array
    step: float = 0.0
    marks: Sequence[Mark] = ()

    @cached_property
    def ordinary(self) -> Array:
        return _unmarked(self.y, self.marks)

    @property
    def data(self) -> Data:
        inputs, component = self.points.at(self.ordinary).on_offer(), self.component
        return Data(inputs, self.y[self.ordinary], None, component.threshold, component.others, self.step)

    def regimes(self, fit: Fit, earlier: Sequence[Regime]) -> tuple[Regime, ...]:
        """Learn where each value comes that the ``fit`` cannot account for, in the shape of an ``earlier`` regime."""
        known, found = {regime.value: regime.classifier for regime in earlier}, []
        is_judge = not fit.is_classifier and not isinstance(fit.process, ForeignProcess)
        for mark in self.marks:
            X = fit.inputs(self.points.at(mark.rows))
            if not is_judge or mark.bounds is None or intervals.contradict(fit, X, *mark.bounds):
                data = prepare(Recipe(), self.points.on_offer(), np.where(mark.rows, 1.0, -1.0), 0.0)
                old = known.get(mark.value)
                found.append(Regime(mark.value, classifier.refit(data, old) if old else classifier.choose(data)))
        return tuple(found)

    def completed(self, fit: Fit, regimes: tuple[Regime, ...], is_rounded: bool) -> Fit:
        """Add to a fit of the ordinary runs what the others tell, and what rounding does."""
        if is_rounded:
            fit = intervals.rounded(fit, self.step)
        apart = [regime.value for regime in regimes]
        bounds, caps = np.full((len(self.y), 2), np.nan), list(fit.caps)
        for mark in self.marks:
            if mark.bounds is not None and mark.value not in apart:
                bounds[mark.rows] = mark.bounds
                if mark.value in mark.bounds and np.isinf(mark.bounds).any():
                    caps[int(mark.bounds[1] == np.inf)] = mark.value
        if (rows := ~np.isnan(bounds[:, 0])).any():
            fit = intervals.extended(fit, fit.inputs(self.points.at(rows)), *bounds[rows].T)
        return replace(fit, regimes=regimes, caps=(caps[0], caps[1]))


def training_set(space: InputSpace, component: Component, ledger: Ledger, surrogate: Any = None) -> TrainingSet:
    """Return what the ``surrogate`` is to learn of a component's successful runs."""
    rows, threshold = ledger.usable[:, component.output], component.threshold
    points, y = space.at(ledger.X[rows]), ledger.Y[rows, component.output]
    step = rounding_step(space, component, ledger)
    found = marks(points, y, component, bool(step) or space.is_discrete)
    rest = _unmarked(y, found)
    if not component.others and stalls(points, component.margin(y), ~rest):
        size = np.abs(y[rest] - threshold).mean()
        return TrainingSet(component, points, threshold + component.sign * np.sign(component.margin(y)) * size, step)
    if not can_learn(surrogate, points.physical[rest]):
        found, rest, flagged = [], np.ones_like(rest), flags(y, threshold)  # these would drown the other outputs
        y[flagged] = threshold + np.sign(y[flagged] - threshold) * (np.abs(y[~flagged] - threshold).max(initial=0) or 1)
    if not component.others:
        shift = threshold - where_the_sign_changes(component, ledger, step)
        y[rest] = _without_ties(points.at(rest), y[rest] + shift, component)
    return TrainingSet(component, points, y, step, found)


def _unmarked(y: Array, found: Sequence[Mark]) -> Array:
    return ~np.logical_or.reduce([np.zeros(len(y), dtype=bool), *(mark.rows for mark in found)])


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
    if can_learn(None, (X := points.standard)[~tied]):
        mean, std = learn(None, Data({PHYSICAL: X[~tied]}, y[~tied]), None).best.process.predict(X[tied])
        beyond = direction * (mean - component.threshold)
        # With discrete inputs alone, a tie has a probability of its own, and must be clearly on its side.
        if not points.space.is_discrete:
            shift = np.clip(std - beyond, 1e-3 * shift, shift)
        shift = np.maximum(shift, beyond)
    y[tied] += direction * shift
    return y
