"""Probe: where the surrogate is sure, and a rival fit to the same runs says the opposite.

A fit that is carried from one iteration to the next keeps its mistakes, such as a plane through runs of different
modes. It is sure of them, so refinement never goes there. The rivals are fitted from scratch.
"""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.kriging.models import CLASSICAL_U
from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Surrogate

NAME = "rival fits"

_FAMILIES = ("modes",)


def probe(now: Situation) -> Array:
    """Probe a rival that disputes more than the tolerance of Pf, where both it and the surrogate are surest.

    A rival may simply be wrong, so the share that it must dispute doubles with each probe.
    """
    least_mass = now.tolerance * now.sample.probability * 2 ** now.spent[NAME]
    for rival in now.surrogate.rivals(_FAMILIES):
        disputed = picking.available(now, _disputed(now, rival))
        if disputed.weights.sum() > least_mass:
            typical = disputed.where(systematic_sample(disputed.weights, 20 * now.batch_size)[0])
            sureness = np.minimum(np.abs(typical.signed_u), np.abs(rival.signed_u(typical.u)))
            return typical.u[np.argsort(-sureness)[: now.batch_size]]
    return now.sample.u[:0]


def _disputed(now: Situation, rival: Surrogate) -> Candidates:
    """Sample the points that fail on one of the two, and hold on the other."""
    level = SubsetSimulation(1000).descend(rival.mean, now.space, now.context.rng(16))
    theirs, ours = Candidates(level.u, level.weights, now.surrogate.signed_u(level.u)), now.sample
    missed, invented = (
        level.inside & (theirs.signed_u > CLASSICAL_U),
        (ours.signed_u < -CLASSICAL_U) & (rival.mean(ours.u) > 0),
    )
    return Candidates.joined([theirs.where(missed), ours.where(invented)])
