"""Phase: see the model fail well inside the domain where the surrogate says it does.

Runs on the limit state do not show that failure goes on behind it. It may be a band, as at a resonance, or end where
a second line of defence holds. So parts of the failure domain are imagined safe: its depths, or what lies to one side.
A run within a part rules that out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak._arguments import Array
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.storage.registry import saved_as

_SIDES, _SIDE_SHARE = 200, 0.15  # half-spaces, and the share of the probability in each
_DEPTHS_WEIGHT, _DEPTHS_SHARE = 0.5, 0.05  # against all the sides together
_MAIN_SHARE = 0.2  # of the probability, for a component or a regime to have depths of its own
_WORTHWHILE = 0.3  # of the sides, for a probe to rule out
_NEARLY = 0.8  # so that a run at a cap counts as deep, however the surrogate wavers about it
_STRETCHES = (0.0, 0.5, 1.2)  # of the failing points, away from their centre
_MOST_PROBES = 6  # a run need not land in the part that it was aimed at, as when its inputs are rounded


@saved_as("interior")
@dataclass(frozen=True)
class Memory:
    probes: int = 0


def probe(now: Situation) -> Move | None:
    failing, margin, free = failing_points(now.sample, 300), now.surrogate.mean, now.space.free
    spent = now.recall(Memory()).probes
    if not now.rule.guarded or spent >= _MOST_PROBES or len(failing) < 1 / _DEPTHS_SHARE or not free.any():
        return None

    def decider(u: Array) -> Array:
        return now.surrogate.deciding_part(now.space.locate(u))

    normals = now.context.rng(17).standard_normal((_SIDES, len(free))) * free
    offsets = np.quantile(failing @ normals.T, 1 - _SIDE_SHARE, axis=0)
    radius, deciders = np.linalg.norm(failing, axis=1).max(), decider(failing)
    main = np.flatnonzero(np.bincount(deciders) > _MAIN_SHARE * len(failing))
    deep = _NEARLY * np.array([np.quantile(margin(failing[deciders == one]), _DEPTHS_SHARE) for one in main])

    def within(u: Array) -> Array:
        """Flag the (m, parts) that hold each point. One far out says little of the depths that matter."""
        margins = margin(u)[:, None]
        is_deep = (margins < deep) & (decider(u)[:, None] == main) & (np.linalg.norm(u, axis=1) <= radius)[:, None]
        return np.hstack([(u @ normals.T >= offsets) & (margins < 0), is_deep])

    is_open = ~within(now.space.independent(now.ledger.X)).any(axis=0)
    outwards = (failing - failing.mean(axis=0)) * free
    u = picking.open_points(now, now.space.pulled_inside(np.vstack([failing + k * outwards for k in _STRETCHES])))
    gains = within(u) @ (is_open * np.append(np.full(_SIDES, 1 / _SIDES), [_DEPTHS_WEIGHT] * len(main)))
    if gains.max(initial=0) <= _WORTHWHILE:
        return None
    return Move(picking.for_every_model(now, u[[gains.argmax()]]), Memory(spent + 1))
