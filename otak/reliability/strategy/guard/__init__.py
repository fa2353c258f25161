"""The guard: runs that test the surrogate where it is sure of itself, before an analysis may converge.

The stopping rule rests on the surrogate's own standard deviation, which is too small just when the surrogate is wrong.
So the guard also tests points that it calls certain. It has two ideas:

* Probe regions that no run has touched (`regions`). The state could be the opposite of what is predicted in a failure
  mode that was never met (`missed_modes`), just beside the limit state (`bracket`), or within the failure domain
  (`interior`).
* Probe beside a run that the others do not explain (`outliers`).

A probe is a function that returns the standard normal points that it wants run: at most ``now.batch_size``, and none if
it is content. Its runs join the design, so whatever they reveal is learnt, and the stopping rule must then hold again.
The guard is content once each probe is, or has used up its `allowance`: it is a limited search, and no proof.
A new probe is a file here, and an entry in `PROBES`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from otak._arguments import Array
from otak.learning.analysis import Pick
from otak.learning.functions import ShortlistedU
from otak.reliability.strategy import picking
from otak.reliability.strategy.guard import bracket, interior, missed_modes, outliers
from otak.reliability.strategy.situation import Move, Situation

# They are asked in this order.
PROBES: dict[str, Callable[[Situation], Array]] = {
    missed_modes.NAME: missed_modes.probe,
    outliers.NAME: outliers.probe,
    bracket.NAME: bracket.probe,
    interior.NAME: interior.probe,
}

_BASE_BUDGET = 16  # runs
_ROUGHLY = 0.4  # the misclassified probability, over Pf


def follow_outliers(now: Situation) -> Move | None:
    """Phase: on a hard model, probe beside an outlier at once.

    In more than a few inputs, refinement would spend many runs around it before one lands near enough to tell.
    """
    is_due = now.hard_runs and now.space.dimension > ShortlistedU.most_inputs
    return _ahead_of_turn(now, outliers.NAME) if is_due else None


def probe_early(now: Situation) -> Move | None:
    """Phase: on a hard model, look for other modes as soon as the known ones are roughly learnt.

    A mode that is met early spares refining the others to a precision that their share of Pf does not need.
    """
    is_due = now.hard_runs // 2 > now.spent[missed_modes.NAME] and now.sample.misclassified_ratio < _ROUGHLY
    return _ahead_of_turn(now, missed_modes.NAME) if is_due else None


def _ahead_of_turn(now: Situation, name: str) -> Move | None:
    """Once the rule is met it is the whole guard's turn, which would put the same points in the same batch."""
    move = probe(now, [name])
    return None if move and now.batch_size > 1 and now.rule.is_met(now) else move


def probe(now: Situation, names: Sequence[str] = ()) -> Move | None:
    """Phase: fill a batch with the points that the named probes ask for, or all, within the guard's budget."""
    if not now.rule.guarded:
        return None
    picks: list[Pick] = []
    spent = dict.fromkeys(PROBES, 0)
    for name in names or PROBES:
        room = min(now.batch_size - sum(spent.values()), allowance(now, name))
        if room > 0:
            u = picking.open_points(now, now.space.pulled_inside(PROBES[name](replace(now, batch_size=room))))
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
