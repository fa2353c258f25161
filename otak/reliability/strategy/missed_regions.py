"""Phase, known as the guard: probe for failure regions that the surrogate has missed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from otak.learning.functions import UncertaintyReduction
from otak.reliability.sampling import estimator
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.strategy import picking, unvisited_regions
from otak.reliability.strategy.situation import Move, Situation
from otak.reliability.surrogates.interface import PLAUSIBLE, Surrogate
from otak.storage.registry import saved_as

_MOST_UNVISITED_PROBES = 12
_QUIET_PROBES = 2  # of the rough model's, with no surprise
_WARY_PROBES = 6  # once a run has fallen short of its predicted margin by more than _SHORTFALL
_SHORTFALL = 0.15
_NEGLIGIBLE_SHARE = 0.1  # of the probability, for the rough model to dispute
_SURE = 1.0
_RIM = 0.5
_WIDE_SIZE = 4000


@saved_as("missed regions")
@dataclass(frozen=True)
class Memory:
    """The probes of ``unvisited`` regions, and the rough model's since the last surprise."""

    unvisited: int = 0
    quiet: int = 0


def after_surprise(now: Situation) -> Memory:
    return replace(now.recall(Memory()), quiet=0)


def probe(now: Situation) -> Move | None:
    """Probe where a region could lie between the runs, then where a rough model disputes the surrogate."""
    if not now.rule.guarded:
        return None
    memory, probability, count = now.recall(Memory()), now.sample.probability, now.batch_size
    visited, shortfalls = now.space.independent(now.ledger.X), now.surrogate.shortfalls(now.ledger)
    allowed = min(count, _MOST_UNVISITED_PROBES - memory.unvisited)
    u = unvisited_regions.probes(now.surrogate, visited, shortfalls, probability, allowed, now.context.rng(9))
    u = picking.available(now, Candidates(u, np.ones(len(u)), np.ones(len(u)))).u
    quota, disputed = _QUIET_PROBES if shortfalls.max() < _SHORTFALL else _WARY_PROBES, []
    if len(u) < count and memory.quiet < quota * now.ledger.models:
        rough, radius = now.surrogate.rough(now.ledger), max(1.0, 1 - float(ndtri(min(probability, 0.5))))
        dispute, mass = _disputed(now.surrogate, rough, now.sample, radius, now.context.rng(4))
        if not memory.quiet or mass > _NEGLIGIBLE_SHARE * probability:
            disputed = picking.best(
                UncertaintyReduction(), rough, picking.available(now, dispute, rough), count - len(u)
            )
    picks = picking.for_every_model(now, u) + disputed
    return Move(picks, Memory(memory.unvisited + len(u), memory.quiet + len(disputed))) if picks else None


def _disputed(
    surrogate: Surrogate, rough: Surrogate, sample: Candidates, radius: float, rng: np.random.Generator
) -> tuple[Candidates, float]:
    """Return where ``rough`` disputes ``surrogate``, with its scores, and the probability it expects to be misjudged.

    ``sample`` is the surrogate's own; ``radius`` is how far out a failure region would still matter.
    """
    # Chains follow the rough model's slope in any dimension; a wide sample finds what no slope leads to.
    chained = estimator.plausible_sample(rough, SubsetSimulation(), rng)
    wide = estimator.draw(rough, Mixture.wide(surrogate.space.dimension, radius), _WIDE_SIZE, rng)
    both = Candidates.joined([chained, wide], 0.5)
    both = both.where(both.score < PLAUSIBLE)
    own = surrogate.score(both.u)
    # Mere doubt in a thin rim about the known limit state is the stopping rule's business.
    is_deep = surrogate.mean(both.u * (1 + _RIM / np.linalg.norm(both.u, axis=1, keepdims=True))) > 0
    missed = both.where((is_deep & (own > 0)) | ((both.score < 0) & (own > _SURE)))
    failing = sample.where(sample.score < -_SURE)
    excess = replace(failing, score=rough.score(failing.u))
    excess = excess.where(excess.score > 0)
    expected = missed.weights @ ndtr(-missed.score) + excess.weights @ ndtr(excess.score)
    return Candidates.joined([missed, excess]), float(expected)
