"""Phase: look for a first failure. Where failure is the rule, the surrogate is a `Complement`: it is safety."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak.learning.scores import CERTAIN
from otak.reliability import reasons
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import PLAUSIBLE, Complement
from otak.storage.registry import saved_as

_BLIND_CALLS = 16  # with no failure plausible anywhere
_SEARCH_CALLS = 40  # in all; two more per input
_WIDTHS = (2.0, 2.5, 3.0, 4.0, 5.0)  # of the random runs, in standard deviations; the last one goes on


@saved_as("first failure")
@dataclass(frozen=True)
class Memory:
    """The calls spent where failure was plausible, and ``blind`` where it was not."""

    searches: int = 0
    blind: int = 0


def seek(now: Situation) -> Move | None:
    if now.has_failed and now.sample.mass_below(PLAUSIBLE) > 0:
        return None
    return _search(now, reasons.ALWAYS_FAILS if isinstance(now.surrogate, Complement) else reasons.NEVER_FAILS)


def _search(now: Situation, reason: str) -> Move:
    """Take turns: where the surrogate finds failure likeliest, and at random, ever farther out, in case it is wrong."""
    memory, count = now.recall(Memory()), now.batch_size
    spent = memory.searches + memory.blind
    if memory.blind >= _BLIND_CALLS or spent >= _SEARCH_CALLS + 2 * now.space.dimension:
        return Move(stop=reason)
    sample = picking.available(now, now.sample.where(now.sample.score < CERTAIN))
    likeliest = sample.u[
        np.argsort(sample.score)[:: max(1, len(sample.u) // (2 * count))][: (count + 1 - spent % 2) // 2]
    ]
    picks = picking.new(now, picking.for_every_model(now, likeliest))
    widths = np.take(_WIDTHS, (spent + np.arange(count - len(likeliest) * bool(picks))) // 2, mode="clip")
    for _ in range(20):  # discrete inputs may repeat a run
        u = widths[:, None] * now.context.rng(4 + 100 * _).standard_normal((len(widths), now.space.dimension))
        if (wide := picking.new(now, picking.for_every_model(now, u))) or not len(u):
            break
    # An output that has never changed gives the surrogate no ground to rule failure out.
    has_varied = len(np.unique(now.ledger.Y[now.ledger.usable])) > now.ledger.Y.shape[1]
    is_blind = has_varied and not (sample.score < PLAUSIBLE).any()
    memory = Memory(memory.searches + count * (not is_blind), memory.blind + count * is_blind)
    return Move(picks + wide, memory, None if picks or wide else reason)
