"""A probability as a smooth function of the design, by line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004).

At one design, points uⱼ are drawn from the tail {margin < q}, of probability M. Through each goes a line along the
margin's steepest descent, on which the point is at tⱼ and the margin falls at the rate gⱼ. At a design d, where the
point has the margin mⱼ(d), that line meets the limit state at tⱼ + mⱼ(d) / gⱼ. So

    P(d) = M · mean over j of  Φ(−tⱼ − mⱼ(d) / gⱼ) / Φ(−tⱼ − (mⱼ(d₀) − q) / gⱼ).

This is exact for a plane that only shifts, and it lets the modes of a system gain and lose their shares. It knows
nothing of modes that are negligible at d₀, so the lines are drawn again as the design moves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from otak._arguments import Array
from otak.design.laws import DesignSpace, Laws
from otak.inputs.marginals import REACH
from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.mixture import Mixture
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Surrogate

_DRAWS_PER_LINE = 30  # of importance sampling, to measure the tail that the lines are drawn from
STEP = 0.05  # in standard deviations, of the differences that give a slope
_SLOPE_AT_HALF = np.sqrt(2 / np.pi)  # of −log Φ(−β)


@dataclass(frozen=True, eq=False)
class Lines:
    """The (lines, d) points ``u``, with the unit ``normals`` along which the margin falls at the (lines,) ``slopes``.

    ``scores`` are the inputs' normal scores there, and ``rest`` is what `Laws.inputs` lacks of the inputs themselves.
    ``log_weights`` hold all of the formula that no design changes, and ``density`` sampled the tail.
    """

    surrogate: Surrogate
    laws: Laws
    u: Array
    normals: Array
    slopes: Array
    scores: Array
    rest: Array
    log_weights: Array
    density: Mixture

    @classmethod
    def drawn(
        cls,
        surrogate: Surrogate,
        laws: Laws,
        design: Array,
        floor: float,
        earlier: Mixture | None,
        count: int,
        seed: int,
    ) -> Lines:
        """Draw from the failure domain, or from the nearest tail of probability ``floor`` if that is rarer."""
        space, rng = surrogate.space, np.random.default_rng(seed)
        assert isinstance(space, DesignSpace)
        size = _DRAWS_PER_LINE * count
        u, weights, level = _tail(surrogate, earlier, floor, size, rng) if earlier else (None, np.ones(1), 0.0)
        if u is None or weights.sum() ** 2 / (weights @ weights) < count:  # the earlier density no longer suits
            last = SubsetSimulation(500, floor=3 * floor).descend(surrogate.mean, space, rng)
            masses = last.weights * (last.values <= max(0, np.median(last.values))) + 1e-300
            u, weights, level = _tail(surrogate, Mixture.fitted(last.u, masses), floor, size, rng)
        density, (rows, repeats) = Mixture.fitted(u, weights), systematic_sample(weights, count)
        u = u[rows]
        around = (u[:, None] + STEP * np.eye(1 + space.dimension, space.dimension, -1)).reshape(-1, space.dimension)
        margins = _bounded(surrogate.mean(around)).reshape(len(u), -1)
        normals, slopes = descent(margins)
        slopes = np.maximum(slopes, np.median(slopes) / 10)  # a line that is nearly level would swamp the others
        log_shares = np.log(weights.sum() * repeats / count)
        log_weights = log_shares - log_ndtr(-(u * normals).sum(axis=1) - (margins[:, 0] - level) / slopes)
        scores = space.dependent(u)
        rest = space.locate(u).physical - laws.inputs(design[None], scores)[0]
        return cls(surrogate, laws, u, normals, slopes, scores, rest, log_weights, density)

    def indices(self, designs: Array, deviations: float = 0.0) -> Array:
        """Return the (n,) reliability indices of designs, with the margin moved by so many standard deviations."""
        positions = (self.u * self.normals).sum(axis=1) + self._distances(designs, deviations)
        # Past a probability of a half, Φ is continued as an exponential: a design that always fails still has a slope.
        logs = np.where(positions > 0, log_ndtr(-positions), np.log(0.5) - _SLOPE_AT_HALF * positions)
        total = logsumexp(self.log_weights + logs, axis=1)
        excess = total - np.log(0.5)
        return np.where(excess < 0, -ndtri_exp(np.minimum(total, np.log(0.5))), -excess / _SLOPE_AT_HALF)

    def deciding_points(self, design: Array, shift: float) -> tuple[Array, Array]:
        """Return the inputs where the lines meet the limit state, moved ``shift`` along them, and the doubt there.

        That is the surrogate's standard deviation without its noise, as a distance along the line.
        """
        space, steps = self.laws.space(design), np.clip(self._distances(design[None], 0.0)[0] + shift, -REACH, REACH)
        points = space.locate(space.pulled_inside(self.u + steps[:, None] * self.normals))
        found = self.surrogate.predict(points)
        return points.physical, found.std * np.sqrt(1 - found.noise_share) / self.slopes

    def _distances(self, designs: Array, deviations: float) -> Array:
        """Return how far the limit state of each of the (n,) designs is from each point, along its line."""
        X = self.laws.inputs(designs, self.scores) + self.rest
        points = self.laws.whole.at(X.reshape(-1, X.shape[-1]))
        margins = self.surrogate.shifted(points, deviations) if deviations else self.surrogate.central(points)
        return _bounded(margins).reshape(X.shape[:2]) / self.slopes


def descent(margins: Array) -> tuple[Array, Array]:
    """Return directions and rates of steepest descent, from (m, 1 + d) margins at points and a `STEP` aside."""
    falls = (margins[:, :1] - margins[:, 1:]) / STEP
    rates = np.maximum(np.linalg.norm(falls, axis=1), 1e-6)  # margins have no unit
    return falls / rates[:, None], rates


def _tail(
    surrogate: Surrogate, density: Mixture, floor: float, size: int, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return the points of the tail in the order of their margins, their probabilities, and the margin at its edge."""
    u, ratios = density.draw(size, rng)
    margins = _bounded(surrogate.mean(u))
    order = np.argsort(margins, kind="stable")
    weights = (ratios * surrogate.space.ratios(u))[order] / size + 1e-150
    count = min(size, max(int((margins < 0).sum()), 1 + int(np.searchsorted(np.cumsum(weights), floor))))
    return u[order[:count]], weights[:count], max(0.0, float(margins[order[count - 1]]))


def _bounded(margins: Array) -> Array:
    return np.clip(margins, -1e6, 1e6)
