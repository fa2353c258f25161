"""Subset simulation in standard normal space (Au and Beck 2001), on any vectorised function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from otak._arguments import Array

Function = Callable[[Array], Array]

SMALLEST_PROBABILITY = 1e-15
_TARGET_ACCEPTANCE = 0.4


@dataclass(frozen=True, eq=False)
class Descent:
    """The last level: points ``u`` (m, d) and their ``values``, in a domain of this ``probability``."""

    u: Array
    values: Array
    probability: float
    thresholds: tuple[float, ...]

    @property
    def inside(self) -> Array:
        return self.values < 0

    @property
    def estimate(self) -> float:
        """P[function < 0]."""
        return float(self.probability * self.inside.mean())

    @property
    def noise(self) -> float:
        """Roughly the coefficient of variation of ``probability``: chains triple the variance of a level."""
        levels = max(1, len(self.thresholds))
        return float(np.sqrt(3 * levels * (self.probability ** (-1 / levels) - 1) / len(self.u)))

    @property
    def weights(self) -> Array:
        return np.full(len(self.u), self.probability / len(self.u))


@dataclass(frozen=True)
class SubsetSimulation:
    """``size`` points per level. Without a ``step``, the chains tune theirs."""

    size: int = 2000
    level_probability: float = 0.1
    step: float | None = None

    def descend(
        self,
        function: Function,
        dimension: int,
        rng: np.random.Generator,
        thresholds: Sequence[float] | None = None,
    ) -> Descent:
        """Go down until most points lie in {function < 0}, or it proves out of reach.

        With the ``thresholds`` of an earlier descent, the estimate is free of the bias of choosing them.
        """
        u = rng.standard_normal((self.size, dimension))
        values, probability, step = function(u), 1.0, self.step or 0.6
        used: list[float] = []
        while probability > SMALLEST_PROBABILITY:
            if thresholds is not None:
                if len(used) == len(thresholds):
                    break
                threshold = thresholds[len(used)]
            elif (values < 0).mean() > 0.5:
                break
            else:
                # Strictly below, so that a plateau is left behind rather than sampled for ever.
                threshold = max(0.0, float(np.quantile(values, self.level_probability, method="higher")))
                if not (values < threshold).any() and values.max() > threshold:
                    threshold = float(values[values > threshold].min())
            seeds = values < threshold
            if not seeds.any():
                break
            probability *= seeds.mean()
            used.append(threshold)
            u, values, step = self._spread(function, u[seeds], values[seeds], threshold, step, rng)
        return Descent(u, values, float(probability), tuple(used))

    def _spread(
        self,
        function: Function,
        u: Array,
        values: Array,
        threshold: float,
        step: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, float]:
        """Grow chains from the seeds. The proposal keeps the normal law, so it works in any dimension."""
        length = max(2, round(1 / self.level_probability))
        starts = np.resize(rng.permutation(len(u)), -(-self.size // length))
        u, values = u[starts], values[starts]
        points, outputs = [], []
        for _ in range(length):
            proposed = np.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
            found = function(proposed)
            accepted = found < threshold
            u, values = np.where(accepted[:, None], proposed, u), np.where(accepted, found, values)
            points.append(u)
            outputs.append(values)
            if self.step is None:
                step = min(1.0, step * np.exp(0.5 * (accepted.mean() - _TARGET_ACCEPTANCE)))
        return np.vstack(points), np.concatenate(outputs), step
