"""One step of learning. Each phase in turn makes a move or passes; when all pass, the run has converged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from otak.reliability.strategy import (
    bracket,
    failed_runs,
    first_failure,
    missed_regions,
    overconfidence,
    precision,
    refinement,
    stray_failures,
)
from otak.reliability.strategy.situation import Move, Phase, Situation

# These work on the step's candidates,
LEARNING: Sequence[Phase] = (
    stray_failures.follow,
    missed_regions.probe_early,
    refinement.refine,
    missed_regions.probe,
    overconfidence.probe,
    bracket.probe,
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
        move = _first_move(CONFIRMING, now)
    return now, move or Move(stop=now.rule.reason)


def learn(now: Situation) -> tuple[Situation, Move | None]:
    """The part of `decide` that needs the step's candidates alone."""
    if now.rule.keeps_population(now):
        return now, _first_move(LEARNING, now)
    now = precision.with_enough_candidates(now)
    return now, _first_move((first_failure.seek, *LEARNING), now)


def _first_move(phases: Sequence[Phase], now: Situation) -> Move | None:
    return next((move for phase in phases if (move := phase(now))), None)
