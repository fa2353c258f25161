"""Expectation propagation: conditioning a Gaussian process on intervals.

Each interval is replaced by a Gaussian observation, its *site*. A site is right when the prediction with it has the
mean and the variance that the prediction without it, the *cavity*, has once it is truncated to the interval. All sites
are moved towards that in parallel (Minka 2001; Rasmussen and Williams 2006, section 3.6).
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import log_ndtr

from otak._arguments import Array
from otak.kriging.process import Process

_MOST_SWEEPS = 60
_TOLERANCE = 0.02  # on the change of a site's precision, relative to the cavity's
_SHARPNESS_PENALTY = 1.0  # on the log evidence

_T = TypeVar("_T")


class Sites(NamedTuple):
    """Gaussian observations in their natural parameters: their ``precisions``, and those times their values."""

    precisions: Array
    shifts: Array

    def towards(self, other: Sites) -> Sites:
        """Move half way: a full step would oscillate."""
        return Sites((self.precisions + other.precisions) / 2, (self.shifts + other.shifts) / 2)


class Posterior(NamedTuple):
    """A process whose observations include the sites, and the log marginal likelihood of all its observations."""

    process: Process
    log_evidence: float


def propagate(process: Process, rows: Array, low: Array, high: Array, noise_variance: float) -> Posterior:
    """Say that at the flagged ``rows``, the process plus Gaussian noise lies between ``low`` and ``high``.

    The observations that ``process`` has there, with their noise, are the first guess at the sites.
    """
    for sweep in range(_MOST_SWEEPS):
        values, precisions = process.y[rows], 1 / (process.variance * process.noise_ratio[rows])
        cavity_mean, std = (column[rows] for column in process.leave_one_out())
        cavity_variance = np.maximum(std**2 - 1 / precisions, 1e-10 / precisions)
        log_probabilities, new = match_moments(cavity_mean, cavity_variance, low, high, noise_variance)
        if (np.abs(new.precisions - precisions) * cavity_variance).max() < _TOLERANCE or sweep + 1 == _MOST_SWEEPS:
            break
        y, ratios = process.y.copy(), process.noise_ratio.copy()
        new = Sites(precisions, values * precisions).towards(new)
        y[rows], ratios[rows] = new.shifts / new.precisions, 1 / new.precisions / process.variance
        process = process.observing(y, ratios)
    # Rasmussen and Williams' eq. 3.65: each site's density is exchanged for the probability of its interval.
    log_densities = -0.5 * (((values - cavity_mean) / std) ** 2 + np.log(2 * np.pi * std**2))
    return Posterior(process, process.log_evidence + float((log_probabilities - log_densities).sum()))


def match_moments(mean: Array, variance: Array, low: Array, high: Array, noise_variance: float) -> tuple[Array, Sites]:
    """Return the log probability of each interval under its cavity, and its site."""
    std = np.sqrt(variance + noise_variance)
    log_probabilities, shift, variance_lost = _truncated_normal((low - mean) / std, (high - mean) / std)
    return log_probabilities, site_for(mean, variance, shift / std, variance_lost / std**2)


def site_for(mean: Array, variance: Array, slope: Array, curvature: Array) -> Sites:
    """Return the sites that move cavities as their observations do.

    ``slope`` and ``curvature`` are the first derivative of an observation's log probability by the cavity's mean, and
    minus the second. A site is kept from being exact, and from adding variance.
    """
    share = np.clip(curvature * variance, 1e-4, 0.999)
    precisions = share / (1 - share) / variance
    return Sites(precisions, precisions * mean + slope / (1 - share))


def noisiest_plausible(candidates: Iterable[tuple[_T, float]]) -> _T:
    """Choose among fits with ever less noise, each given with its log evidence.

    Runs beside a sharp boundary never contradict it, however noisy they are. So the larger noise is kept unless the
    next one improves the log evidence by 1.
    """
    remaining = iter(candidates)
    best, best_evidence = next(remaining)
    for candidate, evidence in remaining:
        if evidence < best_evidence + _SHARPNESS_PENALTY:
            break
        best, best_evidence = candidate, evidence
    return best


def _truncated_normal(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return log P[low < Z < high] for a standard normal Z, its mean there, and 1 less its variance there."""
    sign = np.where(low > -high, -1.0, 1.0)  # the lower tail has the digits
    low, high = np.sort(np.clip([sign * low, sign * high], -1e50, 1e50), axis=0)
    log_probability = log_ndtr(high)
    log_probability += np.log(-np.expm1(np.minimum(log_ndtr(low) - log_probability, -1e-12)))
    at_low, at_high = (
        np.exp(np.minimum(-0.5 * z * z - 0.5 * np.log(2 * np.pi) - log_probability, 50)) for z in (low, high)
    )
    mean = at_low - at_high
    return log_probability, sign * mean, mean**2 + high * at_high - low * at_low
