"""Probe: a failure mode where the surrogate predicts safety, that no run has met.

The regions are those that would add a fifth of Pf or more, in standard normal space:

* half-spaces in random directions, as an unrelated failure mode makes;
* half-spaces tilted from the known failure domain, as a mode with a common cause makes;
* balls, as a resonance makes.

In many inputs one point touches few of them, so the probe soon gives up: that is the guard's blind spot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chndtr, ndtr, ndtri

from otak._arguments import Array
from otak.inputs.marginals import REACH
from otak.inputs.space import InputSpace
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy import picking
from otak.reliability.strategy.guard import regions
from otak.reliability.strategy.situation import Situation
from otak.reliability.surrogates.interface import Surrogate

NAME = "missed modes"

_WORTHWHILE = 0.045  # the random half-spaces weigh 1 in all, the tilted ones 1/2, and the balls 2
_UNLIKE_ODDS = 5  # the factor on the half-spaces, once modes in different units have been met
LEAST_MASS = 0.2  # of a region, over Pf
_OVERSHOOT = 2.5  # how far candidates go beyond the half-spaces' edge, in standard deviations
_TILTS = (20, 70)  # degrees
_TILTED_MASS = 0.6  # over Pf; much of such a half-space is known to fail already
_ALONG = (1.2, 2.0)  # how far their candidates go along the limit state, over the inputs' spread
_RADII = (0.5, 1.3)  # of a ball in two inputs; they grow with the dimension as distances do
_RESIDUAL_NOISE = (0.05, 0.2)  # the deviation of a relative residual, on an easy model and on a hard one


def probe(now: Situation) -> Array:
    surrogate, space, rng = now.surrogate, now.space, now.context.rng(9)
    if not space.free.any():
        return np.empty((0, space.dimension))
    runs, crashed = space.independent(now.ledger.X), now.unknown
    probability = max(now.sample.probability + now.sample.misclassified.sum(), now.least_probability)
    offset = float(-ndtri(min(LEAST_MASS * probability, 0.1)))
    tilted, along_limit_state = _tilted_half_spaces(now, probability, offset, rng)
    random = HalfSpaces(space, regions.random_directions(space.free, regions.COUNT, rng), offset)
    balls = _random_balls(space, probability, offset, rng)

    is_hard = now.extra_guard_runs > now.spent[NAME]  # until this probe has had the runs that refinement added
    safe = surrogate.mean(runs) >= 0  # a run that failed in one mode rules out no other
    half_space_weights = [one.weights(runs[safe], crashed[safe], surrogate) for one in (random, tilted)]
    ball_weights = balls.weights(runs, crashed, surrogate.relative_residuals(now.ledger) * safe, is_hard)
    ball_weights *= surrogate.mean(balls.centres) > 0
    # A mode in a larger unit than the others leaves no trace in a safe run. Where there is one, there may be more.
    odds = _UNLIKE_ODDS if surrogate.has_unlike_modes else 1
    weights = np.append(odds * np.concatenate(half_space_weights), ball_weights)

    # Only a run far out touches many regions in many inputs. A model of the outputs sees every mode in every run.
    far = _corners(space, offset, rng) if not surrogate.sees_modes else runs[:0]
    likeliest_balls = balls.centres[np.argsort(-ball_weights)[: regions.COUNT // 2]]
    candidates = np.vstack([_outward_points(space, offset, rng), far, likeliest_balls, along_limit_state])
    candidates = candidates[surrogate.mean(candidates) > 0]  # a failure that was expected would tell nothing
    candidates = picking.outside_crash_zone(now, candidates)
    touches = np.hstack([one.touches(candidates) for one in (random, tilted, balls)])
    return candidates[regions.best_cover(touches, weights, _WORTHWHILE / (1 + is_hard), now.batch_size)]


def untouched_share(now: Situation, probability: float) -> float:
    """Return the share of the half-spaces of this probability that no run rules out as a failure mode."""
    space, runs = now.space, now.space.independent(now.ledger.X)
    if now.surrogate.sees_modes or not space.free.any():
        return 0.0
    normals = regions.random_directions(space.free, regions.COUNT, now.context.rng(9))
    safe = now.surrogate.states(now.ledger, np.ones(len(runs), dtype=bool)) > 0
    half_spaces = HalfSpaces(space, normals, float(-ndtri(min(probability, 0.3))))
    return float(half_spaces.weights(runs[safe], now.unknown[safe], now.surrogate).sum())


def _outward_points(space: InputSpace, offset: float, rng: np.random.Generator) -> Array:
    count = regions.COUNT // 2
    radii = np.minimum(offset + _OVERSHOOT * rng.uniform(0.2, 1, (count, 1)), REACH)
    return radii * regions.random_directions(space.free, count, rng)


def _corners(space: InputSpace, offset: float, rng: np.random.Generator) -> Array:
    """Return points that have every input as far out as one alone would have to go: they touch most half-spaces."""
    normal = rng.standard_normal((regions.COUNT // 2, space.dimension))
    # Their sizes differ a little, or an output that depends on one input would repeat, and look like a cap.
    return offset * np.sign(normal) * (0.95 + np.abs(normal) / 16) * space.free


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """The regions u · normal > ``offset``, for each of the (k, d) unit ``normals``."""

    space: InputSpace
    normals: Array
    offset: float

    def touches(self, u: Array) -> Array:
        """Flag the (m, k) half-spaces that hold each point.

        A bounded input has no far tail: a point that is far out in its normal score is still within the bound. So
        along such an input, a half-space is taken to be flat in the input's rank, and not in its score.
        """

        def flattened(v: Array) -> Array:
            return np.where(self.space.is_bounded_towards(v), np.sqrt(2 * np.pi) * (ndtr(v) - 0.5), v)

        nearest = self.offset * self.normals
        normals = self.normals * np.exp(0.5 * nearest**2 * self.space.is_bounded_towards(nearest))
        return flattened(u) @ normals.T > (normals * flattened(nearest)).sum(axis=1)

    def weights(self, safe_runs: Array, crashed: Array, surrogate: Surrogate) -> Array:
        """Return equal weights, but 0 for a half-space that the runs settle, or that is already known to fail."""
        are_settled = regions.are_settled(self.touches(safe_runs), crashed)
        return (~are_settled & (surrogate.mean(self.offset * self.normals) > 0)) / regions.COUNT


def _tilted_half_spaces(
    now: Situation, probability: float, offset: float, rng: np.random.Generator
) -> tuple[HalfSpaces, Array]:
    """Return half-spaces tilted from the direction of failure, and safe points far along the limit state."""
    surrogate, space, failing = now.surrogate, now.space, failing_points(now.sample, 50)
    if not len(failing) or space.free.sum() < 2:
        return HalfSpaces(space, failing[:0], offset), failing[:0]
    nearby = (failing[:, None] + 0.1 * np.eye(space.dimension)).reshape(-1, space.dimension)
    slopes = (surrogate.mean(failing)[:, None] - surrogate.mean(nearby).reshape(failing.shape)) * space.free
    random = regions.random_directions(space.free, regions.COUNT // 2, rng)
    towards = np.resize(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300), random.shape)
    along = random - towards * (random * towards).sum(axis=1, keepdims=True)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    angles = np.radians(rng.uniform(*_TILTS, (len(random), 1)))
    tilted_offset = float(-ndtri(min(_TILTED_MASS * probability, 0.3)))

    distances = np.minimum(rng.uniform(*_ALONG, (len(random), 1)) * np.sqrt(space.free.sum()), REACH)
    points = (offset * towards + distances * along)[::3]
    for _ in range(12):  # step back out of the failure domain
        points = points - 0.15 * towards[::3] * (surrogate.mean(points) < 0)[:, None]
    return HalfSpaces(space, np.cos(angles) * towards + np.sin(angles) * along, tilted_offset), points


@dataclass(frozen=True, eq=False)
class Balls:
    """The regions within the (k,) ``radii`` of the (k, d) ``centres``."""

    free: Array
    centres: Array
    radii: Array

    def touches(self, u: Array) -> Array:
        """Return the (m, k) shares of the margin that each ball would take away: 1 inside, and a Gaussian tail."""
        return np.exp(np.minimum(0, 1 - cdist(u * self.free, self.centres, "sqeuclidean") / self.radii**2))

    def weights(self, runs: Array, crashed: Array, residuals: Array, is_hard: bool) -> Array:
        """Return 0 for a ball that holds a run, and else its likelihood ratio, from the runs' relative ``residuals``.

        A run that came closer to failing than the others predicted is a sign of a ball nearby, and one that did not is
        a sign against. With r the residual, e what the ball would take away and s the noise, each run adds
        (r e − e² / 2) / s² to the log likelihood ratio. A model that ``is_hard`` to learn leaves large residuals
        anyway. A sign against always counts as on such a model, since a real ball may have no tail.
        """
        expected = self.touches(runs)
        evidence = (residuals[:, None] * expected - expected**2 / 2)[~crashed]
        log_ratios = (evidence / np.where((evidence > 0) & (not is_hard), *_RESIDUAL_NOISE) ** 2).sum(axis=0)
        prior = 2 / max(len(self.radii), 1)
        weights = np.exp(np.minimum(np.log(prior) + log_ratios, 0))  # no one ball outweighs all random half-spaces
        return weights * ~regions.are_settled(expected == 1, crashed)


def _random_balls(space: InputSpace, probability: float, offset: float, rng: np.random.Generator) -> Balls:
    """Draw radii and distances, and keep those whose probability, a noncentral χ², is large enough to matter."""
    dimension = int(space.free.sum())
    radii = rng.uniform(*_RADII, 10 * regions.COUNT) * np.sqrt(dimension / 2)
    distances = rng.uniform(0, offset + radii.max() + 1, len(radii))
    masses = chndtr(radii**2, dimension, distances**2) / probability
    kept = np.flatnonzero(masses > LEAST_MASS)[: regions.COUNT]
    centres = regions.random_directions(space.free, len(kept), rng) * distances[kept, None]
    return Balls(space.free, centres, radii[kept])
