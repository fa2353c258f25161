"""Phase: pin down a hidden mode that has too few runs.

Its plane can swing into the likely region. A run there falls in another mode, and only pushes the plane back a
little. A cloud of runs about one of its own gives its slope at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.storage.registry import saved_as

_RADIUS = 0.7  # in standard deviations
_RUNS_PER_INPUT = 8


@saved_as("loose modes")
@dataclass(frozen=True)
class Memory:
    """The ledger's rows that have a cloud, or belong to one."""

    pinned: tuple[int, ...] = ()


def pin(now: Situation) -> Move | None:
    dimension, rows, pinned = now.space.dimension, len(now.ledger), now.recall(Memory()).pinned
    if not now.rule.guarded or rows < _RUNS_PER_INPUT * (dimension + 4):
        return None
    found = now.surrogate.loose_mode(now.ledger, now.space.locate(now.sample.u), now.sample.doubt)
    if found is None or found[0] in pinned or now.rule.is_met(now):
        return None
    row, count = found
    steps = np.linalg.qr(now.context.rng(16).standard_normal((dimension, dimension)))[0][:count] * _RADIUS
    picks = picking.new(now, picking.for_every_model(now, now.space.independent(now.ledger.X[[row]]) + steps))
    return Move(picks, Memory((*pinned, row, *range(rows, rows + len(picks))))) if picks else None
