"""Choosing probes against regions that no run has touched.

A probe imagines many regions in which the surrogate could be wrong, and gives each a prior weight. A run in a region
settles whether it is real, so those that a run has touched are dropped. The best next run is then the candidate that
touches the most weight, and it is made if that is worth a model call.
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array

COUNT = 600  # regions of each shape


def best_cover(touches: Array, weights: Array, worthwhile: float, count: int) -> list[int]:
    """Choose up to ``count`` candidates greedily, for as long as each touches more than the ``worthwhile`` weight.

    ``touches`` (candidates, regions) is 1 where a run at the candidate would settle the region, and between 0 and 1
    where it would only give a hint. ``weights`` (regions,) are 0 for the regions that are settled.
    """
    chosen: list[int] = []
    while len(chosen) < count and (gains := touches @ weights).max(initial=0) > worthwhile:
        chosen.append(int(gains.argmax()))
        weights = weights * (1 - touches[chosen[-1]]) ** 2
    return chosen


def are_settled(touches: Array, crashed: Array) -> Array:
    """Flag the regions that the runs settle, from which of them each run ``touches`` and whether it ``crashed``.

    One crash may be an accident, and tells nothing. A second one leaves the region to `failed_runs`.
    """
    return np.asarray(np.where(crashed, 0.5, 1.0) @ touches >= 1)


def random_directions(free: Array, count: int, rng: np.random.Generator) -> Array:
    """Return (count, d) unit vectors along the ``free`` coordinates."""
    normal = rng.standard_normal((count, len(free))) * free
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)
