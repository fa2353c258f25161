"""The guard against missed failure regions: a second opinion, and where to test it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.kriging import selection
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Likelihood
from otak.kriging.selection import PHYSICAL, STANDARD, Fit, Recipe
from otak.kriging.trends import PolynomialTrend
from otak.learning.design import Design
from otak.reliability import estimator
from otak.reliability.belief import Belief, Candidates, chance_of_error
from otak.reliability.mixture import Mixture
from otak.reliability.subset import SubsetSimulation
from otak.reliability.training import training_set

_KERNEL = "matern32"
_LONGEST_LENGTH = 0.0  # log, relative to the design's size
_WIDE_SIZE = 4000
_SURE = 2.0
_FARTHEST = 7.0


def skeptic(belief: Belief, design: Design) -> Belief:
    """Return a belief that trusts the same data only nearby: rough kernel, flat trend, short reach."""
    fits = []
    for best, component in zip(belief.fits, belief.system.components, strict=True):
        points, y = training_set(belief.space, component, design, design.usable[:, component.output])
        recipe = Recipe(noise=best.process.noise_variance or None)
        data = selection.prepare(recipe, {PHYSICAL: points.standard}, y)
        X, trend = data.inputs[PHYSICAL], PolynomialTrend("constant").suited_to(data.inputs[PHYSICAL])
        likelihood = Likelihood(KERNELS[_KERNEL], trend, X, best.warp(data.y), data.noise, cautious=True)
        theta = likelihood.maximise(likelihood.grid_start()[1], 15)
        lengths = slice(None if data.noise is None else -1)
        theta[lengths] = np.minimum(theta[lengths], _LONGEST_LENGTH)
        fits.append(Fit(likelihood.process(theta), STANDARD, best.warp))
    return replace(belief, fits=tuple(fits), inflation=(1.0,) * len(fits))


def disputed(belief: Belief, rival: Belief, radius: float, rng: np.random.Generator) -> Candidates:
    """Return the points, scored by ``rival``, that it finds doubtful or failing where ``belief`` is sure of safety."""
    # Chains follow the rival's slope in any dimension; a wide sample finds what no slope leads to.
    chained = estimator.survey(rival, SubsetSimulation(), rng)
    wide = estimator.draw(rival, Mixture.wide(belief.space.dimension, radius), _WIDE_SIZE, rng)
    both = Candidates(
        np.vstack([chained.u, wide.u]),
        np.append(chained.weights, wide.weights) / 2,
        np.append(chained.score, wide.score),
    )
    both = both.where((both.score < 0) | (chance_of_error(both.score) > 0))
    return both.where(belief.score(both.u) > _SURE) if len(both.u) else both


def missed_probability(dispute: Candidates) -> float:
    """Return the probability of failure that the rival expects among the disputed points."""
    chance = chance_of_error(dispute.score)
    return float(dispute.weights @ np.where(dispute.score < 0, 1 - chance, chance))


def unexplored(belief: Belief, design: Design, count: int, rng: np.random.Generator) -> Array:
    """Return standard normal points, ever farther from those evaluated: the search when nothing leads anywhere."""
    space = belief.space
    u = Mixture.wide(space.dimension, 5.0).draw(_WIDE_SIZE, rng)[0]
    u = u[np.linalg.norm(u, axis=1) < np.hypot(_FARTHEST, np.sqrt(space.dimension))]
    standard = space.locate(u).standard
    distances = cdist(standard, space.at(design.X).standard).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(standard - standard[chosen[-1]], axis=1))
    return u[chosen]
