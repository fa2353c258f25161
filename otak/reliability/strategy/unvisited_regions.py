"""Where a failure region could hide from the design, whatever the surrogate says.

Regions that would matter are imagined at random: half-spaces, as a second failure mode makes, and
balls, as a resonance does. Those that no run has touched are still possible. A probe is worth its
call if it touches a fair share of them, which in high dimension few do.

Modes often share a cause, as when a load makes a member yield. So some half-spaces are *siblings* of the
known failure domain, tilted away from it, and only runs far along the limit state touch those.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chndtr, ndtr, ndtri

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.surrogates.interface import Surrogate

_REGIONS = 600
_PROBES = 300
_MASSES = (0.2, 50.0)  # relative to the probability found
_RADII = (0.5, 1.3)  # of a ball in the plane
_INFLUENCE = 1.2  # how far beyond its edge a ball bends the output
_SHORTFALL_NOISE = 0.2  # shortfalls that mere prediction error gives
_MOST_EVIDENCE = 5.0
_OVERSHOOT = 2.5
_FARTHEST = 7.5
_WORTHWHILE_SHARE = 0.045
_WIDTH = 3.0
_SIBLING_MASS = 0.6  # some of which is known already
_SIBLING_ANGLES = (20, 70)  # degrees
_SIBLING_WIDTHS = (1.2, 2.0)  # of their probes along the limit state, in standard deviations


def probes(
    surrogate: Surrogate,
    visited: Array,
    shortfalls: Array,
    sample: Candidates,
    count: int,
    far: bool,
    rng: np.random.Generator,
) -> Array:
    """Return up to ``count`` standard normal points that touch most of the regions still possible.

    ``visited`` (n, d) are the runs, and ``shortfalls`` (n,) how much closer to failing each was than expected.
    """
    free = surrogate.space.free
    dimension = int(free.sum())
    if dimension == 0:
        return visited[:0]

    def directions(size: int) -> Array:
        normal = rng.standard_normal((size, len(free))) * free
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    probability = sample.probability + sample.doubt.sum()
    offset = float(-ndtri(min(_MASSES[0] * probability, 0.1)))
    known, across = _towards_and_along(surrogate, failing_points(sample, 50), directions(_REGIONS // 2), free)
    angles = np.radians(rng.uniform(*_SIBLING_ANGLES, (len(known), 1)))
    normals = np.vstack([directions(_REGIONS), np.cos(angles) * known + np.sin(angles) * across])
    is_sibling = np.arange(len(normals)) >= _REGIONS
    offsets = np.where(is_sibling, -ndtri(min(_SIBLING_MASS * probability, 0.3)), offset)
    radii = rng.uniform(*_RADII, 10 * _REGIONS) * np.sqrt(dimension / 2)
    distances = rng.uniform(0, offset + radii.max() + 1, len(radii))
    masses = chndtr(radii**2, dimension, distances**2) / probability
    kept = np.flatnonzero((_MASSES[0] < masses) & (masses < _MASSES[1]))[:_REGIONS]
    centres, radii = directions(len(kept)) * distances[kept, None], radii[kept]

    # A run that falls short of its predicted margin is a sign of a ball nearby, and one that does not, a sign against.
    pulls = _pulls(visited * free, centres, radii)
    evidence = (shortfalls @ pulls - (pulls**2).sum(axis=0) / 2) / _SHORTFALL_NOISE**2
    balls = np.exp(np.minimum(evidence, _MOST_EVIDENCE)) * (pulls.max(axis=0) < 1) / max(len(kept), 1)
    balls *= surrogate.mean(centres) > 0
    # A run that failed rules out no other mode.
    is_met = _beyond(visited[surrogate.mean(visited) >= 0], surrogate.space, normals, offsets).any(axis=0)
    is_open = ~is_met & (surrogate.mean(offsets[:, None] * normals) > 0)
    shares = np.append(np.full(is_open.sum(), 1 / _REGIONS), balls[balls > 0])
    if not shares.any():
        return visited[:0]
    outward = np.minimum(offset + _OVERSHOOT * rng.uniform(0.2, 1, (_PROBES, 1)), _FARTHEST)
    worthwhile = _WORTHWHILE_SHARE
    if far:
        outward = np.maximum(outward, _WIDTH * np.sqrt(dimension) * rng.uniform(0.7, 1, (_PROBES, 1)))
        worthwhile /= 2
    widths = np.minimum(rng.uniform(*_SIBLING_WIDTHS, (len(known), 1)) * np.sqrt(dimension), _FARTHEST)
    candidates = np.vstack(
        [
            outward * directions(_PROBES),
            centres[np.argsort(-balls)[:_PROBES]],
            _backed_to_safety(surrogate, (offset * known + widths * across)[::3], known[::3]),
        ]
    )
    candidates = candidates[surrogate.mean(candidates) > 0]  # a failure that was expected would tell nothing
    beyond = _beyond(candidates, surrogate.space, normals[is_open], offsets[is_open])
    hits = np.hstack([beyond, _pulls(candidates, centres[balls > 0], radii[balls > 0])])
    chosen: list[int] = []
    while len(chosen) < count and len(candidates) and (gain := hits @ shares).max() > worthwhile:
        chosen.append(int(gain.argmax()))
        shares *= (1 - hits[chosen[-1]]) ** 2
    return candidates[chosen]


def _pulls(u: Array, centres: Array, radii: Array) -> Array:
    """Return the (m, balls) shares of the margin that each ball would take away at each point."""
    return np.exp(np.minimum(0, 1 - cdist(u, centres, "sqeuclidean") / radii**2) / _INFLUENCE)


def _beyond(u: Array, space: InputSpace, normals: Array, offsets: Array) -> Array:
    """Flag the (m, half-spaces) that hold each point.

    They are flat in a bounded input itself: a run that is far out in its normal score is still within the bound.
    """

    def flattened(v: Array) -> Array:
        return np.where(space.is_bounded_towards(v), np.sqrt(2 * np.pi) * (ndtr(v) - 0.5), v)

    nearest = offsets[:, None] * normals
    tilted = normals * np.exp(0.5 * nearest**2 * space.is_bounded_towards(nearest))
    return flattened(u) @ tilted.T > (tilted * flattened(nearest)).sum(axis=1)


def _towards_and_along(surrogate: Surrogate, failing: Array, random: Array, free: Array) -> tuple[Array, Array]:
    """Pair the direction of failure at the ``failing`` points with each ``random`` one, made orthogonal to it."""
    if not len(failing) or free.sum() < 2:
        return random[:0], random[:0]
    nearby = (failing[:, None] + 0.1 * np.eye(len(free))).reshape(-1, len(free))
    slopes = (surrogate.mean(failing)[:, None] - surrogate.mean(nearby).reshape(failing.shape)) * free
    towards = np.resize(slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300), random.shape)
    along = random - towards * (random * towards).sum(axis=1, keepdims=True)
    return towards, along / np.linalg.norm(along, axis=1, keepdims=True)


def _backed_to_safety(surrogate: Surrogate, u: Array, towards: Array) -> Array:
    """Step each point back until it is predicted to hold, or clearly will not be."""
    for _ in range(12 * bool(len(u))):
        u = u - 0.15 * towards * (surrogate.mean(u) < 0)[:, None]
    return u
