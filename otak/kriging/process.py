"""A Gaussian process conditioned on a design: the linear algebra of universal Kriging."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from otak._arguments import Array
from otak._threads import for_each
from otak.kriging.kernels import KERNELS, Kernel
from otak.kriging.trends import Trend, UserTrend, as_trend, basis_of, spread
from otak.kriging.user_kernels import OpenTURNSKernel, as_kernel, covariance_of
from otak.storage.registry import saved_as

NUGGET = 1e-10
BLOCK_ENTRIES = 24_000  # an array of this size stays in the processor's cache
_SHARED_ENTRIES = 10 * BLOCK_ENTRIES  # from here on, a prediction is worth sharing among threads
_PANEL = 128  # design points; from here on, products go by panels


def _qr(matrix: Array) -> tuple[Array, Array]:
    """On a small design, the checks in NumPy's cost more than the work."""
    if not matrix.size:
        return matrix, np.empty((0, 0))
    packed, reflectors, *_ = lapack.dgeqrf(matrix)
    rank = len(reflectors)
    is_upper = np.arange(rank)[:, None] <= np.arange(packed.shape[1])
    return lapack.dorgqr(packed[:, :rank], reflectors)[0], packed[:rank] * is_upper


class Factors:
    """Generalised least squares of ``y``, (n,) or (n, k), on ``F`` (n, p), under the correlation ``R + diag(ratio)``.

    ``ridge`` (p,) is the process's standard deviation over each coefficient's prior one; 0 leaves it free.
    Raises ``np.linalg.LinAlgError`` if that matrix is not positive definite.
    """

    def __init__(self, R: Array, ratio: Array | float, F: Array, y: Array, ridge: Array | None = None) -> None:
        K = R.T.copy(order="F")  # symmetric, and this way round the copy is contiguous
        K.flat[:: len(K) + 1] += ratio
        self.cholesky, failed = lapack.dpotrf(K, lower=True, overwrite_a=True)
        if failed or not np.isfinite(self.cholesky[-1, -1]):
            raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
        self.whitener = lapack.dtrtri(self.cholesky, lower=True)[0]
        self.whitened_trend = self.whitener @ F
        if ridge is not None:
            Q, self.T = _qr(np.concatenate([self.whitened_trend, np.diag(ridge)]))
            self.Q, self._prior_rows = Q[: len(F)], Q[len(F) :]
        elif F.shape[1] == 1:
            self.T = np.sqrt(self.whitened_trend.T @ self.whitened_trend)
            self.Q = self.whitened_trend / self.T
        else:
            self.Q, self.T = _qr(self.whitened_trend)
        whitened = self.whitener @ y
        self.projection = self.Q.T @ whitened
        self.residual = whitened - self.Q @ self.projection
        self.weights = (self.residual.T @ self.whitener).T
        self.ridge, self.freedom = ridge, len(y) - (F.shape[1] if ridge is None else int((ridge == 0).sum()))
        self.prior_misfit = 0.0 if ridge is None else ((self._prior_rows @ self.projection) ** 2).sum(axis=0)
        # The floor keeps an exact fit, or a constant output, away from a zero variance.
        self.misfit = np.maximum(
            (self.residual**2).sum(axis=0) + self.prior_misfit, 1e-18 * (y * y).sum(axis=0) + 1e-200
        )

    def precision(self, restricted: bool) -> Array:
        """Return the inverse correlation; ``restricted`` projects the trend out of it."""
        inverse = lapack.dlauum(self.whitener, lower=True)[0]
        inverse = inverse + inverse.T
        inverse.flat[:: len(inverse) + 1] /= 2
        if restricted:
            trend_part = self.whitener.T @ self.Q
            inverse -= trend_part @ trend_part.T
        return inverse

    @property
    def ridge_shares(self) -> Array:
        """The (p,) shares of each coefficient's prior variance that the data leave."""
        return (self._prior_rows**2).sum(axis=1)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (n,) residuals and unit-amplitude variances with each point left out (Dubrule 1983)."""
        projected = self.whitener - self.Q @ (self.Q.T @ self.whitener)
        diagonal = np.einsum("ij,ij->j", projected, projected) + 1e-30
        if self.ridge is not None:
            diagonal += ((self._prior_rows @ (self.Q.T @ self.whitener)) ** 2).sum(axis=0)
        return (self.weights.T / diagonal).T, 1 / diagonal


@dataclass(eq=False)
class _Terms:
    """At m points: their correlations ``r`` (m, n) with the design, the trend's functions ``f``, and the mean."""

    scaled: Array
    r: Array
    f: Array
    mean: Array


