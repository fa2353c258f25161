"""Hidden failure modes: a trend that is the least, or the greatest, of a few planes.

Given which plane is active at each point, that trend is linear in the planes, and Kriging does the rest. So
finding the modes is alternating between the two, with planes that are born where a run lies far beyond all.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy.linalg import lapack

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.process import Process
from otak.kriging.trends import Trend
from otak.storage.registry import saved_as

MOST_COEFFICIENTS = 330
_BIRTHS = 3
_LOOSE_SHARE = 0.3
_CLEAR_LEAD = 0.03  # of the outputs' spread
_OFFSET_PRIOR = 3.0  # against a slope's


@saved_as("envelope trend")
@dataclass(frozen=True, eq=False)
class EnvelopeTrend(Trend):
    """A plane that all modes share, plus the least of ``planes`` (modes, 1 + d); the greatest if ``side`` is −1.

    Planes act on (x − center) / width. ``relevance`` (d,) is how much the modes differ in each input.
    """

    center: Array
    width: Array
    planes: Array
    side: float
    relevance: Array

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{'least' if self.side > 0 else 'greatest'}-of-{len(self.planes)}-modes"

    def features(self, X: Array) -> Array:
        features = np.ones((len(X), X.shape[1] + 1))
        features[:, 1:] = (X - self.center) / self.width
        return features

    def modes(self, X: Array) -> Array:
        """Return the (m,) active plane."""
        return (self.features(X) @ self.planes.T).argmin(axis=1)

    def matrix(self, X: Array) -> Array:
        features = self.features(X)
        matrix = np.zeros((len(X), 1 + len(self.planes), features.shape[1]))
        matrix[:, 0] = matrix[np.arange(len(X)), 1 + (features @ self.planes.T).argmin(axis=1)] = features
        return matrix.reshape(len(X), matrix.shape[1] * matrix.shape[2])

    def ridge(self, shrinkage: float) -> Array:
        shared = np.append(0.0, np.ones(len(self.center)))
        return shrinkage * np.append(shared, np.tile(self.own_ridge, len(self.planes)))

    @property
    def own_ridge(self) -> Array:
        return 1 / np.append(_OFFSET_PRIOR, self.relevance)

    @property
    def anchor(self) -> Array:
        # The planes also know that each lies beyond the runs of the others, which least squares does not.
        return np.append(np.zeros(self.planes.shape[1]), self.side * self.planes)

    def suited_to(self, X: Array) -> Trend:
        return self

    def to_openturns(self) -> ot.Basis:
        names = [f"x{k}" for k in range(len(self.center))]
        scaling = zip(names, self.center.tolist(), self.width.tolist(), strict=True)
        features = ["1", *(f"(({x} - ({center!r})) / {width!r})" for x, center, width in scaling)]
        planes = [
            " + ".join(f"({a!r}) * {f}" for a, f in zip(plane, features, strict=True)) for plane in self.planes.tolist()
        ]
        gates = ["1", *(f"(({plane}) <= min({', '.join(planes)}))" for plane in planes)]
        return ot.Basis([ot.SymbolicFunction(names, [f"{gate} * {feature}"]) for gate in gates for feature in features])


class PlaneSearch:
    """Fits planes to ``y`` under a residual with this (n, n) ``correlation``. Inside, the envelope is the least."""

    def __init__(self, trend: EnvelopeTrend, X: Array, y: Array, correlation: Array, shrinkage: float) -> None:
        self.trend, self.Z = trend, trend.features(X)
        self.y, self.ridge = trend.side * (y - np.median(y)), shrinkage * trend.own_ridge
        # The shared plane is integrated out.
        whitener = lapack.dtrtri(np.linalg.cholesky(correlation), lower=True)[0]
        Q = np.linalg.qr(np.vstack([whitener @ self.Z, np.diag(trend.ridge(shrinkage)[: self.Z.shape[1]])]))[0]
        self.metric = np.vstack([whitener, np.zeros((self.Z.shape[1], len(y)))]) - Q @ (Q[: len(y)].T @ whitener)
        self.precision = self.metric.T @ self.metric

    @classmethod
    def like(cls, process: Process, trend: EnvelopeTrend, X: Array, y: Array) -> PlaneSearch:
        """Take the residual of an earlier fit."""
        correlation = process.kernel.gram(X / process.lengths)[0] + (process.noise_ratio.mean() + 1e-6) * np.eye(len(y))
        return cls(trend, X, y, correlation, process.shrinkage)

    def _misfit(self, planes: Array) -> float:
        residual = self.metric @ (self.y - (self.Z @ planes.T).min(axis=1))
        return float(residual @ residual + ((planes * self.ridge) ** 2).sum()) + 1e-300

    def solve(self, labels: Array) -> tuple[Array, float]:
        """Return the planes that fit best with each run on the one that it names, and the log of their Occam factor."""
        members, size = np.eye(labels.max() + 1), self.Z.shape[1]

        def regressors(rows: Array, weights: Array) -> Array:
            return (weights[:, :, None] * self.Z[rows, None]).reshape(len(rows), -1)

        everyone = np.arange(len(labels))
        J, ridge = regressors(everyone, members[labels]), np.tile(self.ridge, len(members))
        whitened = self.precision @ J
        system, moments = J.T @ whitened, whitened.T @ self.y
        system.flat[:: len(system) + 1] += ridge**2 + 1e-13 * system.diagonal()
        tied, occam = np.zeros((len(labels), len(members)), dtype=bool), None
        for _ in range(4):
            cholesky, solution, failed = lapack.dposv(system, moments, lower=True)
            if failed:
                return np.zeros((len(members), size)), -np.inf
            occam = float(np.log(ridge / cholesky.diagonal()).sum()) if occam is None else occam
            # A plane that passes under another's run is tied to that one there.
            values = self.Z @ solution.reshape(-1, size).T
            rows, planes = np.nonzero((values < values[everyone, labels, None]) & ~tied)
            if not len(rows):
                break
            tied[rows, planes] = True
            ties = regressors(
                rows, (members[planes] - members[labels[rows]]) * np.sqrt(self.precision[rows, rows, None])
            )
            system = system + ties.T @ ties
        return solution.reshape(-1, size), occam or 0.0

    def descend(self, planes: Array) -> tuple[float, Array]:
        """Alternate from ``planes``. Return the log evidence, and the planes."""
        misfit, occam = self._misfit(planes), -np.inf
        for _ in range(8):
            poll()
            used, labels = np.unique((self.Z @ planes.T).argmin(axis=1), return_inverse=True)
            planes, (aim, occam) = planes[used], self.solve(labels)
            tries = (planes + step * (aim - planes) for step in (1.0, 0.5, 0.2))
            found, moved = next(
                ((value, tried) for tried in tries if (value := self._misfit(tried)) < misfit), (misfit, planes)
            )
            is_over, misfit, planes = len(self.y) * np.log(misfit / found) < 1, found, moved
            if is_over:
                break
        planes = planes[np.unique((self.Z @ planes.T).argmin(axis=1))]
        # Each run chooses its plane, which the Occam factor of the coefficients does not count.
        return occam - len(self.y) / 2 * np.log(misfit) - 2 * len(planes), planes

    def _neighbours(self, planes: Array) -> Iterator[tuple[float, Array]]:
        """Yield fits with one plane more, where runs lie lowest, and with one less."""
        values = self.Z @ planes.T
        labels, envelope = values.argmin(axis=1), values.min(axis=1)
        left_out = self.precision @ (self.y - envelope) / self.precision.diagonal()
        if planes.size + planes.shape[1] <= MOST_COEFFICIENTS:
            for row in np.argsort(left_out * np.sqrt(self.precision.diagonal()))[:_BIRTHS]:
                # The new plane tilts away from its parent about the run, so that it takes only that side.
                siblings, depth = self.Z[labels == labels[row], 1:], abs(left_out[row])
                away = self.Z[row, 1:] - siblings.mean(axis=0) * (len(siblings) > 1)
                slopes = (
                    -2 * depth * away * self.trend.relevance**2 / (((away * self.trend.relevance) ** 2).sum() + 1e-300)
                )
                tilt = np.append(-depth - slopes @ self.Z[row, 1:], slopes)
                yield self.descend(np.vstack([planes, planes[labels[row]] + tilt]))
        if len(planes) > 2:
            losses = [self._misfit(np.delete(planes, mode, axis=0)) for mode in range(len(planes))]
            yield self.descend(np.delete(planes, np.argmin(losses), axis=0))

    def improved(self) -> EnvelopeTrend:
        """Add and remove a few planes, while the evidence rises."""
        best = self.descend(self.trend.planes)
        for _ in range(_BIRTHS):
            rival = max(self._neighbours(best[1]), key=lambda pair: pair[0], default=best)
            if rival[0] <= best[0] + 0.5:
                break
            best = rival
        return replace(self.trend, planes=best[1])


def blank_trend(X: Array, side: float) -> EnvelopeTrend:
    width = X.std(axis=0)
    return EnvelopeTrend(
        X.mean(axis=0), np.where(width > 0, width, 1.0), np.zeros((1, X.shape[1] + 1)), side, np.ones(X.shape[1])
    )


def with_relevance(process: Process) -> EnvelopeTrend:
    """Return the process's trend, with the prior that its posterior suggests."""
    trend = process.trend
    assert isinstance(trend, EnvelopeTrend)
    shape = (1 + len(trend.planes), -1)
    prior = process.variance / (process.shrinkage * trend.own_ridge) ** 2
    squares = process.coefficients.reshape(shape)[1:] ** 2 + prior * process.factors.ridge_shares.reshape(shape)[1:]
    relevance = np.sqrt(squares.mean(axis=0)[1:])
    return replace(trend, relevance=np.maximum(relevance / np.sqrt(np.mean(relevance**2)), 0.1))


