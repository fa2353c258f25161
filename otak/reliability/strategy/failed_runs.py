"""Phase: find out whether failed runs were accidents, then shrink their zone from its edge, while that pays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.reliability import reasons
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.runs.crashes import NEXT_DOOR
from otak.storage.registry import saved_as

_MOST_PROBES = 30
_CRASHES_TO_GIVE_UP = 6


@saved_as("failed runs")
@dataclass(frozen=True)
class Memory:
    """The calls spent here, and how many runs had failed before the first of them."""

    probes: int = 0
    crashes_before: int = 0


def probe(now: Situation) -> Move | None:
    assert now.estimate is not None
    if now.undecided.weights.sum() <= now.tolerance * now.estimate.probability:
        return None
    memory, crashes = now.recall(Memory()), int(now.unknown.sum())
    before = memory.crashes_before if memory.probes else crashes
    edge = picking.unevaluated(now, now.undecided).u
    edge = edge[~now.crash_zone.is_too_close(now.space.locate(edge).standard)]
    if not len(edge) or memory.probes >= _MOST_PROBES or crashes - before >= _CRASHES_TO_GIVE_UP:
        return Move(stop=reasons.UNDECIDED)
    picks = picking.new(now, picking.for_every_model(now, _next_door(now, edge)))
    picks = picks or picking.for_every_model(now, edge[now.context.rng(6).permutation(len(edge))[: now.batch_size]])
    return Move(picks, Memory(memory.probes + now.batch_size, before))


def _next_door(now: Situation, edge: Array) -> Array:
    """Return points beside possible accidents, on the far side from the nearest success, where a region would go on."""
    runs, crashed = now.space.independent(now.ledger.X), now.unknown
    suspects = runs[crashed][now.crash_zone.possible_accidents(now.space.locate(edge).standard)[: now.batch_size]]
    away = suspects - runs[~crashed][cdist(suspects, runs[~crashed]).argmin(axis=1)]
    return suspects + NEXT_DOOR * away / np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-12)
