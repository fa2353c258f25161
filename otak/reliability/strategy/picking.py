"""From candidates to picks: what every phase needs."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.learning.analysis import Pick
from otak.learning.functions import Criterion, UFunction, select
from otak.learning.pool import Pool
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
    return sample.where(~closed & (sample.weights > 0))


def available(now: Situation, sample: Candidates, surrogate: Surrogate | None = None) -> Candidates:
    """Drop also those in the crash zone."""
    sample = unevaluated(now, sample, surrogate)
    if not now.crash_zone or not len(sample.u):
        return sample
    return sample.where(now.crash_zone.depth(now.space.locate(sample.u).standard) >= 0)


def open_points(now: Situation, u: Array) -> Array:
    """Keep the standard normal points that are `available`."""
    return available(now, Candidates(u, np.ones(len(u)), np.ones(len(u)))).u


def outside_crash_zone(now: Situation, u: Array) -> Array:
    """Keep the standard normal points that would be run outside the crash zone."""
    if not now.crash_zone or not len(u):
        return u
    return u[now.crash_zone.depth(now.space.locate(now.space.pulled_inside(u)).standard) >= 0]


def pool_of(surrogate: Surrogate, sample: Candidates) -> tuple[Pool, Array]:
    """Return the candidates as a criterion sees them, and the model to run at each."""
    points = surrogate.space.locate(sample.u)
    found, law = surrogate.predict(points), surrogate.space.distribution
    pool = Pool(points.physical, found.mean, found.std, sample.weights, found.correlation, law, found.noise_variance)
    return pool, found.model


def best(
    now: Situation, criterion: Criterion, sample: Candidates, count: int, surrogate: Surrogate | None = None
) -> list[Pick]:
    """Pick up to ``count`` of the candidates, as if the runs under way had been made."""
    if count <= 0 or not len(sample.u):
        return []
    under_way = np.unique(now.ledger.X[[row for row, _ in now.ledger.pending()]], axis=0)
    if len(under_way):
        believed = Candidates(now.space.independent(under_way), np.zeros(len(under_way)), np.zeros(len(under_way)))
        sample = Candidates.joined([believed, sample])
    elif count == 1 and type(criterion) is UFunction:  # U is known already
        sample = sample.where(np.array([np.abs(sample.signed_u).argmin()]))
        if now.ledger.models == 1:
            return [(now.space.locate(sample.u).physical[0], 0)]
    pool, models = pool_of(surrogate or now.surrogate, sample)
    for index in range(len(under_way)):
        if index:
            pool.condition()
        pool.take(index)
    select(criterion, pool, count)
    return [(pool.points[index], int(models[index])) for index in pool.taken[len(under_way) :]]


def for_every_model(now: Situation, u: Array) -> list[Pick]:
    """Pick these standard normal points, where no surrogate is trusted to say which model matters."""
    return [
        (x, model) for x in now.space.locate(now.space.pulled_inside(u)).physical for model in range(now.ledger.models)
    ]


def to_confirm(now: Situation, u: Array) -> list[Pick]:
    """Pick these standard normal points, for the models whose runs would prove the state that is predicted there."""
    points = now.space.locate(u)
    needed = now.surrogate.models_to_confirm(points) if len(u) else []
    return [(x, model) for x, models in zip(points.physical, needed, strict=True) for model in sorted(models)]


def new(now: Situation, picks: list[Pick]) -> list[Pick]:
    """Keep the picks that were never asked for."""
    return [(x, model) for x, model in picks if not now.ledger.contains(x[None], now.space.scales, model or 0)[0]]
