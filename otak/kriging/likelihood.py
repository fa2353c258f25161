"""Hyperparameters by maximum likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import openturns as ot
from scipy.optimize import minimize

from otak._arguments import Array
from otak._interruption import poll
from otak.kriging.kernels import Kernel, ProductKernel
from otak.kriging.observations import Noise
from otak.kriging.process import NUGGET, Factors, Process, output_offset
from otak.kriging.trends import Trend, spread
from otak.kriging.user_kernels import OpenTURNSKernel, vectorised_twin

# How far from an earlier fit the hyperparameters are sought.
Search = Literal["wide", "nearby", "none"]
_ITERATIONS = {"wide": 60, "nearby": 8}

_LOG_LENGTH_BOUNDS = (np.log(2e-3), np.log(1e2))
_START_LENGTHS = (0.05, 0.15, 0.5, 1.5)
# The noise ratio and the square of the shrinkage are both a small variance over a large one, and share these.
_LOG_RATIO_BOUNDS = (np.log(1e-9), np.log(1e3))
_START_RATIOS = (1e-4, 1e-2, 0.3)
_PRIOR_STD = 1.5  # of the log lengths: their mean about 0, and each about that mean
_REFUSED = 1e10  # the value where the correlation matrix is not positive definite


class Likelihood:
    """The negative log-likelihood of ``theta``; for several outputs, its mean.

    That holds the log lengths, relative to the design's size, then the log shrinkage if the trend has a
    prior, then the log noise ratio if there is noise.
    ``cautious`` suits small designs. It takes the restricted likelihood and a weak prior on the
    lengths, and shares one length among the inputs while the points are too few to tell them apart.
    """

    def __init__(
        self,
        kernel: Kernel,
        trend: Trend,
        X: Array,
        y: Array,
        noise: Noise,
        cautious: bool,
        nugget: float = NUGGET,
    ) -> None:
        self.kernel, self.trend, self.X, self.y = kernel, trend, X, y
        self.noise, self.cautious, self.nugget = noise, cautious, nugget
        n, d = X.shape
        self._F = trend.matrix(X)
        self._shrinks = trend.ridge(1.0) is not None
        self._lengths = 1 if cautious and n - (d if self._shrinks else self._F.shape[1]) < d + 3 else d
        reach = 1.0 if kernel.name == "additive" else np.sqrt(d)  # distances grow with the dimension
        self._unit = spread(X) * reach * (2 if isinstance(kernel, ProductKernel) else 0.5)
        self._inputs = (X - X.mean(axis=0)) / self._unit
        self._outputs = y - output_offset(trend, y)
        # Only a constant of the value: it makes the optimiser's tolerance blind to units.
        self._output_variance = (self._outputs**2).mean(axis=0) + 1e-300

    def _split(self, theta: Array) -> tuple[Array, Array, float | None]:
        """Return the relative lengths, the noise ratios, and the variance unless it is to be profiled out."""
        lengths = np.exp(theta[: self._lengths]).repeat(self.X.shape[1] // self._lengths)
        if self.noise is None:
            return lengths, np.zeros(len(self.y)), None
        ratio = np.exp(theta[-1])
        if isinstance(self.noise, str):
            return lengths, np.full(len(self.y), ratio), None
        variance = self.noise.mean() / ratio
        return lengths, self.noise / variance, variance

    def _shrinkage(self, theta: Array) -> float:
        return float(np.exp(theta[self._lengths])) if self._shrinks else 0.0

    def __call__(self, theta: Array, with_gradient: bool = True) -> tuple[float, Array]:
        """Return the value and its analytic gradient."""
        poll()
        lengths, ratio, variance = self._split(theta)
        R, contract = self.kernel.gram(self._inputs / lengths)
        gradient = np.zeros(len(theta))
        try:
            factors = Factors(R, ratio + self.nugget, self._F, self._outputs, self.trend.ridge(self._shrinkage(theta)))
        except np.linalg.LinAlgError:
            return _REFUSED, gradient
        count = factors.freedom if self.cautious else len(self.y)
        scale, outputs = variance or factors.misfit / count, self.y[0].size
        value = 0.5 * (count * np.log(scale / self._output_variance) + factors.misfit / scale).sum() / outputs
        value += np.log(factors.cholesky.diagonal()).sum()
        if self.cautious:
            value += np.log(np.abs(factors.T.diagonal())).sum()
            logs = theta[: self._lengths]
            mean = logs.sum() / len(logs)
            value += 0.5 * (mean**2 + (logs - mean) @ (logs - mean)) / _PRIOR_STD**2
            gradient[: self._lengths] = (mean / len(logs) + logs - mean) / _PRIOR_STD**2
        if factors.ridge is not None:
            value -= np.log(factors.ridge[factors.ridge > 0]).sum()
            gradient[self._lengths] = (factors.ridge_shares - 1) @ (factors.ridge > 0)
            gradient[self._lengths] += np.sum(factors.prior_misfit / scale) / outputs
        if with_gradient:
            weights = (factors.weights / np.sqrt(scale * outputs)).reshape(len(R), -1)
            W = factors.precision(self.cautious) - weights @ weights.T
            per_length = 0.5 * contract(W)
            gradient[: self._lengths] += per_length if self._lengths > 1 else per_length.sum()
            if self.noise is not None:
                gradient[-1] = 0.5 * W.diagonal() @ ratio
            if variance is not None:
                gradient[-1] += 0.5 * (factors.misfit / scale - count)
        return float(value), gradient

    def grid_start(self) -> tuple[float, Array]:
        """Return the best value on a coarse grid of equal lengths, and its ``theta``."""
        tails = [[]] if self.noise is None else [[ratio] for ratio in _START_RATIOS]
        grid = [
            np.log([length] * self._lengths + [_START_RATIOS[1] ** 0.5] * self._shrinks + tail)
            for length in _START_LENGTHS
            for tail in tails
        ]
        return min(((self(theta, False)[0], theta) for theta in grid), key=lambda pair: pair[0])

    def start_from(self, process: Process) -> Array:
        """Return the ``theta`` of an earlier fit."""
        logs = np.clip(np.log(process.lengths / self._unit), *_LOG_LENGTH_BOUNDS)
        theta = logs if self._lengths > 1 else logs.mean(keepdims=True)
        if self._shrinks:
            theta = np.append(theta, np.log(process.shrinkage or _START_RATIOS[1] ** 0.5))
        if self.noise is None:
            return theta
        return np.append(theta, np.clip(np.log(process.noise_ratio.mean() or _START_RATIOS[1]), *_LOG_RATIO_BOUNDS))

    def revived(self, theta: Array) -> Array:
        """Try small variance ratios at their usual start as well: once one has died out, it has no slope to climb."""
        usual = np.log([_START_RATIOS[1] ** 0.5] * self._shrinks + [_START_RATIOS[1]] * (self.noise is not None))
        small = self._lengths + np.flatnonzero(theta[self._lengths :] < usual)
        trials = [np.where(np.arange(len(theta)) == k, usual[k - self._lengths], theta) for k in small]
        return min([theta, *trials], key=lambda one: self(one, False)[0]) if trials else theta

    def maximise(self, start: Array, iterations: int) -> Array:
        """Climb from ``start``."""
        # L-BFGS-B's first step is the raw gradient; per point, that is of a sensible size.
        n = len(self.y)

        def per_point(theta: Array) -> tuple[float, Array]:
            value, gradient = self(theta)
            return value / n, gradient / n

        bounds = [_LOG_LENGTH_BOUNDS] * self._lengths + [tuple(np.divide(_LOG_RATIO_BOUNDS, 2))] * self._shrinks
        bounds += [_LOG_RATIO_BOUNDS] * (self.noise is not None)
        options = {
            "maxiter": iterations,
            "maxls": 8,
            "ftol": 1e-4 if self.cautious else 1e-6,
            "gtol": max(0.05 / n, 5e-4),
        }
        return minimize(per_point, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    def process(self, theta: Array) -> Process:
        """Condition on the data at ``theta``."""
        lengths, ratio, variance = self._split(theta)
        process = Process(
            self.kernel,
            self.trend,
            self.X,
            self.y,
            lengths * self._unit,
            1.0,
            ratio,
            self.nugget,
            self._shrinkage(theta),
        )
        return process.with_variance(variance or process.factors.misfit / process.factors.freedom)


def fit_process(
    kernel: Kernel,
    trend: Trend,
    X: Array,
    y: Array,
    noise: Noise = None,
    cautious: bool = False,
    warm: Process | None = None,
    search: Search = "wide",
) -> Process:
    """Fit the hyperparameters, from those of ``warm`` or, in a wide search, from the best of a grid."""
    nugget = NUGGET
    if isinstance(kernel, OpenTURNSKernel):
        twin = vectorised_twin(kernel.model)
        if twin is None:
            if search == "none" and warm is not None and not isinstance(noise, np.ndarray):
                return replace(warm, trend=trend, X=X, y=y, noise_ratio=np.full(len(y), warm.noise_ratio[0]))
            return _fit_with_openturns(kernel, trend, X, y, noise)
        nugget = max(NUGGET, kernel.model.getNuggetFactor())
        kernel = twin
    while nugget < 1e3:
        likelihood = Likelihood(kernel, trend, X, y, noise, cautious, nugget)
        starts = [likelihood.grid_start()] if search == "wide" or warm is None or nugget > warm.nugget else []
        if warm is not None:
            theta = likelihood.revived(likelihood.start_from(warm))
            if search == "none":
                return likelihood.process(theta)
            starts.append((likelihood(theta, False)[0], theta))
        value, start = min(starts, key=lambda pair: pair[0])
        if value < _REFUSED:
            return likelihood.process(likelihood.maximise(start, _ITERATIONS[search]))
        nugget *= 100  # the cubic kernel, or the user's, need not be positive definite
    raise ValueError(f"The {kernel.name} kernel is not positive definite on this design: choose another.")


def _fit_with_openturns(kernel: OpenTURNSKernel, trend: Trend, X: Array, y: Array, noise: Noise) -> Process:
    model = ot.CovarianceModel(kernel.model)
    model.setNuggetFactor(max(NUGGET, model.getNuggetFactor()))
    if isinstance(noise, str):
        model.activateNuggetFactor(True)
    free = list(model.getParameterDescription())
    basis, centred = trend.to_openturns(), y - output_offset(trend, y)
    if basis is None:
        F = trend.matrix(X)
        basis, centred = ot.Basis(), centred - F @ np.linalg.lstsq(F, centred, rcond=None)[0]
    if free and np.ptp(centred) > 0:
        # OpenTURNS' bounds on the amplitude, and its jitter, suppose an output of order one.
        unit = centred.std()
        model.setAmplitude([1.0 if "amplitude_0" in free else model.getAmplitude()[0] / unit])
        if model.getScale().getDimension() == X.shape[1] and sum("scale" in name for name in free) == X.shape[1]:
            model.setScale(spread(X) / 2)  # a scale far from the data's leaves the likelihood flat
        inert = {f"scale_{k}" for k in np.flatnonzero(np.ptp(X, axis=0) == 0)}  # their bounds would be empty
        active = list(model.getActiveParameter())
        model.setActiveParameter([index for index, name in zip(active, free, strict=True) if name not in inert])
        fitter = ot.GaussianProcessFitter(X, centred[:, None] / unit, model, basis)
        if isinstance(noise, np.ndarray):
            fitter.setNoise((noise / unit**2).tolist())
        fitter.run()
        model = fitter.getResult().getCovarianceModel()
        model.setAmplitude([model.getAmplitude()[0] * unit])
    fitted = OpenTURNSKernel(model)
    ratio, nugget = np.zeros(len(y)), model.getNuggetFactor()
    if "nuggetFactor" in free:
        ratio, nugget = ratio + nugget, NUGGET
    if isinstance(noise, np.ndarray):
        ratio = ratio + noise / fitted.variance
    return Process(fitted, trend, X, y, np.ones(X.shape[1]), fitted.variance, ratio, nugget)
