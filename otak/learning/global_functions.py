"""Learning functions for optimisation, and for a surrogate that is good everywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak._arguments import Array, as_finite, as_positive
from otak.learning import scores
from otak.learning.functions import Criterion
from otak.learning.pool import SurrogatePool
from otak.storage.registry import saved_as

_SCREENED_SHARE = 0.2
_CLUSTERS = 30
_INTEGRATION_POINTS = 2000


@saved_as("expected improvement")
@dataclass(frozen=True)
class ExpectedImprovement(Criterion):
    """Pick the greatest expected drop below the least output so far: it minimises (Jones et al. 1998).

    Parameters
    ----------
    eif_stop : float
        Stop once the greatest score is below this share of abs(least output), or of the range of
        the outputs if the least is 0. Lower it for an output on a large offset.
    """

    eif_stop: float = 0.01

    def __post_init__(self) -> None:
        as_positive(self.eif_stop, "eif_stop")

    def _score(self, pool: SurrogatePool) -> Array:
        return scores.expected_improvement(pool.mean, pool.std, min([pool.outputs.min(), *pool.mean[pool.taken]]))

    def _is_met(self, pool: SurrogatePool) -> bool:
        scale = abs(pool.outputs.min()) or np.ptp(pool.outputs) or 1.0
        return bool(self._score(pool)[pool.available].max() < self.eif_stop * scale)


@saved_as("expected improvement for global fit")
@dataclass(frozen=True)
class ExpectedImprovementGlobalFit(Criterion):
    """Pick the greatest (μ − y*)² + σ², where y* is the output at the nearest design point (Lam 2008).

    It has no stopping rule of its own.
    """

    def _score(self, pool: SurrogatePool) -> Array:
        nearest = pool.distances(np.vstack([pool.design, pool.points[pool.taken]])).argmin(axis=1)
        return (pool.mean - np.append(pool.outputs, pool.mean[pool.taken])[nearest]) ** 2 + pool.std**2


def _squared_residuals(pool: SurrogatePool) -> Array:
    return (pool.process.y - pool.process.leave_one_out()[0]) ** 2


@dataclass(frozen=True)
class _BiasWeighted(Criterion):
    rho: float = 1

    def __post_init__(self) -> None:
        if as_finite(self.rho, "rho") < 0:
            raise ValueError(f"rho cannot be negative; got {self.rho!r}.")

    def _bias(self, pool: SurrogatePool) -> Array:
        return _squared_residuals(pool)[pool.distances(pool.process.X).argmin(axis=1)] ** self.rho


@saved_as("MMSEw")
@dataclass(frozen=True)
class MMSEw(_BiasWeighted):
    """Pick the greatest b^ρ·σ², where b is the squared leave-one-out residual at the nearest design point.

    It has no stopping rule of its own.

    Parameters
    ----------
    rho : float
        The exponent ρ; 0 gives the plain maximum variance.
    """

    def _score(self, pool: SurrogatePool) -> Array:
        return self._bias(pool) * pool.std**2


@saved_as("IMSEw")
@dataclass(frozen=True)
class IMSEw(_BiasWeighted):
    """Pick the point that leaves the least mean of b^ρ·σ² over the domain (Kyprioti et al. 2020).

    Candidates are screened by the :class:`MMSEw` score and clustered, and the best of each cluster
    is tried. It has no stopping rule of its own.

    Parameters
    ----------
    rho : float
        The exponent ρ; 0 gives the plain integrated variance.
    """

    seeks_low_scores = True

    def _score(self, pool: SurrogatePool) -> Array:
        bias = self._bias(pool)
        local = bias * pool.std**2
        ranked = np.flatnonzero(pool.available)[np.argsort(-local[pool.available], kind="stable")]
        survivors = ranked[: max(_CLUSTERS, int(_SCREENED_SHARE * len(ranked)))]
        tried = survivors[_cluster_leaders(pool.scaled[survivors])]
        rows = np.arange(0, len(local), 1 + (len(local) - 1) // _INTEGRATION_POINTS)
        score = np.full(len(local), local[rows].mean())
        score[tried] -= bias[rows] @ pool.variance_removed(rows, tried) / len(rows)
        return score


def _cluster_leaders(points: Array) -> Array:
    """Cluster about centres that are each farthest from the last ones; return each cluster's first point."""
    distance, label = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    for cluster in range(min(_CLUSTERS, len(points))):
        to_centre = np.linalg.norm(points - points[distance.argmax()], axis=1)
        label[to_centre < distance] = cluster
        distance = np.minimum(distance, to_centre)
    return np.unique(label, return_index=True)[1]


@saved_as("Pareto")
@dataclass(frozen=True)
class Pareto(Criterion):
    """Pick from the non-dominated front of variance and bias.

    The bias is the mean of the squared leave-one-out residuals, weighted by inverse distance. On the
    front, the greatest product of the two wins. It has no stopping rule of its own.
    """

    def _score(self, pool: SurrogatePool) -> Array:
        # An exponent above the dimension keeps the many far points from outweighing the near ones.
        distances = np.maximum(pool.distances(pool.process.X), 1e-12)
        closeness = (distances.min(axis=1, keepdims=True) / distances) ** (pool.points.shape[1] + 2)
        bias = closeness @ _squared_residuals(pool) / closeness.sum(axis=1)
        # A point that another dominates cannot have the greatest product, so the front need not be listed.
        return np.maximum(bias, 1e-100) * pool.std**2
