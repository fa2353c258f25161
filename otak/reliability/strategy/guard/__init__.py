"""The guard: runs that test the surrogate where it is sure of itself, before an analysis may converge.

The stopping rule rests on the surrogate's own standard deviation, which is too small just when the surrogate is wrong.
So the guard also tests points that it calls certain. It has two ideas:

* Probe regions that no run has touched (`regions`). The state could be the opposite of what is predicted in a failure
  mode that was never met (`missed_modes`), just beside the limit state (`bracket`), or within the failure domain
  (`interior`).
* Probe where a rival fit to the same runs disagrees (`rival_fits`).

A probe is a function that returns the standard normal points that it wants run: at most ``now.batch_size``, and none if
it is content. Its runs join the design, so whatever they reveal is learnt, and the stopping rule must then hold again.
The guard is content once each probe is, or has used up its `allowance`: it is a limited search, and no proof.
A new probe is a file here, and an entry in `PROBES`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from otak._arguments import Array
from otak.learning.analysis import Pick
from otak.reliability.strategy import picking
from otak.reliability.strategy.guard import bracket, interior, missed_modes, rival_fits
from otak.reliability.strategy.situation import Move, Situation

# They are asked in this order. Fitting rivals takes longest, so that waits until the others are content.
PROBES: dict[str, Callable[[Situation], Array]] = {
    missed_modes.NAME: missed_modes.probe,
    bracket.NAME: bracket.probe,
    interior.NAME: interior.probe,
    rival_fits.NAME: rival_fits.probe,
}

_BASE_BUDGET = 16  # runs


def probe(now: Situation) -> Move | None:
    """Phase: fill a batch with the points that the probes ask for, within the guard's budget."""
    if not now.rule.guarded:
        return None
    picks: list[Pick] = []
    spent = dict.fromkeys(PROBES, 0)
    for name, propose in PROBES.items():
        room = min(now.batch_size - sum(spent.values()), allowance(now, name))
        if room > 0:
            u = picking.open_points(now, now.space.pulled_inside(propose(replace(now, batch_size=room))))
            picks, spent[name] = picks + picking.to_confirm(now, u), len(u)
    return Move(picks, spent) if picks else None


def allowance(now: Situation, name: str) -> int:
    """Return how many more runs the named probe may have.

    The budget is 16 runs and the `Situation.extra_guard_runs`. A probe may take half of what the others have left, so
    that none can starve those after it.
    """
    budget = _BASE_BUDGET + now.extra_guard_runs
    left_by_others = budget - sum(now.spent[other] for other in PROBES if other != name)
    return (left_by_others + 1) // 2 - now.spent[name]
