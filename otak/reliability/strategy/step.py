"""One step of learning. Each phase in turn makes a move or passes; when all pass, the run has converged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from otak.learning.run import Pick
from otak.reliability.strategy import (
    bracket,
    failed_runs,
    first_failure,
    interior,
    missed_regions,
    overconfidence,
    precision,
    refinement,
    stray_failures,
)
from otak.reliability.strategy.situation import Move, Phase, Situation
from otak.storage.registry import name_of

# These work on the step's candidates,
LEARNING: Sequence[Phase] = (
    stray_failures.follow,
    missed_regions.probe_early,
    refinement.refine,
    missed_regions.probe,
    overconfidence.probe,
    bracket.probe,
    interior.probe,
)
# and these on the whole simulation sample, which costs too much to draw at every step.
CONFIRMING: Sequence[Phase] = (refinement.refine_on_whole_sample, precision.check, failed_runs.probe)


def decide(now: Situation) -> tuple[Situation, Move]:
    """Return the move, and the situation with the samples that were drawn on the way."""
    now, move = learn(now)
    if move is None and not isinstance(now.rule, precision.MagnitudeRule):
        estimate, state = now.sampler.estimate(now.context, now.state)
        now = replace(now, estimate=estimate, state=state)
        if precision.is_out_of_reach(now):
            return decide(precision.giving_up(now))
        now, move = _batch(CONFIRMING, now)
    return now, move or Move(stop=now.rule.reason)


def learn(now: Situation) -> tuple[Situation, Move | None]:
    """The part of `decide` that needs the step's candidates alone."""
    if now.rule.keeps_population(now):
        return _batch(LEARNING, now)
    now, move = _batch([first_failure.seek], precision.with_enough_candidates(now))
    return (now, move) if move else _batch(LEARNING, now)


def _batch(phases: Sequence[Phase], now: Situation) -> tuple[Situation, Move | None]:
    """Let the phases in turn fill one batch: a lone probe would keep the other workers waiting."""
    picks: list[Pick] = []
    room, joint = now.batch_size, None
    for phase in phases:
        if not (move := phase(now if room == now.batch_size else replace(now, batch_size=room))):
            continue
        if move.stop:
            return now, joint or move
        if move.memory is not None:
            now = replace(now, memory={**now.memory, str(name_of(move.memory)): move.memory})
        picks += move.picks
        room, joint = room - len({x.tobytes() for x, _ in move.picks}), Move(picks)
        if room <= 0 or not move.picks:
            break
    return now, joint
