"""Phase, known as the guard: probe for failure regions that the surrogate has missed."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import ndtr

from otak._arguments import Array
from otak.learning.functions import UncertaintyReduction
from otak.learning.run import Pick
from otak.reliability.sampling import estimator
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking, refinement, unvisited_regions
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import PLAUSIBLE
from otak.storage.registry import saved_as

_MOST_UNVISITED_PROBES = 12
_PICKS_PER_FAR_PROBE = 2
_LATE_PROBES = 5  # of the far ones, which wait for the stop
_MOST_DISPUTED_PROBES = 3
_NEGLIGIBLE_SHARE = 0.1  # of the probability, for a second opinion to dispute


@saved_as("missed regions")
@dataclass(frozen=True)
class Memory:
    """The probes of regions that were ``unvisited``, and of those that the rough model ``disputed``."""

    unvisited: int = 0
    disputed: int = 0


def probe_early(now: Situation) -> Move | None:
    """In a long run, spend the far probes as learning goes, so that what they find is learnt along with the rest."""
    memory = now.recall(Memory())
    if not now.rule.guarded or _far_probes(now) <= memory.unvisited + _LATE_PROBES:
        return None
    u = _unvisited(now, memory.unvisited)
    return Move(picking.for_every_model(now, u), Memory(memory.unvisited + len(u), memory.disputed)) if len(u) else None


def probe(now: Situation) -> Move | None:
    """Probe where a region could lie between the runs, then where a rough model disputes the surrogate."""
    if not now.rule.guarded:
        return None
    memory = now.recall(Memory())
    u = _unvisited(now, memory.unvisited)
    disputed = _disputed(now, memory.disputed, now.batch_size - len(u))
    picks = picking.for_every_model(now, u) + disputed
    return Move(picks, Memory(memory.unvisited + len(u), memory.disputed + len(disputed))) if picks else None


def _far_probes(now: Situation) -> int:
    """A model that was hard to learn is likelier to hide a mode, and a few more calls add less to its cost."""
    earned = now.recall(refinement.Memory()).picks // _PICKS_PER_FAR_PROBE
    return earned - 2 * _LATE_PROBES * now.surrogate.sees_modes


def _unvisited(now: Situation, spent: int) -> Array:
    far = _far_probes(now) - spent
    count = min(now.batch_size, max(far, _MOST_UNVISITED_PROBES - spent))
    visited, shortfalls = now.space.independent(now.ledger.X), now.surrogate.shortfalls(now.ledger)
    shortfalls = shortfalls * (shortfalls < 1)
    u = unvisited_regions.probes(
        now.surrogate,
        visited,
        shortfalls,
        now.sample,
        count,
        far > 0,
        now.context.rng(9),
    )
    return picking.open_points(now, now.space.pulled_inside(u))


def _disputed(now: Situation, spent: int, count: int) -> list[Pick]:
    if count <= 0 or spent >= _MOST_DISPUTED_PROBES * now.ledger.models:
        return []
    rough = now.surrogate.rough(now.ledger)
    suspected = estimator.plausible_sample(rough, SubsetSimulation(), now.context.rng(4))
    suspected = suspected.where((suspected.score < PLAUSIBLE) & (now.surrogate.mean(suspected.u) > 0))
    if spent and suspected.weights @ ndtr(-suspected.score) <= _NEGLIGIBLE_SHARE * now.sample.probability:
        return []
    return picking.best(now, UncertaintyReduction(), picking.available(now, suspected, rough), count, rough)
