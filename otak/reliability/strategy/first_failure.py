"""Phase: look for a state, failure or safety, that no run has shown yet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.learning.functions import Criterion, UFunction, UncertaintyReduction
from otak.learning.scores import CERTAIN
from otak.reliability import reasons
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import PLAUSIBLE, Complement
from otak.storage.registry import saved_as

_BLIND_CALLS = 10  # with no failure plausible anywhere
_SEARCH_CALLS = 40  # with failure plausible but never seen; two more per input
_CLEAR_ERROR = 0.5  # relative
_WIDE_SIZE = 4000
_FARTHEST = 7.0


@saved_as("first failure")
@dataclass(frozen=True)
class Memory:
    """The calls spent where failure was plausible, and ``blind`` where it was not."""

    searches: int = 0
    blind: int = 0


def seek_safety(now: Situation) -> Move | None:
    if now.surrogate.has_seen(now.ledger, -1):
        return None
    context = replace(now.context, surrogate=Complement(now.surrogate))
    return _search(replace(now, context=context, sample=now.sampler.plausible_sample(context)), reasons.ALWAYS_FAILS)


def seek_failure(now: Situation) -> Move | None:
    return None if now.has_failed and now.sample.probability > 0 else _search(now, reasons.NEVER_FAILS)


def _search(now: Situation, reason: str) -> Move:
    memory, count = now.recall(Memory()), now.batch_size
    if memory.blind >= _BLIND_CALLS or memory.searches >= _SEARCH_CALLS + 2 * now.space.dimension:
        return Move(stop=reason)
    sample, least_u = picking.available(now, now.sample), cast(Criterion, now.rule.criterion(UFunction()))
    if (sample.score < PLAUSIBLE).any():
        # Picks on the limit state can land on its known side for ever; once it is clear, cross it.
        is_clear = sample.relative_error < _CLEAR_ERROR and (sample.score < -1).any()
        aimed = sample.where(sample.score < -1) if is_clear else sample
        picks = picking.best(least_u if sample.probability else UncertaintyReduction(), now.surrogate, aimed, count)
        return Move(picks, replace(memory, searches=memory.searches + len(picks)))
    # Nothing is plausible: follow the surrogate's slope and fill space, in turns.
    picks = picking.best(
        least_u, now.surrogate, sample.where(sample.score < CERTAIN), (count + 1 - memory.blind % 2) // 2
    )
    picks += picking.for_every_model(now, _unexplored(now, count - len(picks)))
    return Move(picks, replace(memory, blind=memory.blind + count), None if picking.new(now, picks) else reason)


def _unexplored(now: Situation, count: int) -> Array:
    """Return standard normal points, ever farther from those evaluated."""
    space, rng, ledger = now.space, now.context.rng(4), now.ledger
    u = Mixture.wide(space.dimension, 5.0).draw(_WIDE_SIZE, rng)[0]
    u = u[np.linalg.norm(u, axis=1) < np.hypot(_FARTHEST, np.sqrt(space.dimension))]
    standard = space.locate(u).standard
    distances = cdist(standard, space.at(ledger.X).standard).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(standard - standard[chosen[-1]], axis=1))
    return u[chosen]
