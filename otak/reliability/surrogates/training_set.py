"""The outputs that a surrogate is fitted on: the model's, but for three kinds that would mislead it."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.selection import PHYSICAL
from otak.kriging.trends import spread
from otak.learning import surrogates
from otak.reliability.events.system import Component
from otak.runs.ledger import Ledger

_SENTINEL_RATIO = 1e8
_LARGEST = 1e100
_GRID_VALUES = 7


def training_set(space: InputSpace, component: Component, ledger: Ledger) -> tuple[Points, Array]:
    """Return the points and outputs of a component's successful runs."""
    rows = ledger.usable[:, component.output]
    points, y = space.at(ledger.X[rows]), _without_sentinels(ledger.Y[rows, component.output], component.threshold)
    if component.others:
        return points, y
    y = y + (component.threshold - where_the_sign_changes(component, ledger, rounding_step(space, component, ledger)))
    return points, _without_ties(points, y, component)


def where_the_sign_changes(component: Component, ledger: Ledger, step: float) -> float:
    """Return the threshold on the output before it was rounded to ``step``: half way between two printed values."""
    if not step:
        return component.threshold
    y = ledger.Y[ledger.usable[:, component.output], component.output]
    offset = (component.threshold - y[np.abs(y - component.threshold).argmin()]) / step
    is_tied_below = component.sign * component.margin(np.array(component.threshold)) < 0
    return float(component.threshold - step * (offset - np.floor(offset + (1e-6 if is_tied_below else -1e-6)) - 0.5))


def rounding_step(space: InputSpace, component: Component, ledger: Ledger) -> float:
    """Return the spacing of the grid that the outputs near the threshold lie on; 0 if they lie on none."""
    values = np.unique(ledger.Y[ledger.usable[:, component.output], component.output])
    near = values[np.argsort(np.abs(values - component.threshold))[:_GRID_VALUES]]
    if len(near) < _GRID_VALUES or not any(marginal.is_continuous for marginal in space.marginals):
        return 0.0
    offsets = near - near[0]
    for step in np.diff(np.sort(near)).min() / np.arange(1, 11):
        counts = offsets / step
        if (
            np.abs(counts).max() < 1e4
            and np.abs(counts - np.round(counts)).max() < 1e-3
            and step > 1e-13 * abs(near[0])
        ):
            return 0.0 if _is_linear(ledger, component, step) else float(step)
    return 0.0


def _is_linear(ledger: Ledger, component: Component, step: float) -> bool:
    """A linear model of rounded or discrete inputs lies on a grid too, with no rounding of its own."""
    rows = ledger.usable[:, component.output]
    X, y = (table - table.mean(axis=0) for table in (ledger.X[rows], ledger.Y[rows, component.output]))
    X /= spread(X)
    return len(y) > X.shape[1] + 3 and bool(np.abs(y - X @ np.linalg.lstsq(X, y, rcond=None)[0]).max() < 0.01 * step)


def _without_sentinels(y: Array, threshold: float) -> Array:
    """Pull in flags such as 1e30 for a collapse, keeping their side: they would drown every other output."""
    y = np.clip(y, -_LARGEST, _LARGEST)
    gaps = np.unique(np.abs(y - threshold))
    gaps = gaps[max(1, len(gaps) // 2) :]
    jumps = np.flatnonzero(gaps[1:] > _SENTINEL_RATIO * gaps[:-1])
    return np.clip(y, threshold - gaps[jumps[0]], threshold + gaps[jumps[0]]) if len(jumps) else y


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
    if surrogates.can_learn(None, points.standard[~tied]):
        others = surrogates.learn(None, {PHYSICAL: points.standard[~tied]}, y[~tied], None, None).best.process
        mean, std = others.predict(points.standard[tied])
        beyond = direction * (mean - component.threshold)
        # With discrete inputs alone, a tie has a probability of its own, and must be clearly on its side.
        if any(marginal.is_continuous for marginal in points.space.marginals):
            shift = np.clip(std - beyond, 1e-3 * shift, shift)
        shift = np.maximum(shift, beyond)
    y[tied] += direction * shift
    return y
