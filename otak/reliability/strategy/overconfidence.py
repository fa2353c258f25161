"""Phase: test the surrogate where it is sure, and a rival that was fitted afresh to the same runs says the opposite.

A fit that is carried from step to step keeps its mistakes, such as a plane through runs of different modes. It is
sure of them, so refinement never goes there.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking, refinement
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Surrogate
from otak.storage.registry import saved_as

_SURE = 2.0  # in U
_PICKS_PER_PROBE = 8
_OPEN_PROBES = 2  # after these, only the first rival is heard
_LEEWAY = (0.6, 0.8)  # of the tolerance


@saved_as("overconfidence")
@dataclass(frozen=True)
class Memory:
    probes: int = 0


def probe(now: Situation) -> Move | None:
    spent = now.recall(Memory()).probes
    if not now.rule.guarded or spent >= now.recall(refinement.Memory()).picks // _PICKS_PER_PROBE:
        return None
    for rival in islice(now.surrogate.rivals(now.ledger), None if spent < _OPEN_PROBES else 1):
        disputed = picking.available(now, _disputed(now, rival))
        if disputed.weights.sum() > now.tolerance * now.sample.probability:
            typical = disputed.where(systematic_sample(disputed.weights, 20 * now.batch_size)[0])
            # Where both are surest, the run must surprise one of them.
            stakes = np.minimum(np.abs(typical.score), np.abs(rival.score(typical.u)))
            u = typical.u[np.argsort(-stakes)[: now.batch_size]]
            return Move(picking.for_every_model(now, u), Memory(spent + len(u)))
    return None


def leeway(now: Situation) -> tuple[float, float]:
    """Return the standard deviations of log Pf, down and up, for the mistakes that are too small to be disputed.

    A model that took next to no refinement has no room for them.
    """
    room = float(np.log1p(now.tolerance)) * min(1.0, now.recall(refinement.Memory()).picks / _PICKS_PER_PROBE)
    return _LEEWAY[0] * room, _LEEWAY[1] * room


def _disputed(now: Situation, rival: Surrogate) -> Candidates:
    """Sample what fails for one of the two, and holds for the other."""
    level = SubsetSimulation(1000).descend(rival.mean, now.space, now.context.rng(16))
    theirs, ours = Candidates(level.u, level.weights, now.surrogate.score(level.u)), now.sample
    missed, invented = level.inside & (theirs.score > _SURE), (ours.score < -_SURE) & (rival.mean(ours.u) > 0)
    return Candidates.joined([theirs.where(missed), ours.where(invented)])
