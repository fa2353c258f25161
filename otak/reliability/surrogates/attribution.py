"""Which of a simulator's outputs decide the value of a formula that is itself a black box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otak._arguments import Array
from otak.kriging.observations import NEGLIGIBLE

# From (m, k) outputs and the (m, d) inputs to the (m,) margin.
Margin = Callable[[Array, Array], Array]


def output_shares(margin: Margin, outputs: Array, X: Array, spreads: Array, size: int) -> Array:
    """Return the (k,) share of each output in the margin's sensitivity, over ``size`` draws of these points.

    Ties are broken at random. Where the formula is flat, as a count or a verdict is, the nudges grow until it
    moves. If no output ever moves it, all shares are 0.
    """
    rng, rows = np.random.default_rng(0), np.arange(size) % len(X)
    outputs, X = outputs[rows], X[rows]
    outputs = outputs + NEGLIGIBLE * spreads * np.random.default_rng(1).uniform(-1, 1, outputs.shape)
    counts = np.zeros(len(spreads))
    for reach in (1e-6, 1e-1, 1.0):
        if len(X):
            deciding, is_felt = _deciding(margin, outputs, X, reach * spreads, rng)
            counts += np.bincount(deciding[is_felt], minlength=len(counts))
            outputs, X = outputs[~is_felt], X[~is_felt]
    return counts / max(counts.sum(), 1)


def _deciding(margin: Margin, outputs: Array, X: Array, steps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw an output at each point, and flag the points where it moves the margin.

    A draw nudges one half of the outputs, then the other, and goes on in a half with a chance that is
    its squared effect. So it takes 2 log₂ k evaluations, and under a min or a max it finds the deciding one.
    """
    base, columns = margin(outputs, X), np.arange(len(steps))
    nudges = steps * rng.choice([-1.0, 1.0], outputs.shape) * rng.uniform(0.999, 1.001, outputs.shape)  # none cancel

    def squared_effect(start: Array, end: Array) -> Array:
        return np.nan_to_num(margin(outputs + nudges * ((start <= columns) & (columns < end)), X) - base) ** 2

    low, high = np.zeros((len(X), 1), int), np.full((len(X), 1), len(columns))
    while (high - low > 1).any():
        middle = (low + high) // 2
        left, right = squared_effect(low, middle), squared_effect(middle, high)
        goes_left = (rng.random(len(X)) * (left + right) < left)[:, None]
        low, high = np.where(goes_left, low, middle), np.where(goes_left, middle, high)
    return low[:, 0], squared_effect(low, high) > 0
