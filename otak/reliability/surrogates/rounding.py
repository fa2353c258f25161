"""Outputs that come in steps, and where the limit state then lies."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.trends import spread
from otak.reliability.events.system import Component
from otak.runs.ledger import Ledger

_GRID_VALUES = 7


def rounding_step(space: InputSpace, component: Component, ledger: Ledger) -> float:
    """Return the spacing of the grid that the outputs near the threshold lie on; 0 if they lie on none."""
    values = np.unique(ledger.Y[ledger.usable[:, component.output], component.output])
    near = values[np.argsort(np.abs(values - component.threshold))[:_GRID_VALUES]]
    if len(near) < _GRID_VALUES or space.is_discrete:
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


def where_the_sign_changes(component: Component, ledger: Ledger, step: float) -> float:
    """Return the threshold on the output before it was rounded to ``step``: half way between two printed values."""
    if not step:
        return component.threshold
    y = ledger.Y[ledger.usable[:, component.output], component.output]
    if _are_adjacent(*(ends := _neighbours(y, component)), step):
        return float(np.mean(ends))
    nearest = y[np.abs(y - component.threshold).argmin()]
    offset = (component.threshold - nearest) / step
    # A printed value may miss the threshold by a last bit, which then decides its side.
    is_tied_below = (
        component.sign * component.margin(nearest if abs(offset) < 1e-6 else np.array(component.threshold)) < 0
    )
    return float(component.threshold - step * (offset - np.floor(offset + (1e-6 if is_tied_below else -1e-6)) - 0.5))


def step_across(y: Array, component: Component, step: float) -> float:
    """Return the step that holds the threshold."""
    low, high = _neighbours(y, component)
    return high - low if step and _are_adjacent(low, high, step) else step


def _are_adjacent(low: float, high: float, step: float) -> bool:
    """Neighbours are one step apart, or ten where a number of significant digits meets a power of ten."""
    return bool(np.isclose((high - low) / step, (1, 10), rtol=1e-2).any())


def _neighbours(y: Array, component: Component) -> tuple[float, float]:
    """Return the outputs that are nearest to the threshold on its lower and its upper side."""
    is_below = component.sign * component.margin(y) < 0
    return y[is_below].max(initial=-np.inf), y[~is_below].min(initial=np.inf)


def step_at_threshold(component: Component, ledger: Ledger) -> float:
    """Return the gap that the outputs leave about the threshold, if runs pile up at one of its ends; else 0."""
    y = ledger.Y[ledger.usable[:, component.output], component.output]
    ends = _neighbours(y, component)
    return ends[1] - ends[0] if np.isfinite(ends).all() and (y[:, None] == ends).sum(axis=0).max() > 2 else 0.0
