"""The first points of a reliability analysis."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri
from scipy.stats import qmc

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.model import recipe_of
from otak.learning.analysis import Analysis

_RADIUS = 3.5  # beyond the bulk, in the mean square
_TRIES = 30
_RUNS_PER_JUMP = 3


def missing(analysis: Analysis) -> int:
    """Return how many points the initial design still lacks."""
    usual = max(
        12, analysis.space.dimension + 6
    )  # enough to judge a linear trend, and to surround the origin in the plane
    if (recipe := recipe_of(analysis.settings.surrogate)) is not None and recipe.trend is not None:
        usual = max(usual, recipe.fewest_points(wide_design(analysis.space, 3, np.random.default_rng(0))) + 3)
    return max(0, (analysis.settings.initial_size or usual) - len(analysis.ledger))


def wide_design(space: InputSpace, size: int, rng: np.random.Generator) -> Array:
    """Return the median, then a maximin Latin hypercube that reaches into the tails, where failures are."""
    dimension = space.dimension
    if size <= 1:
        return space.locate(space.pulled_inside(np.zeros((size, dimension)))).physical
    sampler = qmc.LatinHypercube(dimension, seed=rng)
    tries = (np.vstack([np.zeros(dimension), 2 * sampler.random(size - 1) - 1]) for _ in range(_TRIES))
    cube = max(tries, key=lambda points: pdist(points).min())
    u = cube * np.sqrt(3 * (1 + _RADIUS**2 / dimension))
    # The tails of a bounded input are its two ends: points would pile up there.
    bounded = [
        np.isfinite(marginal.upper - marginal.lower) and marginal.upper - marginal.lower <= 4 * marginal.scale
        for marginal in space.marginals
    ]
    u[:, bounded] = ndtri(0.5 + 0.4995 * np.clip(1.1 * cube[:, bounded], -1, 1))
    # Whatever the model does at a rare value of a discrete input, only runs there can tell.
    for index, (k, score) in enumerate(space.jumps):
        if ((u[:, k] - score) * np.copysign(1, score) > 0).sum() < _RUNS_PER_JUMP:
            rows = 1 + (_RUNS_PER_JUMP * index + np.arange(_RUNS_PER_JUMP)) % (size - 1)
            u[rows, k] = score + np.copysign(0.1, score)
    return space.locate(space.pulled_inside(u)).physical
