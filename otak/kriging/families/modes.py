"""The family of hidden modes: Kriging about a log-sum-exp minimum of affine functions (see `envelope`).

The affine functions are fitted by deterministic annealing: at a high temperature the minimum is smooth and the fit has
few local optima, and the temperature is then lowered for as long as the leave-one-out density rises.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import lapack

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.envelope import EnvelopeTrend, soft_minimum
from otak.kriging.families import smooth
from otak.kriging.families.family import Family, FitInputs, value_score
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Search, fit_process
from otak.kriging.models import Frame, TransformedProcess
from otak.kriging.observations import Observations
from otak.kriging.process import Factors, Process
from otak.kriging.warps import Warp, plausible_warps

_ENSEMBLE = (5, 16)  # independent fits, which are averaged, and the planes in each
_TEMPERATURES = (0.075, 0.037, 0.018, 0.008, 0.003, 0.001)  # over the outputs' range
_TYPICAL_SLOPE = 0.1  # the prior deviation of a plane's coefficients, over the outputs' range
_MISFIT = 0.45  # what the planes may leave, over the temperature; squared once the process takes a share


class Modes(Family):
    name = "modes"

    def applies(self, given: FitInputs) -> bool:
        return given.may_be_irregular and given.data.y.ndim == 1 and given.smooth_fit_falls_short

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess:
        """Anneal in the coordinates and warp that served last, and in better ones if the modes so found suggest any."""
        data, earlier = given.data, earlier and self.refit(given, earlier, "nearby")
        first = (earlier.frame.coordinates, earlier.warp) if earlier else (data.standard_if_any, Warp())
        best = max(filter(None, [earlier, _annealed(data, *first)]), key=value_score)
        if (second := _best_coordinates_and_warp(data, best)) == first:
            second = (first[0], Warp())  # a warp that suits the modes found so far may hide the rest
        return best if second == first else max(best, _annealed(data, *second), key=value_score)

    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> TransformedProcess | None:
        """Move the planes to suit the new data, then refit as a smooth model."""
        data = given.data
        if not old.warp.accepts(data.y):
            return None
        trend = _fit_planes(_trend(old.process), old.frame(data.inputs), old.warp(data.y), old.process, 3)[0]
        return smooth.refit(given.recipe, data, replace(old, process=replace(old.process, trend=trend)), search)


def _trend(process: Process) -> EnvelopeTrend:
    assert isinstance(process.trend, EnvelopeTrend)
    return process.trend


def _scaling(X: Array) -> tuple[Array, Array]:
    return X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)


def _annealed(data: Observations, coordinates: str, warp: Warp) -> TransformedProcess:
    """Start from random planes, choose between a minimum and a maximum, and return the best fit on the way down."""
    X, y = data.inputs[coordinates], warp(data.y)
    temperatures, dimension = (np.ptp(y) * np.array(_TEMPERATURES)).tolist(), X.shape[1]
    planes, rng = np.zeros((*_ENSEMBLE, 1 + dimension)), np.random.default_rng(len(y))
    planes[..., 1:] = rng.normal(0, 0.3 * _TYPICAL_SLOPE * np.ptp(y), (*_ENSEMBLE, dimension))
    start = EnvelopeTrend(*_scaling(X), planes, 1.0, np.ones(dimension), temperatures[0])

    def deviance(side: float) -> float:
        trial = _fit_planes(replace(start, side=side, planes=planes[:1]), X, y)[0]
        return _fit_planes(replace(trial, temperature=temperatures[1]), X, y)[1]

    trend, process = _fit_planes(replace(start, side=min((1.0, -1.0), key=deviance)), X, y)[0], None
    fits: list[TransformedProcess] = []
    for temperature in temperatures[1:]:
        trend = _fit_planes(replace(trend, temperature=temperature), X, y, process)[0]
        search: Search = "nearby" if process else "wide"
        process = fit_process(KERNELS["matern52"], trend, X, y, data.noise, True, process, search)
        fits.append(TransformedProcess(process, Frame(coordinates), warp))
        if max(fits, key=value_score) not in fits[-2:]:
            break
        trend = replace(trend, relevance=_relevance(trend, X))
    return max(fits, key=value_score)


def _fit_planes(
    trend: EnvelopeTrend, X: Array, y: Array, residual: Process | None = None, iterations: int = 10
) -> tuple[EnvelopeTrend, float]:
    """Return the planes at their posterior mode, by Gauss-Newton steps, and their deviance.

    The errors are those of a shared plane, a little white noise, and the ``residual`` process of an earlier fit.
    """
    Z, noise = trend.matrix(X), _MISFIT * trend.temperature / (_TYPICAL_SLOPE * np.ptp(y))
    covariance = (Z * np.append(100.0, np.ones(X.shape[1]))) @ Z.T
    if residual is not None:
        covariance += residual.shrinkage**2 * residual.kernel.correlation(*[(X - trend.center) / residual.lengths] * 2)
        noise = np.hypot(_MISFIT * noise, residual.shrinkage * np.sqrt(residual.noise_ratio.mean() + 1e-6))
    covariance.flat[:: len(y) + 1] += noise**2 + 1e-9
    whitener, y = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0], trend.side * (y - np.median(y))
    prior_variances = trend.scales**2
    products = (Z * prior_variances) @ Z.T

    def misfit(planes: Array) -> tuple[float, Array, Array]:
        """Return the penalised misfit, what the linearised envelope must match, and the gates."""
        values = planes @ Z.T
        minimum, gates = soft_minimum(values, trend.temperature)
        errors = whitener @ (y - minimum)
        value = float(errors @ errors + (planes * planes / prior_variances).sum())
        return value, y - minimum + (gates * values).sum(axis=0), gates

    def descend(planes: Array) -> tuple[Array, float]:
        value, linearised_y, gates = misfit(planes)
        for _ in range(iterations):
            poll()
            system = products * (gates.T @ gates) + covariance
            cholesky, weights, _ = lapack.dposv(system.T, linearised_y, lower=True, overwrite_a=True)
            direction, before = (gates * weights) @ Z * prior_variances - planes, value
            for length in (1.0, 0.5, 0.2, 0.05):
                if (trial := misfit(planes + length * direction))[0] < value:
                    planes, (value, linearised_y, gates) = planes + length * direction, trial
                    break
            if len(y) * (before - value) < before:
                break
        return planes, len(y) / 2 * np.log(value) + np.log(cholesky.diagonal()).sum()

    planes, deviances = zip(*map(descend, trend.planes), strict=True)
    return replace(trend, planes=np.array(planes)), float(np.mean(deviances))


def _relevance(trend: EnvelopeTrend, X: Array) -> Array:
    """Return how much the slopes of the planes that have runs differ in each input: the (d,) scales of their prior."""
    runs = soft_minimum(trend.planes @ trend.matrix(X).T, trend.temperature)[1].sum(axis=2, keepdims=True)
    weights, slopes = np.minimum(runs / X.shape[1], 1), trend.planes[..., 1:]
    gaps = slopes - (weights * slopes).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    squares = (weights * gaps**2).sum(axis=(0, 1)) + 1e-300
    return np.sqrt(0.9 * squares / squares.mean() + 0.1)


def _best_coordinates_and_warp(data: Observations, old: TransformedProcess) -> tuple[str, Warp]:
    """Keep which plane each run belongs to, and return the coordinates and the warp in which planes fit them best."""
    trend, warps, tried = _trend(old.process), plausible_warps(data.y, data.threshold, data.others), []
    effects, latent = trend.effects(old.process.X), np.column_stack([warp(data.y) for warp in warps])
    jacobians = np.array([np.log(warp.slope(data.y)).sum() for warp in warps])
    offsets = trend.offsets(old.process.X, effects)
    F = np.column_stack([np.ones(len(latent)), offsets / (np.abs(offsets).max() or 1.0)])
    for (coordinates, X), noise in product(data.inputs.items(), (0.02, 0.1, 0.5)):
        center, width = _scaling(X)
        Z = replace(trend, center=center, width=width).matrix(X)
        gram = replace(effects, features=Z * trend.scales).gram + Z @ Z.T
        factors = Factors(gram, noise**2, F, latent - latent.mean(axis=0), np.array([0.0, 0.1]))
        evidence = jacobians - len(X) / 2 * np.log(factors.misfit) - np.log(factors.cholesky.diagonal()).sum()
        tried.append((evidence.max(), coordinates, warps[evidence.argmax()]))
    return max(tried, key=lambda one: one[0])[1:]
