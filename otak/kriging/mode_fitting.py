"""Fitting the planes of hidden modes by annealing: from a soft least, which has few local optima, to a sharp one."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import lapack

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging import selection
from otak.kriging.fit import Fit
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Search, fit_process
from otak.kriging.modes import EnvelopeTrend, soft_least
from otak.kriging.process import Factors, Process
from otak.kriging.selection import Data, Recipe
from otak.kriging.warps import Warp

_FITS, _PLANES = 5, 16
_SLOPE = 0.1  # that of a typical plane, over the outputs' range
_SOFTNESS = (0.75, 0.37, 0.18, 0.08, 0.03, 0.01)  # over that slope
_MISFIT = 0.45  # that planes may leave, over the softness; squared once Kriging takes a share


def fit(data: Data, earlier: Fit | None) -> Fit:
    """Anneal in the frame that served last, and in a better one if the modes so found suggest it."""
    earlier = earlier and refit(data, earlier, "nearby")
    frame = (earlier.coordinates, earlier.warp) if earlier else (data.evenest, Warp())
    best = max(filter(None, [earlier, _annealed(data, *frame)]), key=Fit.score)
    if (other := _best_frame(data, best)) == frame:
        other = (frame[0], Warp())  # a warp that suits the modes found so far may hide the rest
    return best if other == frame else max(best, _annealed(data, *other), key=Fit.score)


def refit(data: Data, old: Fit, search: Search) -> Fit | None:
    """Move the planes to suit new data, then refit as any model."""
    if not old.warp.accepts(data.y):
        return None
    trend = _descended(_trend(old.process), old.inputs(data.inputs), old.warp(data.y), old.process, 3)[0]
    return selection.refit(Recipe(), data, replace(old, process=replace(old.process, trend=trend)), search)


def _trend(process: Process) -> EnvelopeTrend:
    assert isinstance(process.trend, EnvelopeTrend)
    return process.trend


def _scaling(X: Array) -> tuple[Array, Array]:
    return X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)


def _annealed(data: Data, coordinates: str, warp: Warp) -> Fit:
    """Return the best fit on the way down the softness."""
    X, y = data.inputs[coordinates], warp(data.y)
    slope, dimension = float(_SLOPE * np.ptp(y)), X.shape[1]
    planes = np.zeros((_FITS, _PLANES, 1 + dimension))
    planes[..., 1:] = np.random.default_rng(len(y)).normal(0, 0.3 * slope, (_FITS, _PLANES, dimension))
    blank = EnvelopeTrend(*_scaling(X), planes, 1.0, np.ones(dimension), _SOFTNESS[0] * slope)

    def deviance(side: float) -> float:
        trial = _descended(replace(blank, side=side, planes=planes[:1]), X, y)[0]
        return _descended(replace(trial, softness=_SOFTNESS[1] * slope), X, y)[1]

    trend, process = _descended(replace(blank, side=min((1.0, -1.0), key=deviance)), X, y)[0], None
    fits: list[Fit] = []
    for softness in _SOFTNESS[1:]:
        trend = _descended(replace(trend, softness=softness * slope), X, y, process)[0]
        search: Search = "nearby" if process else "wide"
        process = fit_process(KERNELS["matern52"], trend, X, y, data.noise, True, process, search)
        fits.append(Fit(process, coordinates, warp))
        if max(fits, key=Fit.score) not in fits[-2:]:
            break
        trend = replace(trend, relevance=_relevance(trend, X))
    return max(fits, key=Fit.score)


def _descended(
    trend: EnvelopeTrend, X: Array, y: Array, like: Process | None = None, iterations: int = 10
) -> tuple[EnvelopeTrend, float]:
    """Move the planes by Gauss-Newton steps, under a residual ``like`` an earlier one. Also return their deviance."""
    Z, blur = trend.matrix(X), _MISFIT * trend.softness / (_SLOPE * np.ptp(y))
    rest = (Z * np.append(100.0, np.ones(X.shape[1]))) @ Z.T  # the covariance of the plane that all modes share
    if like is not None:
        rest += like.shrinkage**2 * like.kernel.gram(X / like.lengths)[0]
        blur = np.hypot(_MISFIT * blur, like.shrinkage * np.sqrt(like.noise_ratio.mean() + 1e-6))
    rest.flat[:: len(y) + 1] += blur**2 + 1e-9
    whitener, y = lapack.dtrtri(np.linalg.cholesky(rest), lower=True)[0], trend.side * (y - np.median(y))
    priors = trend.scales**2
    products = (Z * priors) @ Z.T

    def misfit(planes: Array) -> float:
        residual = whitener @ (y - soft_least(planes @ Z.T, trend.softness)[0])
        return float(residual @ residual + (planes * planes / priors).sum())

    def descend(planes: Array) -> tuple[Array, float]:
        value = misfit(planes)
        for _ in range(iterations):
            poll()
            values = planes @ Z.T
            least, gates = soft_least(values, trend.softness)
            system, aim = products * (gates.T @ gates) + rest, y - least + (gates * values).sum(axis=0)
            cholesky, weights, _ = lapack.dposv(system.T, aim, lower=True, overwrite_a=True)
            step, before = (gates * weights) @ Z * priors - planes, value
            tries = (planes + length * step for length in (1.0, 0.5, 0.2, 0.05))
            planes, value = next(((one, found) for one in tries if (found := misfit(one)) < value), (planes, value))
            if len(y) * (before - value) < before:
                break
        return planes, len(y) / 2 * np.log(value) + np.log(cholesky.diagonal()).sum()

    planes, deviances = zip(*map(descend, trend.planes), strict=True)
    return replace(trend, planes=np.array(planes)), float(np.mean(deviances))


def _relevance(trend: EnvelopeTrend, X: Array) -> Array:
    """Return how much the planes that have runs differ in each input."""
    runs = soft_least(trend.planes @ trend.matrix(X).T, trend.softness)[1].sum(axis=2, keepdims=True)
    weights, slopes = np.minimum(runs / X.shape[1], 1), trend.planes[..., 1:]
    gaps = slopes - (weights * slopes).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    squares = (weights * gaps**2).sum(axis=(0, 1)) + 1e-300
    return np.sqrt(0.9 * squares / squares.mean() + 0.1)


def _best_frame(data: Data, old: Fit) -> tuple[str, Warp]:
    """Keep the gates of the runs, and return the coordinates and the warp in which planes fit them best."""
    trend, warps, tried = _trend(old.process), data.warps, []
    effects, latent = trend.effects(old.process.X), np.column_stack([warp(data.y) for warp in warps])
    jacobians = np.array([np.log(warp.slope(data.y)).sum() for warp in warps])
    F = np.column_stack([np.ones(len(latent)), effects.rest / (np.abs(effects.rest).max() or 1.0)])
    for (coordinates, X), blur in product(data.inputs.items(), (0.02, 0.1, 0.5)):
        center, width = _scaling(X)
        Z = replace(trend, center=center, width=width).matrix(X)
        gram = replace(effects, features=Z * trend.scales).gram + Z @ Z.T
        factors = Factors(gram, blur**2, F, latent - latent.mean(axis=0), np.array([0.0, 0.1]))
        evidence = jacobians - len(X) / 2 * np.log(factors.misfit) - np.log(factors.cholesky.diagonal()).sum()
        tried.append((evidence.max(), coordinates, warps[evidence.argmax()]))
    return max(tried, key=lambda one: one[0])[1:]
