"""The share of an output's variance that some inputs explain, by Gaussian mixture regression."""

from __future__ import annotations

import warnings
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import ndtri, softmax

from .._arguments import Array, import_extra

_COMPONENT_COUNTS = (1, 2, 4, 8, 16, 32, 64)
_PATIENCE = 2  # an oscillating output can gain nothing from one doubling, and much from the next
_CLEAR_GAIN = 3.0  # standard errors
_VARIANCE_FLOOR = 1e-4  # on columns of unit variance; keeps ties and exact relations from collapsing EM
_EM_TOLERANCE = 3e-3
_MOST_FITTED_ROWS = 20_000
_BLOCK_ROWS = 50_000


def import_mixture() -> ModuleType:
    """Import scikit-learn's mixtures, which are an extra."""
    return import_extra("sklearn.mixture", "scikit-learn", "sensitivity")


def normal_scores(column: Array) -> Array:
    """Replace values by the normal quantiles of their ranks; ties share a score.

    A monotone map of an input leaves every index unchanged, and this one spares the mixture from spending
    its components on the shape of the marginal.
    """
    _, position, counts = np.unique(column, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(column))[position]


def parameter_count(inputs: int) -> int:
    """Count the weight, mean and covariance entries of one component over some inputs and the output."""
    return (inputs + 2) * (inputs + 3) // 2


def explained_share(x: Array, y: Array, seed: int) -> float:
    """Estimate Var E[y | x] / Var y, for x of shape (n, k) and y of shape (n,) with unit variance."""
    rows = np.random.default_rng(seed).permutation(len(x))[:_MOST_FITTED_ROWS]
    best, *larger = (_squared_errors(m, x, y) for m in _fit(np.column_stack([x[rows], y[rows]]), seed))
    # The criterion judges the joint density, and can stop while the regression still improves. A gain that
    # rests on a few extreme points has a large standard error, and so does not count.
    for errors in larger:
        gain = best - errors
        if gain.mean() > _CLEAR_GAIN * gain.std() / np.sqrt(len(gain)):
            best = errors
    # An error in the regression enters the residual variance squared, but the variance of the regression
    # itself to first order.
    return max(0.0, 1 - float(best.mean()))


def _squared_errors(mixture: Any, x: Array, y: Array) -> Array:
    """Squared residuals, inflated by the degrees of freedom because the points served in the fit."""
    size, inputs = x.shape
    blocks = np.array_split(x, -(-size // _BLOCK_ROWS))
    residuals = y - np.concatenate([_conditional_mean(mixture, block) for block in blocks])
    return residuals**2 * size / (size - mixture.n_components * (inputs + 1))


def _fit(data: Array, seed: int) -> list[Any]:
    """Fit mixtures of doubling size; return the best by BIC, then the larger ones that were tried."""
    module = import_mixture()
    from sklearn.exceptions import ConvergenceWarning

    most = max(1, len(data) // (2 * parameter_count(data.shape[1] - 1)))
    most = min(most, len(np.unique(data, axis=0)))
    mixtures, scores = [], []
    for count in sorted({min(count, most) for count in _COMPONENT_COUNTS}):
        mixture = module.GaussianMixture(count, reg_covar=_VARIANCE_FLOOR, tol=_EM_TOLERANCE, random_state=seed % 2**32)
        with warnings.catch_warnings():
            # An unfinished fit is still a valid mixture, and is scored like the others.
            warnings.simplefilter("ignore", ConvergenceWarning)
            mixtures.append(mixture.fit(data))
        scores.append(mixture.bic(data))
        if len(scores) - np.argmin(scores) > _PATIENCE:
            break
    return mixtures[int(np.argmin(scores)) :]


def _conditional_mean(mixture: Any, x: Array) -> Array:
    """Average the components' linear regressions, weighted by their posterior probabilities given x."""
    log_weights, regressions = [], []
    for weight, mean, covariance in zip(mixture.weights_, mixture.means_, mixture.covariances_, strict=True):
        # With the output last, the factor's last row is its regression on the whitened inputs.
        factor = np.linalg.cholesky(covariance)
        white = (x - mean[:-1]) @ np.linalg.inv(factor[:-1, :-1]).T
        log_weights.append(np.log(weight) - np.log(np.diag(factor)[:-1]).sum() - (white**2).sum(axis=1) / 2)
        regressions.append(mean[-1] + white @ factor[-1, :-1])
    return (softmax(log_weights, axis=0) * regressions).sum(axis=0)
