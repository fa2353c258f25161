"""Importance densities: mixtures of Gaussians in standard normal space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.learning.resampling import systematic_sample

_DEFENSIVE_SHARE = 0.15
MOST_CENTRES = 16


@dataclass(frozen=True, eq=False)
class Mixture:
    """``centres`` (k, d), with (k,) standard deviations ``widths`` and ``shares`` that sum to 1.

    The first components may each be stretched by one of the ``factors`` (j, d, d), which are triangular.
    """

    centres: Array
    widths: Array
    shares: Array
    factors: Sequence[Array] = ()

    @classmethod
    def standard(cls, dimension: int) -> Mixture:
        return cls(np.zeros((1, dimension)), np.ones(1), np.ones(1))

    @classmethod
    def wide(cls, dimension: int, radius: float) -> Mixture:
        """Reach ``radius`` beyond the bulk in every direction, as far as the dimension allows."""
        widths = np.sqrt(1 + np.array([0, 0.4, 1]) * radius**2 / dimension)
        return cls(np.zeros((3, dimension)), widths, np.array([0.2, 0.4, 0.4]))

    @classmethod
    def about(cls, centres: Array, masses: Array, widths: Array | None = None) -> Mixture:
        """Centre on these points. A wide part keeps the weights bounded, and samples what they miss."""
        wide = cls.wide(centres.shape[1], float(np.linalg.norm(centres, axis=1).min()))
        shares = np.sqrt(masses) / np.sqrt(masses).sum()  # small modes get more than their due
        return cls(
            np.vstack([centres, wide.centres]),
            np.append(np.ones(len(centres)) if widths is None else widths, wide.widths),
            np.append((1 - _DEFENSIVE_SHARE) * shares, _DEFENSIVE_SHARE * wide.shares),
        )

    @classmethod
    def fitted(cls, u: Array, masses: Array, is_round: bool = True) -> Mixture:
        """Cover weighted points by k-means, splitting clusters only while that pays for the noise it adds."""
        rows, counts = systematic_sample(masses, 2000)
        u, dimension = u[rows], u.shape[1]
        most = int(
            np.clip(counts.sum() ** 2 / (counts @ counts) / ((5 if is_round else 30) * dimension), 1, MOST_CENTRES)
        )
        centres = [u[counts.argmax()]]
        distances = np.linalg.norm(u - centres[0], axis=1)
        while len(centres) < most and distances.max() > 1:
            centres.append(u[distances.argmax()])
            distances = np.minimum(distances, np.linalg.norm(u - centres[-1], axis=1))
        means = np.array(centres)
        for _ in range(6):
            squared = cdist(u, means, "sqeuclidean")
            members = (squared.argmin(axis=1)[:, None] == np.arange(len(means))) * counts[:, None]
            members = members[:, members.any(axis=0)]
            sizes = members.sum(axis=0)
            means = members.T @ u / sizes[:, None]
        if not is_round:
            spreads = [
                (u - mean).T * weights @ (u - mean) / weights.sum()
                for mean, weights in zip(means, members.T, strict=True)
            ]
            factors = [np.linalg.cholesky(2 * spread + 1e-12 * np.eye(dimension)) for spread in spreads]
            return replace(cls.about(means, sizes.astype(float)), factors=factors)
        variances = (members * cdist(u, means, "sqeuclidean")).sum(axis=0) / (sizes * dimension)
        # A component narrower than the normal law could give weights an infinite variance.
        return cls.about(means, sizes.astype(float), np.sqrt(np.maximum(variances, 1)))

    @classmethod
    def pooled(cls, densities: Sequence[Mixture], shares: Array) -> Mixture:
        """Mix round densities, in these shares."""
        weighted = [share * density.shares for density, share in zip(densities, shares, strict=True)]
        centres, widths = (np.concatenate([getattr(one, name) for one in densities]) for name in ("centres", "widths"))
        return cls(centres, widths, np.concatenate(weighted))

    @property
    def is_standard(self) -> bool:
        return len(self.shares) == 1

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return (count, d) points, and their (count,) ratios of the normal density to this one."""
        u = rng.standard_normal((count, self.centres.shape[1]))
        if self.is_standard:
            return u, np.ones(count)
        parts = rng.choice(len(self.shares), count, p=self.shares)
        for part, factor in enumerate(self.factors):
            u[parts == part] = u[parts == part] @ factor.T
        u = self.centres[parts] + self.widths[parts, None] * u
        squared = np.einsum("ij,ij->i", u, u)
        distances = squared[:, None] - 2 * u @ self.centres.T + (self.centres**2).sum(axis=1)
        logs = 0.5 * (squared[:, None] - distances / self.widths**2) - u.shape[1] * np.log(self.widths)
        for part, factor in enumerate(self.factors):
            reduced = np.linalg.solve(factor, (u - self.centres[part]).T)
            logs[:, part] = 0.5 * (squared - (reduced**2).sum(axis=0)) - np.log(factor.diagonal()).sum()
        return u, 1 / (np.exp(np.minimum(logs, 700)) @ self.shares)
