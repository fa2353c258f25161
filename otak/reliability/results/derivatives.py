"""Two estimators of a derivative of the probability, on one weighted sample, each with a bound on its error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm

from otak._arguments import Array
from otak._interruption import poll
from otak.inputs.marginals import REACH
from otak.inputs.space import InputSpace, Points
from otak.kriging.models import PLAUSIBLE
from otak.reliability.surrogates.interface import Surrogate

_EDGE = 0.04  # the share of the probability, next to a bound, where the surrogate is only trusted on average


@dataclass(frozen=True)
class Derivative:
    """A ``value`` within ``error``.

    ``unit`` is E[1(failure) |∂log f/∂θ|], what the derivative would be if all failing points pulled the same way.
    """

    value: float = np.nan
    error: float = np.inf
    unit: float = 0.0


# From an input, normal scores, and the derivatives of that input's CDF there.
Method = Callable[[int, Array, Array], Derivative]


@dataclass(frozen=True, eq=False)
class Crossings:
    """The sample's ``rows`` that change state along an input, with weights that are positive on the way in."""

    rows: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Points by each input's normal score ``z`` (m, d), with (m,) probability ``weights`` and ``margins``."""

    space: InputSpace
    surrogate: Surrogate | None
    z: Array
    weights: Array
    margins: Array
    _crossings: dict[int, Crossings] = field(default_factory=dict)

    @cached_property
    def inside(self) -> Array:
        return self.margins < 0

    @cached_property
    def probability(self) -> float:
        return float(self.weights @ self.inside)

    def failing(self, count: int | None = None) -> Array:
        """Return the physical points that are inside, or the first ``count`` of them."""
        return Points(self.space, self.z[np.flatnonzero(self.inside)[:count]], None).physical

    def by_likelihood_ratio(self, slopes: Array) -> Derivative:
        """dPf/dθ = E[1(failure) ∂log f/∂θ] (Rubinstein 1986), from the derivatives of log f at the failing points."""
        if not np.isfinite(slopes).all():
            return Derivative()
        weights = self.weights[self.inside]
        value = float(weights @ slopes)
        # The weights were scaled to a known probability, so only the slopes' scatter is an error.
        error = PLAUSIBLE * float(np.linalg.norm(weights * (slopes - value / self.probability)))
        return Derivative(value, error, float(weights @ np.abs(slopes)))

    def by_slices(self, k: int, knots: Array, cdf_slopes: Array) -> Derivative:
        """The likelihood ratio of an independent input, from ∂F/∂θ at the scores ``knots``.

        ∂log f/∂θ is taken as the relative change in the probability of each slice between two knots. So it holds for
        a discrete input too, and where an edge of the density moves.
        """
        edges = np.concatenate([[-np.inf], knots, [np.inf]])
        masses = np.where(edges[1:] <= 0, np.diff(ndtr(edges)), -np.diff(ndtr(-edges)))
        changes, slices = np.diff(cdf_slopes, prepend=0, append=0), np.searchsorted(knots, self.z[self.inside, k])
        return self.by_likelihood_ratio(changes[slices] / masses[slices])

    def by_crossings(self, k: int, knots: Array, cdf_slopes: Array) -> Derivative:
        """dPf/dθ = E[v(z) ∂1(failure)/∂z], the flow through the limit state, from ∂F/∂θ at the scores ``knots``.

        A point that keeps its rank in input k moves at the speed v = −(∂F/∂θ) / φ(z), as the score z of the unchanged
        law measures it. That holds under any copula, and is exactly 0 for an input that has no effect.
        """
        if self.surrogate is None:
            return Derivative()
        crossings, speeds = self._crossings_along(k), -cdf_slopes / norm.pdf(knots)
        terms = crossings.weights * np.interp(self.z[crossings.rows, k], knots, speeds)
        # To see no crossing is no proof of none, so the error is at least what one more point could add.
        one_more = np.abs(self.weights * np.interp(self.z[:, k], knots, speeds))[self.inside].mean()
        error = PLAUSIBLE * float(np.hypot(np.linalg.norm(terms), one_more))
        return Derivative(float(terms.sum()), error, self.by_slices(k, knots, cdf_slopes).unit)

    def up_to_bounds(
        self, method: Method, k: int, knots: Array, cdf_slopes: Array, moving: tuple[bool, bool]
    ) -> Derivative:
        """Apply a method to a parameter that may move the lower bound of input k, or the upper one.

        The derivative then rests on the surrogate at the very bound, where no run may be. So ∂F/∂θ is faded out over
        a zone inside the bound, as a one-sided difference would, and two such zones are extrapolated to none
        (Richardson). On a smooth model that adds 2 to 3 %. More is the mark of a surrogate that strays near the bound,
        and is then off by a few times as much, so that counts as an error.
        """
        if not any(moving):
            return method(k, knots, cdf_slopes)
        narrow, wide = (cdf_slopes * self._fading(k, knots, moving, share) for share in (_EDGE, 2 * _EDGE))
        found, rough = method(k, knots, 2 * narrow - wide), method(k, knots, narrow)
        return replace(found, error=float(np.hypot(found.error, 2.5 * (found.value - rough.value))))

    def _fading(self, k: int, knots: Array, sides: tuple[bool, bool], share: float) -> Array:
        """Return factors that fall to 0 over the outer ``share`` of input k, or of the failures if that is narrower."""
        scores, weights, factors = self.z[self.inside, k], self.weights[self.inside], np.ones(len(knots))
        for outward in np.array([-1, 1])[list(sides)]:
            masses, edges = np.histogram(-outward * scores, 1000, weights=weights)
            start = np.interp(share * self.probability, np.cumsum(masses), edges[1:])
            factors *= np.minimum(ndtr(-outward * knots) / min(ndtr(start), share), 1)
        return factors

    def _crossings_along(self, k: int) -> Crossings:
        """Move input k up and down, by as much as leaves the density about even over the move."""
        if k not in self._crossings:
            rows, weights = self._near
            shift = widest = 0.3
            pilot = self._moved(k, shift, rows[::8], 8 * weights[::8])
            if flow := np.abs(pilot.weights).sum():
                reach = np.sqrt(np.abs(pilot.weights) @ self.z[pilot.rows, k] ** 2 / flow)
                shift = widest / max(1.0, reach, flow / self.probability)
            self._crossings[k] = self._moved(k, shift, rows, weights)
        return self._crossings[k]

    @cached_property
    def _near(self) -> tuple[Array, Array]:
        """Rows and weights of a smaller sample, which keeps all points near the limit state and some of the others."""
        distances = np.abs(self.margins) + 1e-300
        chances = np.clip(np.quantile(distances, 0.1) / distances, 0.1, 1)
        rows = np.flatnonzero(np.random.default_rng(1).random(len(chances)) < chances)
        return rows, self.weights[rows] / chances[rows]

    def _moved(self, k: int, shift: float, rows: Array, weights: Array) -> Crossings:
        assert self.surrogate is not None
        entering = np.zeros(len(rows))
        for way in (1, -1):
            poll()
            z = self.z[rows]
            z[:, k] = np.clip(z[:, k] + way * shift, -REACH, REACH)
            entering += way * (self.surrogate.central(Points(self.space, z, None)) < 0)
        return Crossings(rows[entering != 0], (weights * entering / (2 * shift))[entering != 0])
