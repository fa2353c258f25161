"""Phase: find out whether crashes were isolated, then shrink the crash zone, until it hides little of Pf."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.reliability import reasons
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.runs.crashes import NEXT_DOOR

_PROBES, _EARLIER_CRASHES = "beside crashes", "crashes before those"

_CRASHES_TO_GIVE_UP = 6  # among the probes; each that does not crash shrinks the zone


def probe(now: Situation) -> Move | None:
    assert now.estimate is not None
    if now.undecided.weights.sum() <= now.tolerance * now.estimate.probability:
        return None
    probes, crashes = now.spent[_PROBES], int(now.unknown.sum())
    before = now.spent[_EARLIER_CRASHES] if probes else crashes
    in_zone = picking.unevaluated(now, now.undecided).u
    in_zone = in_zone[~now.crash_zone.is_too_close(now.space.locate(in_zone).standard)]
    if not len(in_zone) or crashes - before >= _CRASHES_TO_GIVE_UP:
        return Move(stop=reasons.UNDECIDED)
    picks = picking.new(now, picking.for_every_model(now, _next_door(now, in_zone)))
    picks = picks or picking.for_every_model(
        now, in_zone[now.context.rng(6).permutation(len(in_zone))[: now.batch_size]]
    )
    return Move(picks, {_PROBES: now.batch_size, _EARLIER_CRASHES: 0 if probes else crashes})


def _next_door(now: Situation, in_zone: Array) -> Array:
    """Return points beside crashes that may be isolated, away from the nearest success, where a zone would go on."""
    runs, crashed = now.space.independent(now.ledger.X), now.unknown
    suspects = runs[crashed][now.crash_zone.possible_accidents(now.space.locate(in_zone).standard)[: now.batch_size]]
    suspects = suspects[suspects.any(axis=1)]  # `independent` puts a run of another design at the origin
    away = suspects - runs[~crashed][cdist(suspects, runs[~crashed]).argmin(axis=1)]
    return suspects + NEXT_DOOR * away / np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-12)
