"""Kriging on the side of the threshold alone, for an output that jumps there or is only a verdict.

Each sign is an interval of a smooth latent function.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from otak._arguments import Array
from otak.kriging.fit import Fit
from otak.kriging.intervals import sites
from otak.kriging.kernels import KERNELS
from otak.kriging.process import Process
from otak.kriging.selection import Data
from otak.kriging.trends import PolynomialTrend

_KERNEL = KERNELS["matern52"]
_SHAPES = ((0.5, 12.0), (1.0, 8.0), (0.5, 4.0))  # the amplitude and length of what bends the boundary
_SLOPE = 0.3  # the latent function is 1 at the surest run, a few standard deviations from the boundary
_GAP = 10  # times the spacing of the outputs that a smooth model would give
_BLUR = 1e-4
_NOISES = (0.02, 0.06)  # on the latent function
# Runs on a sharp boundary never contradict it, however noisy they are. So noise stands until they speak against it.
_NOISE_LEAD = 1.0


def has_gap(data: Data) -> bool:
    """Tell whether the outputs on one side keep away from the threshold, though runs were sent there."""
    y, threshold = data.y, data.threshold
    if threshold is None or data.others:
        return False
    sides = [np.abs(y[side] - threshold) for side in (y < threshold, y > threshold)]
    # Rounding leaves a gap of one step, or of ten at a power of ten.
    if (
        not all(map(len, sides))
        or np.isclose(sides[0].min() + sides[1].min(), (data.step, 10 * data.step), 1e-2, 0).any()
    ):
        return False
    return len(np.unique(y)) == 2 or any(len(gaps) * gaps.min() > _GAP * np.median(gaps) for gaps in sides)


def sign_score(fit: Fit, is_above: Array, threshold: float) -> float:
    """Return the leave-one-out log probability of the sides of the threshold that the (n,) runs are on."""
    return float(np.maximum(log_ndtr(np.where(is_above, 1, -1) * left_out_scores(fit, threshold)), -7).sum())


def left_out_scores(fit: Fit, threshold: float) -> Array:
    """Return by how many standard deviations the other runs put each of the (n,) above the threshold."""
    mean, std = fit.process.leave_one_out()
    if fit.is_classifier:
        latent = np.maximum(std**2 - fit.process.variance * fit.process.noise_ratio, 1e-12 * fit.process.variance)
        std = np.sqrt(latent + fit.noise_variance)
    return (mean - fit.warp(threshold)) / std


def choose(data: Data) -> Fit:
    """Choose by the evidence. Leave-one-out would keep a stiff boundary that a few runs bend against its will."""
    tried = [_fit(data, coordinates, shape, 0.0) for coordinates, shape in product(data.inputs, _SHAPES)]
    sharp, evidence = max(tried, key=lambda pair: pair[1])
    tried = [_fit(data, sharp.coordinates, shape, noise) for shape, noise in product(_SHAPES[:2], _NOISES)]
    return max((sharp, evidence - _NOISE_LEAD), *tried, key=lambda pair: pair[1])[0]


def refit(data: Data, old: Fit) -> Fit:
    process = old.process
    assert isinstance(process.trend, PolynomialTrend) and process.trend.width is not None
    length = process.lengths[0] / process.trend.width[0] / np.sqrt(process.X.shape[1] / 2)
    amplitude = process.shrinkage * _SLOPE
    noise = amplitude * np.sqrt(old.noise_variance / process.variance)
    return _fit(data, old.coordinates, (amplitude, length), noise)[0]


def _fit(data: Data, coordinates: str, shape: tuple[float, float], noise: float) -> tuple[Fit, float]:
    assert data.threshold is not None
    amplitude, length = shape
    X, signs = data.inputs[coordinates], np.where(data.y > data.threshold, 1.0, -1.0)
    center, width = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0) / 2, 1.0)
    trend = replace(PolynomialTrend("linear").suited_to(X), center=center, width=width, shrinks=True)
    Z, F, length = (X - center) / width, trend.matrix(X)[:, 1:], length * np.sqrt(X.shape[1] / 2)
    prior = 100 + _SLOPE**2 * F @ F.T + amplitude**2 * _KERNEL.gram(Z / length)[0]
    # Signs say nothing of the scale, whose doubt would count as doubt of the sign everywhere: one run pins it.
    clearance = np.where(signs[:, None] != signs, cdist(Z, Z), np.inf).min(axis=1)
    pinned = int(np.argmax((clearance - np.linalg.norm(Z - Z[0], axis=1)) - 1e9 * (signs != signs[0])))
    means, variances, evidence = _propagate(prior + noise**2 * np.eye(len(X)), signs, pinned)
    unit = float(np.abs(data.y - data.threshold).mean())
    y, variance = data.threshold + unit * means, (amplitude * unit) ** 2
    ratios = (variances + noise**2) / amplitude**2
    process = Process(_KERNEL, trend, X, y, length * width, variance, ratios, shrinkage=amplitude / _SLOPE)
    return Fit(process, coordinates, is_classifier=True, blur=float(noise * unit) ** 2), evidence


def _propagate(prior: Array, signs: Array, pinned: int) -> tuple[Array, Array, float]:
    """Return the means and variances of the Gaussian observations that stand for the signs, and the log evidence."""
    precisions, shifts = np.full(len(signs), 1e-2), 1e-2 * signs
    low, high = np.where(signs > 0, 0, -np.inf), np.where(signs > 0, np.inf, 0)
    for _ in range(60):
        precisions[pinned], shifts[pinned] = 1e8, 1e8 * signs[pinned]
        cholesky = lapack.dpotrf(prior + np.diag(1 / precisions), lower=True)[0]
        inverse, means = lapack.dpotri(cholesky, lower=True)[0], shifts / precisions
        diagonal = inverse.diagonal()
        weights = inverse @ means + means @ inverse - diagonal * means
        mean = means - weights / diagonal
        variance = np.maximum(1 / diagonal - 1 / precisions, 1e-12)
        chances, aim, aimed_shifts = sites(mean, variance, low, high, _BLUR**2)
        change = np.delete(np.abs(aim - precisions) * variance, pinned).max()
        precisions, shifts = precisions + 0.5 * (aim - precisions), shifts + 0.5 * (aimed_shifts - shifts)
        if change < 0.02:
            break
    precisions[pinned], shifts[pinned] = 1e8, 1e8 * signs[pinned]
    own = np.delete(chances + (weights**2 / diagonal - np.log(diagonal)) / 2, pinned).sum()
    return shifts / precisions, 1 / precisions, float(own - means @ weights / 2 - np.log(cholesky.diagonal()).sum())
