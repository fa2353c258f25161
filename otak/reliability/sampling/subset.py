"""Subset simulation in standard normal space (Au and Beck 2001), on any vectorised function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak._interruption import poll
from otak.inputs.space import InputSpace
from otak.learning.resampling import systematic_sample

Function = Callable[[Array], Array]

SMALLEST_PROBABILITY = 1e-15
_RARE = 2.0
_TARGET_ACCEPTANCE = 0.4


@dataclass(frozen=True, eq=False)
class LastLevel:
    """The last level: points ``u`` (m, d), with their (m,) ``values`` and probability ``weights``.

    ``thresholds`` lists the levels of each stratum, the ordinary one first.
    """

    u: Array
    values: Array
    weights: Array
    thresholds: tuple[tuple[float, ...], ...]

    @property
    def inside(self) -> Array:
        return self.values < 0

    @property
    def estimate(self) -> float:
        """P[function < 0]."""
        return float(self.weights @ self.inside)

    @property
    def sampling_variation(self) -> float:
        """Roughly the coefficient of variation of the total weight: chains triple the variance of a level."""
        levels, total = max(1, len(self.thresholds[0])), min(self.weights.sum(), 1.0)
        return float(
            np.sqrt(3 * levels * (max(total, 1e-300) ** (-1 / levels) - 1) * len(self.thresholds) / len(self.u))
        )


def _at(function: Function, place: Function, u: Array) -> Array:
    return function(place(u))


def _forced(u: Array, jump: tuple[int, float]) -> Array:
    """Map normal points to normal points beyond a jump."""
    k, score = jump
    u = u.copy()
    u[:, k] = -np.sign(score) * ndtri(ndtr(u[:, k]) * ndtr(-abs(score)))
    return u


@dataclass(frozen=True)
class SubsetSimulation:
    """``size`` points per level. Without a ``width``, the chains tune theirs. No level goes under ``floor``."""

    size: int = 2000
    level_probability: float = 0.1
    width: float | None = None
    floor: float = SMALLEST_PROBABILITY

    def descend(
        self,
        function: Function,
        space: InputSpace,
        rng: np.random.Generator,
        thresholds: Sequence[Sequence[float]] | None = None,
    ) -> LastLevel:
        """Go down until most points lie in {function < 0}, or it proves out of reach.

        Chains would not find a rare value of a discrete input, so each is a stratum with chains of its own.
        With the ``thresholds`` of an earlier level, the estimate is free of the bias of choosing them.
        """
        rare = [jump for jump in space.jumps if abs(jump[1]) > _RARE]
        parts = []
        for index, jump in enumerate([None, *rare]):
            place = partial(_forced, jump=jump) if jump else np.asarray
            levels = None if thresholds is None else thresholds[index]
            ratios = partial(_at, space.ratios, place) if space.is_weighted else None
            u, values, probability, used = self._descend(
                partial(_at, function, place), ratios, space.dimension, rng, levels
            )
            u, weights = place(u), np.full(len(u), probability * (ndtr(-abs(jump[1])) if jump else 1) / len(u))
            for k, score in rare[: index - 1] if jump else rare:  # a point belongs to its rarest stratum only
                weights[u[:, k] / score > 1] = 0
            parts.append((u, values, weights, used))
        *arrays, all_levels = zip(*parts, strict=True)
        u, values, weights = map(np.concatenate, arrays)
        return LastLevel(u, values, weights, all_levels)

    def _descend(
        self,
        function: Function,
        ratios: Function | None,
        dimension: int,
        rng: np.random.Generator,
        thresholds: Sequence[float] | None,
    ) -> tuple[Array, Array, float, tuple[float, ...]]:
        u = rng.standard_normal((self.size, dimension))
        probability, width = 1.0, self.width or 0.6
        if ratios is not None and (weights := ratios(u)).any():
            u, probability = (
                np.repeat(u[(drawn := systematic_sample(weights, self.size))[0]], drawn[1], axis=0),
                weights.mean(),
            )
        values = function(u)
        used: list[float] = []
        while probability > self.floor:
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
            u, values, width = self._spread(function, ratios, u[seeds], values[seeds], threshold, width, rng)
        return u, values, float(probability), tuple(used)

    def _spread(
        self,
        function: Function,
        ratios: Function | None,
        u: Array,
        values: Array,
        threshold: float,
        width: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, float]:
        """Grow chains from the seeds. The proposal keeps the normal law, so it works in any dimension."""
        length = max(2, round(1 / self.level_probability))
        starts = np.resize(rng.permutation(len(u)), -(-self.size // length))
        u, values = u[starts], values[starts]
        points, outputs, weights = [], [], np.ones(len(u)) if ratios is None else ratios(u)
        for _ in range(length):
            poll()
            proposed = np.sqrt(1 - width**2) * u + width * rng.standard_normal(u.shape)
            found = function(proposed)
            accepted = found < threshold
            if ratios is not None:
                offered = np.zeros(len(u))
                offered[accepted] = ratios(proposed[accepted])
                accepted &= rng.random(len(u)) * weights < offered
                weights = np.where(accepted, offered, weights)
            u, values = np.where(accepted[:, None], proposed, u), np.where(accepted, found, values)
            points.append(u)
            outputs.append(values)
            if self.width is None:
                width = min(1.0, width * np.exp(0.5 * (accepted.mean() - _TARGET_ACCEPTANCE)))
        return np.vstack(points), np.concatenate(outputs), width
