"""Finding the planes of hidden modes from nothing.

A mode lies above every run, and touches its own. So from each of many seeds, a plane is fitted to the runs in that
direction, pushed above all the others, and made ever choosier about those that it touches.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otak._arguments import Array
from otak.kriging.modes import MOST_COEFFICIENTS, EnvelopeTrend, PlaneSearch

_SEEDS = 48
_FOCUS = 4.0  # on the seed's direction
_TOLERANCES = (0.3, 0.15, 0.07, 0.03, 0.01, 0.003)  # of the outputs' spread
_SPARE_RUNS = 4  # on a plane, beyond those that any plane could touch


def find(trend: EnvelopeTrend, X: Array, y: Array, rng: np.random.Generator) -> tuple[float, EnvelopeTrend]:
    """Return the log evidence of the best set of planes, and the trend that holds them."""
    spread, best = y.std(), (-np.inf, trend)
    y = (y - np.median(y)) / spread
    for tolerance, planes in _proposals(trend.features(X), trend.side * y, rng):
        if len(planes) > 1:
            evidence, found = PlaneSearch(trend, X, y, np.eye(len(y)), tolerance).descend(planes)
            if evidence > best[0]:
                best = evidence, replace(trend, planes=spread * found)
    return best[0] - len(y) * np.log(spread), best[1]


def _proposals(Z: Array, y: Array, rng: np.random.Generator) -> Iterator[tuple[float, Array]]:
    """Yield planes that touch all runs, at each tolerance. Exact planes are set aside, and the rest is tried again."""
    free, exact = np.ones(len(y), dtype=bool), np.empty((0, Z.shape[1]))
    while free.any():
        for tolerance, planes in _tightening(Z, y, free, rng):
            if free.all() or tolerance == _TOLERANCES[-1]:
                yield tolerance, _cover(np.vstack([exact, planes]), Z, y, tolerance)
        found = len(exact)
        touched = np.abs(planes @ Z.T - y) < tolerance
        while (counts := touched @ (1.0 * free)).max() >= Z.shape[1] + _SPARE_RUNS + len(y) // 50:
            exact, free = np.vstack([exact, planes[counts.argmax()]]), free & ~touched[counts.argmax()]
        if len(exact) == found:
            return


def _tightening(Z: Array, y: Array, free: Array, rng: np.random.Generator) -> Iterator[tuple[float, Array]]:
    """Yield one plane per seed at each tolerance, by reweighted least squares. Only ``free`` runs attract them."""
    products = (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)
    ridge, seeds = np.diag(np.append(0.01, np.ones(Z.shape[1] - 1))), rng.permutation(np.flatnonzero(free))[:_SEEDS]
    outward = Z[:, 1:] - Z[np.argsort(-y)[: max(1, len(y) // 10)], 1:].mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True) + 1e-12
    focus = np.exp(_FOCUS * (outward[seeds] @ outward.T - 1)) * free

    def fitted(weights: Array, tolerance: float) -> Array:
        systems = (weights @ products).reshape(len(weights), *ridge.shape) + tolerance**2 * ridge
        return np.linalg.solve(systems, ((weights * y) @ Z)[:, :, None])[:, :, 0]

    planes = fitted(focus, _TOLERANCES[0] / 3)
    for stage, tolerance in enumerate(_TOLERANCES, start=1):
        pull = (focus / focus.mean(axis=1, keepdims=True)) ** (1 / stage)
        for _ in range(5):
            gaps = (planes @ Z.T - y) / tolerance
            weights = np.where(gaps < 0, np.minimum(1 + gaps**2, 10), pull / (1 + gaps**2) ** 2)
            weights[np.arange(len(seeds)), seeds] = 1.0
            planes = fitted(weights, tolerance)
        yield tolerance, planes


def _cover(planes: Array, Z: Array, y: Array, tolerance: float) -> Array:
    """Choose planes greedily until every run is touched."""
    gaps = (planes @ Z.T - y) / tolerance
    touch, cost = np.exp(-0.125 * gaps**2), (np.minimum(gaps + 2, 0) ** 2).sum(axis=1) / 8
    chosen: list[int] = []
    left = np.ones(len(y))
    while len(chosen) < MOST_COEFFICIENTS // Z.shape[1] and (gains := touch @ left - cost).max() > 0.7:
        chosen.append(gains.argmax())
        left *= 1 - touch[chosen[-1]]
    return planes[chosen]
