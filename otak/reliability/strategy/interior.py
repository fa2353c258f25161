"""Phase: see the model fail well inside the domain where the surrogate says it does.

Runs on the limit state do not show that failure goes on behind it. It may be a band, as at a resonance, or end where
a second line of defence holds. So parts of the failure domain are imagined safe: its depths, or what lies to one side.
A run within a part rules that out.
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation

_SHARE = 0.15  # of the probability, in each part
_SIDES, _DEPTHS_WEIGHT = 200, 100
_WORTHWHILE = 0.2  # of all that weight, for a probe to rule out
_NEARLY = 0.8  # so that a run at a cap counts as deep, however the surrogate wavers about it
_STRETCHES = (0.0, 0.5, 1.2)  # of the failing points, away from their centre


def probe(now: Situation) -> Move | None:
    failing, margin, free = failing_points(now.sample, 300), now.surrogate.mean, now.space.continuous
    if not now.rule.guarded or len(failing) < 1 / _SHARE or not free.any():
        return None
    normals = now.context.rng(17).standard_normal((_SIDES, len(free))) * free
    offsets, deep = np.quantile(failing @ normals.T, 1 - _SHARE, axis=0), _NEARLY * np.quantile(margin(failing), _SHARE)

    def within(u: Array) -> Array:
        margins = margin(u)[:, None]
        return np.hstack([(u @ normals.T >= offsets) & (margins < 0), margins < deep])

    weights = np.append(np.ones(_SIDES), _DEPTHS_WEIGHT) / (_SIDES + _DEPTHS_WEIGHT)
    weights *= ~within(now.space.independent(now.ledger.X)).any(axis=0)
    outwards = (failing - failing.mean(axis=0)) * free
    u = picking.open_points(now, now.space.pulled_inside(np.vstack([failing + k * outwards for k in _STRETCHES])))
    gains = within(u) @ weights
    return Move(picking.for_every_model(now, u[[gains.argmax()]])) if gains.max(initial=0) > _WORTHWHILE else None