def output_offset(trend: Trend, y: Array) -> Any:
    """Return a level that the trend can absorb. Removing it first spares the digits that vary."""
    return np.median(y, axis=0) if not isinstance(trend, UserTrend) else 0.0


@saved_as("process")
@dataclass(frozen=True, eq=False)
class Process:
    """An immutable Kriging model of ``y`` (n,) at ``X`` (n, d).

    ``lengths`` (d,) are in the units of ``X``. ``noise_ratio`` (n,) is the noise variance over
    ``variance``, and ``nugget`` the like ratio that is there only for stability. ``shrinkage`` scales the
    prior of a trend that has one.

    ``y`` may be (n, k): the outputs then share all but their (k,) ``variance``, and predictions are (m, k).
    """

    kernel: Kernel
    trend: Trend
    X: Array
    y: Array
    lengths: Array
    variance: Any
    noise_ratio: Array
    nugget: float = NUGGET
    shrinkage: float = 0.0

    can_be_conditioned = True  # on further observations, as by expectation propagation

    def __getstate__(self) -> dict[str, Any]:
        """Save the model in the terms of `Kriging`'s arguments. Other trends only occur in caches."""
        numbers = {name: getattr(self, name) for name in ("X", "y", "lengths", "variance", "noise_ratio", "nugget")}
        return {"covariance": covariance_of(self.kernel), "basis": basis_of(self.trend), **numbers}

    def __restore__(self, state: dict[str, Any]) -> None:
        kernel, trend = as_kernel(state.pop("covariance")), as_trend(state.pop("basis"))
        assert trend is not None
        vars(self).update(state, kernel=kernel, trend=trend.suited_to(state["X"]))

    @cached_property
    def _origin(self) -> Array:
        return self.X.mean(axis=0) * (not isinstance(self.kernel, OpenTURNSKernel))

    def _scale(self, X: Array) -> Array:
        return (X - self._origin) / self.lengths

    @cached_property
    def _scaled_design(self) -> Array:
        return self._scale(self.X)

    @cached_property
    def offset(self) -> Any:
        return output_offset(self.trend, self.y)

    @cached_property
    def _gram(self) -> Array:
        return self.kernel.gram(self._scaled_design)[0]

    @cached_property
    def _regressors(self) -> Array:
        return self.trend.matrix(self.X)

    @cached_property
    def factors(self) -> Factors:
        R, F, nugget, y = self._gram, self._regressors, self.nugget, self.y - self.offset
        while True:
            try:
                return Factors(R, self.noise_ratio + nugget, F, y, self.trend.ridge(self.shrinkage))
            except np.linalg.LinAlgError:
                # Another machine's rounding may refuse what the fit accepted.
                nugget *= 10
                if nugget > 1:
                    raise

    @cached_property
    def _trend_whitener(self) -> Array:
        return np.linalg.inv(self.factors.T)

    @cached_property
    def coefficients(self) -> Array:
        """The (p,) trend coefficients of ``y - offset``."""
        return self._trend_whitener @ self.factors.projection

    @property
    def weights(self) -> Array:
        """The (n,) coefficients of the correlations."""
        return self.factors.weights

    @property
    def noise_variance(self) -> Any:
        """The mean noise variance of the observations."""
        return self.variance * self.noise_ratio.mean()

    @property
    def resolution(self) -> Any:
        """The standard deviation that the nugget hides: the model cannot be surer than that."""
        return np.sqrt(self.variance * self.nugget)

    @property
    def log_evidence(self) -> float:
        """The log density of ``y``, with the trend integrated out (Rasmussen and Williams 2006, eq. 2.45)."""
        factors = self.factors
        log_determinant = np.log(factors.cholesky.diagonal()).sum() + np.log(np.abs(factors.T.diagonal())).sum()
        if factors.ridge is not None:
            log_determinant -= np.log(factors.ridge[factors.ridge > 0]).sum()
        normalisation = factors.freedom * np.log(2 * np.pi * self.variance)
        return float(-0.5 * (factors.misfit / self.variance + normalisation) - log_determinant)

    @property
    def python_model(self) -> Any:
        """What predicts in a metamodel that cannot be native."""
        return self

    def on(self, y: Array) -> Process:
        """Condition on other outputs at the same points, each with the variance that suits it."""
        process = replace(self, y=y)
        return process.with_variance(process.factors.misfit / process.factors.freedom)

    def observing(self, y: Array, noise_ratio: Array) -> Process:
        """Condition on other observations at the same points, under the same prior."""
        process = replace(self, y=y, noise_ratio=noise_ratio)
        vars(process).update(offset=self.offset, _gram=self._gram, _regressors=self._regressors)
        return process

    def with_variance(self, variance: Any) -> Process:
        process = replace(self, variance=variance)
        vars(process).update(factors=self.factors, offset=self.offset)  # they do not depend on it
        return process

    def describe(self) -> str:
        return f"{self.kernel.name} kernel, {self.trend.name} trend"

    def is_native(self) -> bool:
        """Tell whether the kernel and the trend both exist in OpenTURNS."""
        return self.kernel.to_openturns(self.lengths, 1.0) is not None and self.trend.to_openturns() is not None

    def _blocks(self, count: int) -> list[slice]:
        rows = max(256, BLOCK_ENTRIES // len(self.X))
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def _at(self, X: Array) -> _Terms:
        scaled = self._scale(X)
        r, f = self.kernel.correlation(scaled, self._scaled_design), self.trend.matrix(X)
        return _Terms(scaled, r, f, f @ self.coefficients + self.offset + r @ self.weights)

    def _whiten(self, r: Array, f: Array) -> tuple[Array, Array]:
        """Return what the design explains (m, n) and what the trend leaves open (m, p). Consumes ``r``."""
        # A triangular product by panels, last first, so that it can be in place. SciPy's would hold the GIL.
        for start in range(0, len(self.X), _PANEL)[::-1]:
            end = start + _PANEL
            r[:, start:end] = r[:, :end] @ self.factors.whitener[start:end, :end].T
        return r, f @ self._trend_whitener - r @ self.factors.Q

    def _in_blocks(self, task: Callable[[slice], None], count: int) -> None:
        is_ours = KERNELS.get(self.kernel.name) == self.kernel and not isinstance(self.trend, UserTrend)
        for_each(task, self._blocks(count), in_parallel=is_ours and count * len(self.X) > _SHARED_ENTRIES)

    def mean(self, X: Array) -> Array:
        """Return the (m,) predictions."""
        mean = np.empty((len(X), *self.y.shape[1:]))

        def fill(block: slice) -> None:
            mean[block] = self._at(X[block]).mean

        self._in_blocks(fill, len(X))
        return mean

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Return the (m,) mean and standard deviation of the noise-free output."""
        mean, variance = np.empty((len(X), *self.y.shape[1:])), np.empty(len(X))

        def fill(block: slice) -> None:
            terms = self._at(X[block])
            mean[block], variance[block] = terms.mean, self.kernel.diagonal(terms.scaled)
            explained, open_ = self._whiten(terms.r, terms.f)
            variance[block] += np.einsum("ij,ij->i", open_, open_) - np.einsum("ij,ij->i", explained, explained)

        self._in_blocks(fill, len(X))
        return mean, np.multiply.outer(np.sqrt(np.maximum(variance, 0)), np.sqrt(self.variance))

    def covariance(self, A: Array, B: Array) -> Array:
        """Return the (len(A), len(B)) covariance of the noise-free output, given the design."""
        return self.variance * self._unit_covariance(A, B)[0]

    def correlation(self, A: Array, B: Array) -> Array:
        """Return `covariance` as correlations, which vanish at the design points."""
        covariance, *variances = self._unit_covariance(A, B)
        return np.clip(covariance / np.outer(*(np.sqrt(np.maximum(v, 0) + 1e-12) for v in variances)), -1, 1)

    def _unit_covariance(self, A: Array, B: Array) -> tuple[Array, Array, Array]:
        """Return the covariance for a prior variance of 1, then the variances at ``A`` and at ``B``."""
        a, b = (self._at(A),) * 2 if A is B else (self._at(A), self._at(B))
        whitened = self._whiten(a.r, a.f)
        (explained_a, open_a), (explained_b, open_b) = parts = whitened, whitened if A is B else self._whiten(b.r, b.f)
        at_a, at_b = (
            self.kernel.diagonal(terms.scaled) - (explained**2).sum(axis=1) + (open_**2).sum(axis=1)
            for terms, (explained, open_) in zip((a, b), parts, strict=True)
        )
        prior = self.kernel.correlation(a.scaled, b.scaled)
        return prior - explained_a @ explained_b.T + open_a @ open_b.T, at_a, at_b

    def gradient(self, X: Array) -> Array:
        """Return the (m, d) gradient of the mean."""
        gradient = self.trend.gradient(X, self.coefficients, 1e-5 * spread(self.X))
        for block in self._blocks(len(X)):
            scaled = self._scale(X[block])
            gradient[block] += self.kernel.gradient(scaled, self._scaled_design, self.weights) / self.lengths
        return gradient

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return self.factors.leave_one_out()

    @property
    def left_out_residuals(self) -> Array:
        return self._left_out[0]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (n,) mean and standard deviation of each observation, given the others."""
        residuals, variances = self._left_out
        return self.y - residuals, np.sqrt(np.multiply.outer(variances, self.variance))