def unverified_error(process: Process, X: Array) -> Array:
    """Return the (m,) error to expect where a plane has too few runs to spare: it would fit them, right or wrong."""
    trend = process.trend
    if not isinstance(trend, EnvelopeTrend):
        return np.zeros(len(X))
    (labels, leads), size = _leads(process, trend), len(trend.planes)
    counts = np.bincount(labels, leads > _CLEAR_LEAD, size)
    squares = np.bincount(labels, process.left_out_residuals**2, size) / np.maximum(counts, 1)
    return np.sqrt(squares * np.clip(2 - counts / trend.planes.shape[1], 0, 1))[trend.modes(X)] / 2


def _leads(process: Process, trend: EnvelopeTrend) -> tuple[Array, Array]:
    """Return each run's plane, and its lead over the next. A loose plane rests on the runs of others, with none."""
    values = trend.features(process.X) @ trend.planes.T
    ranked = np.sort(np.column_stack([values, np.full(len(values), np.inf)]), axis=1)
    return values.argmin(axis=1), (ranked[:, 1] - ranked[:, 0]) / (process.y.std() or 1.0)


def loose_mode(process: Process, X: Array, doubts: Array) -> tuple[int, int] | None:
    """Find a plane that bears most of the ``doubts`` at ``X``, for want of runs that are clearly its own.

    Return the row of its clearest run, and how many more it needs.
    """
    trend = process.trend
    if not isinstance(trend, EnvelopeTrend) or len(trend.planes) < 2 or not doubts.any():
        return None
    shares = np.bincount(trend.modes(X), doubts, len(trend.planes)) / doubts.sum()
    labels, leads = _leads(process, trend)
    for mode in np.argsort(-shares)[: (shares > _LOOSE_SHARE).sum()]:
        own = (labels == mode) & (leads > _CLEAR_LEAD)
        if 0 < own.sum() < trend.planes.shape[1]:
            return int(np.where(own, leads, 0).argmax()), int(trend.planes.shape[1] - own.sum())
    return None
