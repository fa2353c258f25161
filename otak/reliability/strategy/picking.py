"""From candidates to picks: what every phase needs."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.learning.functions import Criterion, SpreadingU, UFunction, select
from otak.learning.pool import Pool
from otak.learning.run import Pick
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Surrogate


def unevaluated(now: Situation, sample: Candidates, surrogate: Surrogate | None = None) -> Candidates:
    """Drop the candidates at which the model that matters there has been run."""
    if not len(sample.u):
        return sample
    space, ledger, X = now.space, now.ledger, now.space.locate(sample.u).physical
    known = np.column_stack([ledger.contains(X, space.scales, model) for model in range(ledger.models)])
    closed = np.asarray(known.all(axis=1))
    if (partly := known.any(axis=1) & ~closed).any():
        closed[partly] = known[partly, (surrogate or now.surrogate).predict(space.locate(sample.u[partly])).model]
    return sample.where(~closed)


def available(now: Situation, sample: Candidates, surrogate: Surrogate | None = None) -> Candidates:
    """Drop also those in the zone of failed runs."""
    sample = unevaluated(now, sample, surrogate)
    if not now.crash_zone or not len(sample.u):
        return sample
    return sample.where(now.crash_zone.depth(now.space.locate(sample.u).standard) >= 0)


def pool_of(surrogate: Surrogate, sample: Candidates) -> tuple[Pool, Array]:
    """Return the candidates as a criterion sees them, and the model to run at each."""
    points = surrogate.space.locate(sample.u)
    found, law = surrogate.predict(points), surrogate.space.distribution
    pool = Pool(points.physical, found.mean, found.std, sample.weights, found.correlation, law, found.noise_variance)
    return pool, found.model


def best(criterion: Criterion, surrogate: Surrogate, sample: Candidates, count: int) -> list[Pick]:
    """Pick up to ``count`` of the candidates."""
    if count <= 0 or not len(sample.u):
        return []
    if count == 1 and type(criterion) in (UFunction, SpreadingU):  # the scores are known already
        sample = sample.where(np.array([np.abs(sample.score).argmin()]))
    pool, models = pool_of(surrogate, sample)
    select(criterion, pool, count)
    return [(pool.points[index], int(models[index])) for index in pool.taken]


def for_every_model(now: Situation, u: Array) -> list[Pick]:
    """Pick these standard normal points, where no surrogate is trusted to say which model matters."""
    return [(x, model) for x in now.space.locate(u).physical for model in range(now.ledger.models)]


def new(now: Situation, picks: list[Pick]) -> list[Pick]:
    """Keep the picks that were never asked for."""
    return [(x, model) for x, model in picks if not now.ledger.contains(x[None], now.space.scales, model or 0)[0]]
