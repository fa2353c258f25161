"""Drawing from weighted points."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array


def systematic_sample(weights: Array, count: int, offset: float = 0.5) -> tuple[Array, Array]:
    """Make ``count`` evenly spaced draws in proportion to ``weights``; return the indices hit, and how often."""
    totals = np.cumsum(weights / weights.max())
    hits = np.searchsorted(totals, (np.arange(count) + offset) * (totals[-1] / count))
    indices, counts = np.unique(np.minimum(hits, len(weights) - 1), return_counts=True)
    return indices, counts
