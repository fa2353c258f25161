"""The closed-form scores, as pure functions of mean and standard deviation. All are finite at σ = 0."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, owens_t

from otak._arguments import Array

CERTAIN = 1e12


def standardized(gap: Array, std: Array) -> Array:
    """Return gap / σ, within ±`CERTAIN`. A known output is certain, even on the threshold."""
    ratio = np.divide(gap, std, out=np.copysign(CERTAIN, gap), where=std > np.abs(gap) / CERTAIN)
    return np.asarray(ratio)


def u_value(mean: Array, std: Array) -> Array:
    """Return U = |μ| / σ."""
    return np.abs(standardized(mean, std))


def _pdf(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _positive_part(z: Array) -> Array:
    """Return E[max(z + N, 0)] for a standard normal N."""
    return np.maximum(z * ndtr(z) + _pdf(z), 0)


def expected_feasibility(mean: Array, std: Array, epsilon: float) -> Array:
    """Return E[max(εσ − |Y|, 0)]: a tent is the second difference of a ramp."""
    t = -u_value(mean, std)
    return std * np.maximum(_positive_part(t + epsilon) - 2 * _positive_part(t) + _positive_part(t - epsilon), 0)


def expected_improvement(mean: Array, std: Array, best: float) -> Array:
    """Return E[max(best − Y, 0)]."""
    z = standardized(best - mean, std)
    return np.maximum((best - mean) * ndtr(z) + std * _pdf(z), 0)


def misclassification_removed(u: Array, share: Array) -> Array:
    """Return the expected drop of Φ(−U) once ``share`` of the variance is gone, by Owen's T function."""
    return ndtr(-u) - 2 * owens_t(u, np.sqrt((1 - share) / np.maximum(share, 1e-300)))
