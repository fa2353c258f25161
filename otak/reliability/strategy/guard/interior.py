"""Probe: see the model fail well inside the domain where the surrogate says that it does.

Runs on the limit state do not show that failure goes on behind it. It may be a band, as at a resonance, or end where a
second line of defence holds. The regions are parts of the failure domain that could be safe after all:

* its sides: what lies beyond a random plane;
* its depths: where the margin is most negative, for each component or branch that decides a fair share of it.
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.guard import regions
from otak.reliability.strategy.situation import Situation

NAME = "interior"

_REGION_SHARE = 0.1  # of the failure probability
_WORTHWHILE = 0.25  # the sides weigh 1 in all, and so does each of the depths
_STRETCHES = (0.0, 0.5, 1.2)  # candidates are failing points, moved away from their centre by these shares


def probe(now: Situation) -> Array:
    surrogate, space, failing = now.surrogate, now.space, failing_points(now.sample, 300)
    if len(failing) < 2 / _REGION_SHARE or not space.free.any():
        return failing[:0]
    normals = regions.random_directions(space.free, regions.COUNT // 3, now.context.rng(17))
    offsets = np.quantile(failing @ normals.T, 1 - _REGION_SHARE, axis=0)
    margins, parts = surrogate.mean(failing), surrogate.deciding_part(space.locate(failing))
    main_parts = np.flatnonzero(np.bincount(parts) > 2 * _REGION_SHARE * len(failing))
    depths = np.array([np.quantile(margins[parts == part], _REGION_SHARE) for part in main_parts])
    radius = np.linalg.norm(failing, axis=1).max()

    def touches(u: Array) -> Array:
        margins, parts = surrogate.mean(u)[:, None], surrogate.deciding_part(space.locate(u))[:, None]
        is_likely = np.linalg.norm(u, axis=1, keepdims=True) <= radius  # a run far out says little of these depths
        return np.hstack(
            [(u @ normals.T >= offsets) & (margins < 0), (margins < depths) & (parts == main_parts) & is_likely]
        )

    weights = np.append(np.full(len(normals), 1 / len(normals)), np.ones(len(main_parts)))
    weights[regions.are_settled(touches(space.independent(now.ledger.X)), now.unknown)] = 0
    outwards = (failing - failing.mean(axis=0)) * space.free
    candidates = picking.open_points(now, space.pulled_inside(np.vstack([failing + k * outwards for k in _STRETCHES])))
    return candidates[regions.best_cover(touches(candidates), weights, _WORTHWHILE, now.batch_size)]
