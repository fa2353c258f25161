"""Probe: see one run fail and one hold, both close to the limit state.

A small margin says that the limit state is near only if the output goes on through the threshold. An output that stalls
there, or snaps to it, fits the wrong limit state very well. The regions are thus the two thin bands either side of the
limit state, and each is settled by a run in it that has the predicted state.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import RunState

NAME = "bracket"

_BAND = 0.15  # of the margin of the median failing point: such a shift of the limit state changes Pf by a tenth


def probe(now: Situation) -> Array:
    """Aim at the middle of a band that is not settled.

    Each run that the surrogate has on that side, and that turned out the other way, doubles the distance from the
    limit state, so that a few probes find the true one.
    """
    surrogate, ledger, failing = now.surrogate, now.ledger, failing_points(now.sample, 100)
    if not len(failing):
        return failing
    margins = surrogate.mean(failing)
    depth, predicted = -np.median(margins), surrogate.central(now.space.at(ledger.X))
    for state in RunState:
        if surrogate.has_seen(ledger, state, np.abs(predicted) < _BAND * depth):
            continue
        misses = (surrogate.states(ledger, np.sign(predicted) == state) == -state).sum()
        aim = state * depth * min(_BAND / 2 * 2.0**misses, 1.0)
        # Start deeper than the aim and far from the runs, and look for it on the way to the origin.
        starts = failing[margins <= max(aim - depth / 2, margins.min())]
        for start in starts[np.argsort(-cdist(starts, now.space.independent(ledger.X)).min(axis=1))]:
            ray = np.outer(1 - np.geomspace(1e-3, 1, 600), start)
            if len(point := picking.open_points(now, ray[[np.abs(surrogate.mean(ray) - aim).argmin()]])):
                return point
    return failing[:0]
