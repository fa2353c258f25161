"""A simulation population that is too large to predict at every iteration, or even to hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otak._arguments import Array
from otak._interruption import poll
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.estimator import BLOCK_SIZE, Estimate
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.surrogates.interface import Surrogate

_DOUBTFUL_SIZE = 1500
_BACKGROUND_SIZE = 400


@dataclass(frozen=True, eq=False)
class Population:
    """``size`` points from ``density``, drawn again block by block from the seed when they are needed.

    Between two scans only the points in ``rows`` are predicted: the least certain, and a sample of the
    other failing and safe ones. Each stands for ``multiplicity`` points.
    """

    density: Mixture
    size: int
    seed: int
    scanned_at: int = 0
    rows: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    multiplicity: Array = field(default_factory=lambda: np.empty(0))

    def _block(self, index: int) -> tuple[Array, Array]:
        u, ratios = self.density.draw(BLOCK_SIZE, np.random.default_rng([self.seed, 0, 0, index + 1]))
        kept = self.size - index * BLOCK_SIZE
        return u[:kept], ratios[:kept]

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the points and their importance ratios."""
        return (self._block(index) for index in range(-(-self.size // BLOCK_SIZE)))

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        blocks, offsets = np.divmod(self.rows, BLOCK_SIZE)
        parts = [[column[offsets[blocks == index]] for column in self._block(index)] for index in np.unique(blocks)]
        u, ratios = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        return u, ratios * self.multiplicity / self.size

    def is_stale(self, runs: int) -> bool:
        """Tell whether the design has grown enough since the last scan to be worth the cost of another."""
        return runs >= (1.4 if self.size <= 3 * BLOCK_SIZE else 2.0) * self.scanned_at

    def pruned(self, surrogate: Surrogate) -> Candidates:
        """Predict the points that the last scan kept."""
        u, weights = self._kept
        return Candidates(u, weights * surrogate.space.ratios(u), surrogate.signed_u(u))

    def scan(self, surrogate: Surrogate, runs: int) -> tuple[Estimate, Population]:
        """Predict every point; return the estimate, and the population with a new choice of points to keep."""
        signed_u, total, squares = np.empty(self.size, dtype=np.float32), 0.0, 0.0
        for index, (u, ratios) in enumerate(self.blocks()):
            poll()
            block = surrogate.signed_u(u)
            ratios[block < 0] *= surrogate.space.ratios(u[block < 0])
            signed_u[index * BLOCK_SIZE :][: len(u)] = block
            total, squares = total + float(ratios @ (block < 0)), squares + float(ratios**2 @ (block < 0))
        rows, multiplicity = _stratify(signed_u)
        population = replace(self, scanned_at=runs, rows=rows, multiplicity=multiplicity)
        probability = float(total / self.size)
        variance = max(float(squares / self.size - probability**2), 0.0) / self.size
        return Estimate(min(probability, 1.0), variance, self.size, population.pruned(surrogate)), population


def _stratify(signed_u: Array) -> tuple[Array, Array]:
    """Return the sorted rows to keep, and how many points each stands for."""
    u = np.abs(signed_u)
    limit = np.partition(u, _DOUBTFUL_SIZE)[_DOUBTFUL_SIZE] if len(u) > _DOUBTFUL_SIZE else np.inf
    rest = u >= limit
    strata = [(~rest, _DOUBTFUL_SIZE), (rest & (signed_u < 0), _BACKGROUND_SIZE)]
    strata += [(rest & (signed_u >= 0) & side, _BACKGROUND_SIZE // 2) for side in (u < 3, u >= 3)]
    rows, multiplicity = [], []
    for members, most in strata:
        # The points are independent, so the first of a stratum are a random sample of it.
        found = np.flatnonzero(members)
        rows.append(found[:most].copy())
        multiplicity.append(np.full(len(rows[-1]), len(found) / max(1, len(rows[-1]))))
    order = np.argsort(np.concatenate(rows))
    return np.concatenate(rows)[order], np.concatenate(multiplicity)[order]
