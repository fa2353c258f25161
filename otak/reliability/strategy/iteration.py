"""One iteration of learning. Each phase in turn makes a move or passes; when all pass, the rule's reason stops it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from otak.learning.analysis import Pick
from otak.reliability.strategy import failed_runs, first_failure, guard, precision, refinement
from otak.reliability.strategy.situation import Move, Phase, Situation

# These work on the iteration's candidates: refine until the stopping rule holds, and then let the guard test that.
LEARNING: Sequence[Phase] = (guard.follow_outliers, guard.probe_early, refinement.refine, guard.probe)
# These work on the whole simulation sample, which costs too much to draw at every iteration.
CONFIRMING: Sequence[Phase] = (refinement.refine_on_whole_sample, precision.check, failed_runs.probe)


def decide(now: Situation) -> tuple[Situation, Move]:
    """Return the move, and the situation with the samples that were drawn on the way."""
    now, move = learn(now)
    if move is None and not isinstance(now.rule, precision.MagnitudeRule):
        estimate, state = now.sampler.estimate(now.context, now.state)
        now = replace(now, estimate=estimate, state=state)
        if precision.is_out_of_reach(now):
            return decide(precision.giving_up(now))
        now, move = batch(CONFIRMING, now)
    return now, move or Move(stop=now.rule.reason)


def learn(now: Situation) -> tuple[Situation, Move | None]:
    """The part of `decide` that needs the iteration's candidates alone."""
    if now.rule.keeps_population(now):
        return batch(LEARNING, now)
    now, move = batch([first_failure.seek], precision.with_enough_candidates(now))
    return (now, move) if move else batch(LEARNING, now)


def batch(phases: Sequence[Phase], now: Situation) -> tuple[Situation, Move | None]:
    """Let the phases in turn fill one batch: a lone pick would keep the other workers waiting."""
    picks: list[Pick] = []
    room, joint = now.batch_size, None
    for phase in phases:
        if not (move := phase(now if room == now.batch_size else replace(now, batch_size=room))):
            continue
        if move.stop:
            return now, joint or move
        now = replace(now, spent=now.spent + Counter(move.spent), draws=(*now.draws, *move.draws))
        picks += move.picks
        room, joint = room - len({x.tobytes() for x, _ in move.picks}), Move(picks)
        if room <= 0 or not move.picks:
            break
    return now, joint
