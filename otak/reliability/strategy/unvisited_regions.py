"""Where a failure region could hide from the design, whatever the surrogate says.

Regions that would matter are imagined at random: half-spaces, as a second failure mode makes, and
balls, as a resonance does. Those that no run has touched are still possible. A probe is worth its
call if it touches a fair share of them, which in high dimension none does.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chndtr, ndtri

from otak._arguments import Array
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
_WORTHWHILE_SHARE = 0.04
_WIDTH = 3.0


def probes(
    surrogate: Surrogate,
    visited: Array,
    shortfalls: Array,
    probability: float,
    count: int,
    far: bool,
    rng: np.random.Generator,
) -> Array:
    """Return up to ``count`` standard normal points that touch most of the regions still possible.

    ``visited`` (n, d) are the runs, and ``shortfalls`` (n,) how much closer to failing each was than expected.
    """
    free = np.array([marginal.is_continuous for marginal in surrogate.space.marginals])
    dimension = int(free.sum())
    if dimension == 0:
        return visited[:0]

    def directions(size: int) -> Array:
        normal = rng.standard_normal((size, len(free))) * free
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    normals, offset = directions(_REGIONS), float(-ndtri(min(_MASSES[0] * probability, 0.1)))
    radii = rng.uniform(*_RADII, 10 * _REGIONS) * np.sqrt(dimension / 2)
    distances = rng.uniform(0, offset + radii.max() + 1, len(radii))
    masses = chndtr(radii**2, dimension, distances**2) / probability
    kept = np.flatnonzero((_MASSES[0] < masses) & (masses < _MASSES[1]))[:_REGIONS]
    centres, radii = directions(len(kept)) * distances[kept, None], radii[kept]

    def pull(u: Array) -> Array:
        """The share of the margin that each ball would take away at each point."""
        return np.exp(np.minimum(0, 1 - (cdist(u, centres) / radii) ** 2) / _INFLUENCE)

    def touched(u: Array) -> Array:
        return np.hstack([u @ normals.T > offset, pull(u)])

    # A run that falls short of its predicted margin is a sign of a ball nearby, and one that does not, a sign against.
    pulls = pull(visited * free)
    evidence = (shortfalls @ pulls - (pulls**2).sum(axis=0) / 2) / _SHORTFALL_NOISE**2
    balls = np.exp(np.minimum(evidence, _MOST_EVIDENCE)) * (pulls.max(axis=0) < 1) / max(len(kept), 1)
    shares = np.append(~(visited @ normals.T > offset).any(axis=0) / _REGIONS, balls)
    shares *= surrogate.mean(np.vstack([offset * normals, centres])) > 0
    if not shares.any():
        return visited[:0]
    outward = np.minimum(offset + _OVERSHOOT * rng.uniform(0.2, 1, (_PROBES, 1)), _FARTHEST)
    worthwhile = _WORTHWHILE_SHARE
    if far:
        outward = np.maximum(outward, _WIDTH * np.sqrt(dimension) * rng.uniform(0.7, 1, (_PROBES, 1)))
        worthwhile /= 2
    candidates = np.vstack([outward * directions(_PROBES), centres[np.argsort(-shares[_REGIONS:])[:_PROBES]]])
    candidates = candidates[surrogate.mean(candidates) > 0]  # a failure that was expected would tell nothing
    hits = touched(candidates)
    chosen: list[int] = []
    while len(chosen) < count and len(candidates) and (gain := hits @ shares).max() > worthwhile:
        chosen.append(int(gain.argmax()))
        shares *= (1 - hits[chosen[-1]]) ** 2
    return candidates[chosen]
