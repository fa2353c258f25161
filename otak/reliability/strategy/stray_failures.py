"""Phase: follow up a failure that nothing predicted, far out in the tails.

Its own neighbourhood has no probability, so refinement would never go there. But it may belong to a mode
whose likeliest point is much nearer, and a cloud of runs about it gives the slope that leads there.
If it is not so far out, one run on the way in will do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.storage.registry import saved_as

_NEAR, _FAR = 0.4, 2.0  # beyond the radius of the typical failing point


@saved_as("stray failures")
@dataclass(frozen=True)
class Memory:
    """The ledger's rows that were followed up, or belong to a cloud."""

    followed: tuple[int, ...] = ()


def follow(now: Situation) -> Move | None:
    if not now.rule.guarded:
        return None
    followed, dimension = now.recall(Memory()).followed, now.space.dimension
    u, shortfalls = now.space.independent(now.ledger.X), now.surrogate.shortfalls(now.ledger)
    radii = np.linalg.norm(u, axis=1)
    typical = np.hypot(ndtri(np.clip(now.sample.probability, 1e-15, 0.5)), np.sqrt(dimension - 1))
    strays = np.setdiff1d(np.flatnonzero((shortfalls > 1) & (radii > typical + _NEAR)), followed)
    for row in strays[np.argsort(radii[strays])].tolist():
        if radii[row] >= typical + _FAR:
            axes = np.linalg.qr(now.context.rng(12).standard_normal((dimension, dimension)))[0]
            cloud = picking.for_every_model(now, u[row] + axes * np.sqrt(dimension) / 2)
            return Move(cloud, Memory((*followed, row, *range(len(u), len(u) + dimension))))
        if inwards := picking.new(now, picking.for_every_model(now, u[[row]] * typical / radii[row])):
            return Move(inwards, Memory((*followed, row)))
    return None
