"""The guard against missed failure regions: a second opinion, and where to test it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from otak._arguments import Array
from otak.kriging import selection
from otak.kriging.kernels import KERNELS
from otak.kriging.process import Factors, Process
from otak.kriging.selection import PHYSICAL, STANDARD, Fit, Recipe
from otak.kriging.trends import PolynomialTrend, spread
from otak.kriging.warps import Warp
from otak.learning.design import Design
from otak.reliability import estimator
from otak.reliability.belief import PLAUSIBLE, Belief, Candidates
from otak.reliability.mixture import Mixture
from otak.reliability.outputs import training_set
from otak.reliability.subset import SubsetSimulation

_KERNEL = KERNELS["matern32"]
_LENGTHS = (3.0, 1.8, 1.0)  # in the plane; they grow with the dimension as distances do
_NEAR = 0.7
_SURE = 1.0
_RIM = 0.5
_CLEAR = 0.3  # of the larger margins
_WIDE_SIZE = 4000
_FARTHEST = 7.0


def skeptic(belief: Belief, design: Design) -> Belief:
    """Return a belief that trusts the same data only nearby: rough kernel, flat trend, short reach."""
    fits = []
    for best, component in zip(belief.fits, belief.system.components, strict=True):
        points, y = training_set(belief.space, component, design)
        noise = best.process.noise_variance
        data = selection.prepare(Recipe(noise=noise or None), {PHYSICAL: points.standard}, y)
        # An asinh makes whatever is off the threshold look far from it.
        warp = best.warp if best.warp.name == "log" else Warp()
        fits.append(Fit(_short_sighted(data.inputs[PHYSICAL], warp(data.y), noise), STANDARD, warp))
    return replace(belief, fits=tuple(fits), inflation=(1.0,) * len(fits))


def _short_sighted(X: Array, y: Array, noise_variance: float) -> Process:
    trend = PolynomialTrend("constant").suited_to(X)
    # Points crowd on the limit state, and would vouch for a smoothness that is only local.
    sparse = _thinned(X)
    trials = []
    for length in np.sqrt(X.shape[1] / 2) * np.array(_LENGTHS):
        R = _KERNEL.gram(X[sparse] / length)[0]
        factors = Factors(R, 1e-6, trend.matrix(X[sparse]), y[sparse] - np.median(y))
        variance = factors.misfit / factors.freedom
        deviance = factors.freedom * np.log(variance) + 2 * np.log(factors.cholesky.diagonal()).sum()
        trials.append((deviance, length, variance))
    _, length, variance = min(trials)
    ratio = np.full(len(X), noise_variance / variance)
    return Process(_KERNEL, trend, X, y, np.full(X.shape[1], length), variance, ratio)


def _thinned(X: Array) -> Array:
    """Index points that are at least `_NEAR` apart, or all if that leaves too few."""
    near, kept = cdist(X, X) < _NEAR, np.ones(len(X), dtype=bool)
    for row in range(len(X)):
        kept[row] = not (near[row, :row] & kept[:row]).any()
    return np.flatnonzero(kept) if kept.sum() >= 4 else np.arange(len(X))


def dips(belief: Belief, design: Design) -> Array:
    """Return by what share each of the (n,) runs came closer to failing than the others predict.

    Only runs that were expected to be well clear of failure count.
    """
    shares = np.zeros(len(design))
    for fit, component in zip(belief.fits, belief.system.components, strict=True):
        process, rows = fit.process, design.usable[:, component.output]
        left_out = process.leave_one_out()[0] - component.sign * 2 * np.sqrt(process.noise_variance)
        found, expected = (component.margin(fit.warp.inverse(values)) for values in (process.y, left_out))
        clear = (found > 0) & (expected > _CLEAR * np.quantile(np.abs(found), 0.75))
        share = np.where(clear, 1 - found / np.where(clear, expected, 1), 0)
        X, scale = belief.space.at(design.X[rows])[fit.coordinates], spread(process.X)
        shares[rows] = np.maximum(shares[rows], share[cdist(X / scale, process.X / scale).argmin(axis=1)])
    return shares


def disputed(
    belief: Belief, rival: Belief, sample: Candidates, radius: float, rng: np.random.Generator
) -> tuple[Candidates, float]:
    """Return where ``rival`` disputes ``belief``, with its scores, and the probability it expects to be misjudged.

    ``sample`` is the belief's own; ``radius`` is how far out a failure region would still matter.
    """
    # Chains follow the rival's slope in any dimension; a wide sample finds what no slope leads to.
    chained = estimator.survey(rival, SubsetSimulation(), rng)
    wide = estimator.draw(rival, Mixture.wide(belief.space.dimension, radius), _WIDE_SIZE, rng)
    both = Candidates.joined([chained, wide], 0.5)
    both = both.where(both.score < PLAUSIBLE)
    own = belief.score(both.u)
    # Mere doubt in a thin rim about the known limit state is the stopping rule's business.
    is_deep = belief.mean(both.u * (1 + _RIM / np.linalg.norm(both.u, axis=1, keepdims=True))) > 0
    missed = both.where((is_deep & (own > 0)) | ((both.score < 0) & (own > _SURE)))
    failing = sample.where(sample.score < -_SURE)
    excess = replace(failing, score=rival.score(failing.u))
    excess = excess.where(excess.score > 0)
    expected = missed.weights @ ndtr(-missed.score) + excess.weights @ ndtr(excess.score)
    return Candidates.joined([missed, excess]), float(expected)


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
