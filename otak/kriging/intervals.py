"""Kriging on runs that only tell an interval, as a rounded or a capped output does.

Expectation propagation (Minka 2001) turns each interval into a noisy observation, its *site*.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from otak._arguments import Array
from otak.kriging.fit import Fit
from otak.kriging.process import Process

_BLURS = (0.4, 0.12, 0.03)  # of a step: what the process may miss of the output before it was rounded
_BLUR_LEAD = 1.0  # runs on a sharp edge never contradict it, so a blur stands until they speak against it
_WORST_LOG_CHANCE = -9.0
_SLIGHT = 0.01  # of the outputs' spread
_CONTRADICTION = 3.0  # standard deviations


def cells(y: Array, step: float) -> tuple[Array, Array]:
    """Return the (n,) bounds of what was rounded to ``y``. With significant digits, some steps are ten times longer."""
    values, which = np.unique(y, return_inverse=True)
    gaps = np.r_[0, np.diff(values), 0]
    gaps *= np.isclose(gaps[:, None], (step, 10 * step), 1e-2, 0).any(axis=1)
    usual = np.maximum(np.maximum(gaps[:-1], gaps[1:]), step)  # for a side on which no neighbour has come
    below, above = (np.where(side > 0, side, usual)[which] / 2 for side in (gaps[:-1], gaps[1:]))
    return y - below, y + above


def rounded(fit: Fit, step: float) -> Fit:
    """Read the outputs that come more than once as intervals. Taken as noisy, they would pin far less."""
    _, which, counts = np.unique(fit.process.y, return_inverse=True, return_counts=True)
    if not (rows := counts[which] > 1).any():
        return fit
    low, high = (fit.warp(ends[rows]) for ends in cells(fit.warp.inverse(fit.process.y), step))
    best, best_score = fit, -np.inf
    for blur in (np.array(_BLURS) * np.median(high - low)) ** 2:
        process, score = _propagated(best.posterior, rows, low, high, blur)
        if score < best_score + _BLUR_LEAD:
            break
        best, best_score = replace(fit, sharpened=process, blur=float(blur)), score
    return best


def contradict(fit: Fit, X: Array, low: float, high: float) -> bool:
    """Tell whether the fit rules out that the outputs at ``X`` lie in this interval, one of them or all together."""
    mean, std = fit.process.predict(X)
    scores = np.maximum(fit.warp(low) - mean, mean - fit.warp(high)) / np.sqrt(std**2 + _vagueness(fit))
    return bool(max(scores.max(), scores.sum() / np.sqrt(len(X))) > _CONTRADICTION)


def extended(fit: Fit, X: Array, low: Array, high: Array) -> Fit:
    """Add runs at ``X`` (m, d), of which the (m,) bounds alone are known."""
    old, blur = fit.posterior, _vagueness(fit)
    low, high = fit.warp(low) - 1e-3 * np.sqrt(blur), fit.warp(high) + 1e-3 * np.sqrt(blur)
    mean, std = old.predict(X)
    process = replace(
        old,
        X=np.vstack([old.X, X]),
        y=np.append(old.y, np.clip(mean, low, high)),
        noise_ratio=np.append(old.noise_ratio, 10 * (std**2 + blur) / old.variance),
    )
    return replace(fit, sharpened=_propagated(process, np.arange(len(process.y)) >= len(old.y), low, high, blur)[0])


def _vagueness(fit: Fit) -> float:
    return fit.noise_variance + float(_SLIGHT * fit.process.y.std()) ** 2 + 1e-200


def _propagated(process: Process, rows: Array, low: Array, high: Array, blur: float) -> tuple[Process, float]:
    """Return the process with sites at the flagged ``rows``, and the leave-one-out log chance of their intervals."""
    for _ in range(20):
        mean, std = (values[rows] for values in process.leave_one_out())
        precisions = 1 / (process.variance * process.noise_ratio[rows])
        variance = np.maximum(std**2 - 1 / precisions, 1e-8 / precisions)
        chances, aims, shifts = sites(mean, variance, low, high, blur)
        y, ratios = process.y.copy(), process.noise_ratio.copy()
        y[rows] = (y[rows] * precisions + shifts) / (precisions + aims)  # half way, or they would oscillate
        ratios[rows] = 2 / (precisions + aims) / process.variance
        process = process.observing(y, ratios)
        if (np.abs(aims - precisions) * variance).max() < 0.03:
            break
    return process, float(np.maximum(chances, _WORST_LOG_CHANCE).sum())


def sites(mean: Array, variance: Array, low: Array, high: Array, blur: float) -> tuple[Array, Array, Array]:
    """Match the intervals, seen through a variance ``blur``, with what the other runs predict.

    Returns their log chances, the sites' precisions, and the sites' means times those.
    """
    std = np.sqrt(variance + blur)
    chances, shift, loss = _truncated((low - mean) / std, (high - mean) / std)
    share = np.clip(loss * variance / std**2, 1e-4, 0.999)
    precisions = share / (1 - share) / variance
    return chances, precisions, precisions * mean + shift / std / (1 - share)


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the log chance that a standard normal lies within bounds, its mean there, and the variance it loses."""
    sign = np.where(low > -high, -1.0, 1.0)  # the lower tail has the digits
    low, high = np.sort(np.clip([sign * low, sign * high], -1e50, 1e50), axis=0)
    chance = log_ndtr(high)
    chance += np.log(-np.expm1(np.minimum(log_ndtr(low) - chance, -1e-12)))
    at_low, at_high = (np.exp(np.minimum(-0.5 * z * z - 0.5 * np.log(2 * np.pi) - chance, 50)) for z in (low, high))
    mean = at_low - at_high
    return chance, sign * mean, mean**2 + high * at_high - low * at_low
