"""Phase: test the surrogate where it is sure of safety, and would lose most by being wrong.

Runs on the limit state do not show whether the margin rises behind it as the surrogate thinks. Across a kink it may
not, and errors there are many standard deviations wide.
"""

from __future__ import annotations

from dataclasses import dataclass

from otak.learning.functions import UncertaintyReduction
from otak.reliability.sampling import estimator
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking, refinement
from otak.reliability.strategy.missed_regions import NEGLIGIBLE_SHARE
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Doubted
from otak.storage.registry import saved_as

_FACTOR = 5.0  # on the standard deviation
_SURE = 4.0  # in U
_PICKS_PER_PROBE = 8


@saved_as("overconfidence")
@dataclass(frozen=True)
class Memory:
    probes: int = 0


def probe(now: Situation) -> Move | None:
    spent = now.recall(Memory()).probes
    if not now.rule.guarded or spent >= now.recall(refinement.Memory()).picks // _PICKS_PER_PROBE:
        return None
    doubted = Doubted(now.surrogate, _FACTOR)
    suspected = estimator.plausible_sample(doubted, SubsetSimulation(1000), now.context.rng(16))
    suspected = suspected.where(suspected.score > _SURE / _FACTOR)
    if suspected.doubt.sum() <= NEGLIGIBLE_SHARE * now.sample.probability:
        return None
    suspected = picking.available(now, suspected, doubted)
    picks = picking.best(now, UncertaintyReduction(), suspected, now.batch_size, doubted)
    return Move(picks, Memory(spent + len(picks))) if picks else None
