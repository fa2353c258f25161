"""Which of a simulator's outputs decide the value of a formula that is itself a black box."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otak._arguments import Array

# From (m, k) outputs and the (m, d) inputs to the (m,) margin.
Margin = Callable[[Array, Array], Array]


def output_shares(margin: Margin, outputs: Array, X: Array, spreads: Array, size: int) -> Array:
    """Return the (k,) share of each output in the margin's sensitivity, over ``size`` draws of these points.

    Each draw nudges one half of the outputs, then the other, and goes on in a half with a chance that is
    its squared effect. So it takes 2 log₂ k evaluations, and under a min or a max it finds the deciding one.
    """
    rng, rows, columns = np.random.default_rng(0), np.arange(size) % len(X), np.arange(outputs.shape[1])
    outputs, X = outputs[rows], X[rows]
    nudges = 1e-6 * spreads * rng.choice([-1.0, 1.0], outputs.shape)
    base, low, high = margin(outputs, X), np.zeros((size, 1), int), np.full((size, 1), len(columns))
    is_felt = np.abs(margin(outputs + nudges * rng.random(outputs.shape), X) - base) > 0
    while (high - low > 1).any():
        middle = (low + high) // 2
        left, right = (
            np.nan_to_num(margin(outputs + nudges * ((start <= columns) & (columns < end)), X) - base) ** 2
            for start, end in ((low, middle), (middle, high))
        )
        goes_left = (rng.random(size) * (left + right) < left)[:, None]
        low, high = np.where(goes_left, low, middle), np.where(goes_left, middle, high)
    counts = np.bincount(low[is_felt, 0], minlength=len(columns)) if is_felt.any() else 1.0 * (spreads > 0)
    return counts / max(counts.sum(), 1)
