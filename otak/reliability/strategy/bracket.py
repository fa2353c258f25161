"""Phase: see a run fail and a run hold, both close to the limit state.

A small margin says that the limit state is near only if the output goes on through the threshold. One that stalls
there, or snaps to it, fits the wrong limit state very well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.storage.registry import saved_as

_CLOSE = 0.15  # of the margin of the median failing point: a shift that is worth a tenth of the probability
_AIMS = _CLOSE * np.array([0.5, 0.8, 2, 5, 0.5, 2, 5, 10])  # deeper after a miss, until the surrogate takes note
_INWARDS = 1 - np.geomspace(1e-4, 1, 300)


@saved_as("bracket")
@dataclass(frozen=True)
class Memory:
    probes: int = 0


def probe(now: Situation) -> Move | None:
    failing, spent = failing_points(now.sample, 50), now.recall(Memory()).probes
    if not now.rule.guarded or not len(failing) or spent >= len(_AIMS):
        return None
    surrogate, margins = now.surrogate, now.surrogate.mean(failing)
    depth = -np.median(margins)
    close = np.abs(surrogate.central(now.space.at(now.ledger.X))) < _CLOSE * depth
    for side in (1, -1):
        if not surrogate.has_seen(now.ledger, side, close):
            aim = -side * _AIMS[spent] * depth
            # Start deeper than the aim, and look for it on the way to the median.
            ray = failing[np.abs(margins + depth + max(-aim, 0)).argmin()] * _INWARDS[:, None]
            u = ray[[np.abs(surrogate.mean(ray) - aim).argmin()]]
            if len(u := picking.open_points(now, u)):
                return Move(picking.for_every_model(now, u), Memory(spent + 1))
    return None
