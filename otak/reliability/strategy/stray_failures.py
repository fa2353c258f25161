"""Phase: follow up a failure that nothing predicted, far out in the tails.

Its own neighbourhood has no probability, so refinement would never go there. But it may belong to a mode
whose likeliest point is much nearer, and a cloud of runs about it gives the slope that leads there.
If it is not so far out, one run on the way in will do.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from otak.inputs.space import MOVABLE
from otak.learning.run import Pick
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.storage.registry import saved_as

_NEAR, _FAR = 0.4, 2.0  # beyond the radius of the typical failing point


@saved_as("stray failures")
@dataclass(frozen=True)
class Memory:
    """The ledger's rows that were ``followed`` up or belong to a cloud, and the ``cloud`` that is yet to be tested."""

    followed: tuple[int, ...] = ()
    cloud: tuple[int, ...] = ()


def follow(now: Situation) -> Move | None:
    if not now.rule.guarded:
        return None
    memory, dimension = now.recall(Memory()), now.space.dimension
    followed = memory.followed
    if picks := _down_the_slope(now, list(memory.cloud)):
        return Move(picks, Memory(followed))
    u, shortfalls = now.space.independent(now.ledger.X), now.surrogate.shortfalls(now.ledger)
    radii = np.linalg.norm(u, axis=1)
    typical = np.hypot(ndtri(np.clip(now.sample.probability, 1e-15, 0.5)), np.sqrt(dimension - 1))
    strays = np.setdiff1d(np.flatnonzero((shortfalls > 1) & (radii > typical + _NEAR)), followed)
    for row in strays[np.argsort(radii[strays])].tolist():
        if radii[row] >= typical + _FAR:
            axes = np.linalg.qr(now.context.rng(12).standard_normal((dimension, dimension)))[0]
            centre = np.where(now.space.is_bounded_towards(u[row]), np.clip(u[row], -MOVABLE, MOVABLE), u[row])
            cloud = picking.for_every_model(now, centre + axes * np.sqrt(dimension) / 2)
            rows = (row, *range(len(u), len(u) + dimension))
            return Move(cloud, Memory((*followed, *rows), rows))
        if inwards := picking.new(now, picking.for_every_model(now, u[[row]] * typical / radii[row])):
            return Move(inwards, replace(memory, followed=(*followed, row)))
    return None


def _down_the_slope(now: Situation, rows: list[int]) -> list[Pick]:
    """Test the cloud's mode at the limit state. Its few runs fit it exactly, so that it leaves no doubt to refine."""
    if not rows or max(rows) >= len(now.ledger) or not now.ledger.finished[rows].all():
        return []
    cloud = now.space.independent(now.ledger.X[rows])
    margins = now.surrogate.mean(cloud)
    slope = np.linalg.lstsq(cloud - cloud.mean(axis=0), margins - margins.mean(), rcond=None)[0]
    reach = -ndtri(np.clip(now.sample.probability / 10, 1e-15, 0.5))
    ray = -np.linspace(0, reach, 50)[:, None] * slope / (np.linalg.norm(slope) + 1e-300)
    first = ray[now.surrogate.mean(ray) < 0][:1]
    return picking.new(now, picking.for_every_model(now, first))
