"""A Kriging model that trusts the runs only nearby: rough kernel, flat trend, short reach."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.kriging import selection
from otak.kriging.fit import PHYSICAL, STANDARD, Fit
from otak.kriging.kernels import KERNELS
from otak.kriging.process import Factors, Process
from otak.kriging.selection import Recipe
from otak.kriging.trends import PolynomialTrend
from otak.kriging.warps import Warp

_KERNEL = KERNELS["matern32"]
_LENGTHS = (3.0, 1.8, 1.0)  # in the plane; they grow with the dimension as distances do
_NEAR = 0.7


def rough_fit(standard: Array, y: Array, best: Fit | None = None) -> Fit:
    """Fit runs given in standard coordinates, with the noise and the warp of the ``best`` fit to them."""
    noise = best.process.noise_variance if best and not best.is_classifier else 0.0
    data = selection.prepare(Recipe(noise=noise or None), {PHYSICAL: standard}, y)
    # An asinh makes whatever is off the threshold look far from it.
    warp = best.warp if best and best.warp.name == "log" else Warp()
    return Fit(_short_range(data.inputs[PHYSICAL], warp(data.y), noise), STANDARD, warp)


def _short_range(X: Array, y: Array, noise_variance: float) -> Process:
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
