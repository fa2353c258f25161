"""Phase: look for a first failure.

If most inputs fail, or no run has held yet, the surrogate is a `Complement`, and the search is for a first safe run.
"""

from __future__ import annotations

import numpy as np

from otak.kriging.models import PLAUSIBLE
from otak.learning.scores import CERTAIN
from otak.reliability import reasons
from otak.reliability.strategy import picking
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import Complement

_SEARCH, _BLIND_SEARCH = "search", "blind search"

_BLIND_CALLS = 16  # with no failure plausible anywhere
_SEARCH_CALLS = 40  # in all; two more per input
_WIDTHS = (2.0, 2.5, 3.0, 4.0, 5.0)  # of the random runs, in standard deviations; the last one goes on


def seek(now: Situation) -> Move | None:
    if now.has_seen_failure and now.sample.mass_below(PLAUSIBLE) > 0:
        return None
    return _search(now, reasons.ALWAYS_FAILS if isinstance(now.surrogate, Complement) else reasons.NEVER_FAILS)


def _search(now: Situation, reason: str) -> Move:
    """Take turns: where the surrogate finds failure likeliest, and at random, ever farther out, in case it is wrong."""
    spent, count = now.spent[_SEARCH] + now.spent[_BLIND_SEARCH], now.batch_size
    if now.spent[_BLIND_SEARCH] >= _BLIND_CALLS or spent >= _SEARCH_CALLS + 2 * now.space.dimension:
        return Move(stop=reason)
    sample = picking.available(now, now.sample.where(now.sample.signed_u < CERTAIN))
    likeliest = sample.u[
        np.argsort(sample.signed_u)[:: max(1, len(sample.u) // (2 * count))][: (count + 1 - spent % 2) // 2]
    ]
    picks = picking.new(now, picking.for_every_model(now, likeliest))
    widths = np.take(_WIDTHS, (spent + np.arange(count - len(likeliest) * bool(picks))) // 2, mode="clip")
    for attempt in range(20):  # discrete inputs may repeat a run
        u = widths[:, None] * now.context.rng(4 + 100 * attempt).standard_normal((len(widths), now.space.dimension))
        if (wide := picking.new(now, picking.for_every_model(now, u))) or not len(u):
            break
    # An output that has never changed gives the surrogate no ground to rule failure out.
    has_varied = len(np.unique(now.ledger.Y[now.ledger.usable])) > now.ledger.Y.shape[1]
    is_blind = has_varied and not (sample.signed_u < PLAUSIBLE).any()
    return Move(picks + wide, {_BLIND_SEARCH if is_blind else _SEARCH: count}, None if picks or wide else reason)
