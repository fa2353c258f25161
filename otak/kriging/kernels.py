"""The built-in correlation kernels, vectorised, with their derivatives.

Kernels see inputs already divided by the length scales: ``A`` is (m, d) and ``B`` is (n, d).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.spatial.distance import cdist

from otak._arguments import Array

# Maps a symmetric (n, n) matrix W to the (d,) gradient of sum(W * R) in the log length scales.
Contraction = Callable[[Array], Array]

DIFFERENCE_STEP = 1e-5  # of central differences, on a scale of order 1


class Kernel(ABC):
    """A correlation function. Derivatives are finite differences unless a subclass knows better."""

    name: str

    @abstractmethod
    def correlation(self, A: Array, B: Array) -> Array:
        """Return the (m, n) correlations."""

    def diagonal(self, A: Array) -> Array:
        """Return each point's (m,) correlation with itself."""
        return np.ones(len(A))

    def gram(self, A: Array) -> tuple[Array, Contraction]:
        """Return the design's correlation matrix, and the means to differentiate it."""

        def contract(W: Array) -> Array:
            def total(step: Array) -> float:
                return float(np.vdot(W, self.correlation(A * np.exp(-step), A * np.exp(-step))))

            return np.array([total(step) - total(-step) for step in DIFFERENCE_STEP * np.eye(A.shape[1])]) / (
                2 * DIFFERENCE_STEP
            )

        return self.correlation(A, A), contract

    def gradient(self, A: Array, B: Array, weights: Array) -> Array:
        """Return the (m, d) gradient of ``correlation(A, B) @ weights`` in ``A``."""
        slopes = [
            (self.correlation(A + step, B) - self.correlation(A - step, B)) @ weights
            for step in DIFFERENCE_STEP * np.eye(A.shape[1])
        ]
        return np.column_stack(slopes) / (2 * DIFFERENCE_STEP)

    def formula(self, squares: Sequence[str]) -> str:
        """Return the correlation as a symbolic formula of the squared gaps; the kernels that otak chooses have one."""
        raise NotImplementedError

    def to_openturns(self, lengths: Array, amplitude: float) -> ot.CovarianceModel | None:
        """Return the same covariance as a native model, or None if it is Python code."""
        return None


@dataclass(frozen=True)
class Profile:
    """A correlation as a function of the scaled distance h ≥ 0."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    native: Callable[[list[float]], ot.CovarianceModel]


def _matern32(h: Array) -> Array:
    a = np.sqrt(3) * h
    return (1 + a) * np.exp(-a)


def _matern52(h: Array) -> Array:
    a = np.sqrt(5) * h
    return (1 + a * (1 + a / 3)) * np.exp(-a)


def _from_formula(formula: str, scale: list[float]) -> ot.CovarianceModel:
    names = [f"t{k}" for k in range(len(scale))]
    return ot.StationaryFunctionalCovarianceModel(scale, [1.0], ot.SymbolicFunction(names, [formula]))


def _compact(value: Callable[[Array], Array], slope: Callable[[Array], Array], formula: str) -> Profile:
    return Profile(
        lambda h: value(np.minimum(h, 1)),
        lambda h: slope(h) * (h < 1),
        lambda scale: _from_formula(formula.replace("h", "min(1, abs(t0))"), scale),
    )


PROFILES = {
    "gaussian": Profile(lambda h: np.exp(-0.5 * h * h), lambda h: -h * np.exp(-0.5 * h * h), ot.SquaredExponential),
    "exponential": Profile(
        lambda h: np.exp(-h), lambda h: -np.exp(-h), lambda scale: ot.ExponentialModel(scale, [1.0])
    ),
    "matern32": Profile(
        _matern32, lambda h: -3 * h * np.exp(-np.sqrt(3) * h), lambda scale: ot.MaternModel(scale, 1.5)
    ),
    "matern52": Profile(
        _matern52,
        lambda h: -5 / 3 * h * (1 + np.sqrt(5) * h) * np.exp(-np.sqrt(5) * h),
        lambda scale: ot.MaternModel(scale, 2.5),
    ),
    "linear": _compact(lambda h: 1 - h, lambda h: -np.ones_like(h), "1 - h"),
    "spherical": _compact(lambda h: 1 - 1.5 * h + 0.5 * h**3, lambda h: 1.5 * (h * h - 1), "1 - 1.5*h + 0.5*h^3"),
    "cubic": _compact(lambda h: 1 - 3 * h * h + 2 * h**3, lambda h: 6 * h * (h - 1), "1 - 3*h^2 + 2*h^3"),
    "spline": _compact(
        lambda h: np.where(h <= 0.2, 1 - 15 * h * h + 30 * h**3, 1.25 * (1 - h) ** 3),
        lambda h: np.where(h <= 0.2, 90 * h * h - 30 * h, -3.75 * (1 - h) ** 2),
        "(h <= 0.2) ? (1 - 15*h^2 + 30*h^3) : (1.25*(1 - h)^3)",
    ),
}


def _with_amplitude(model: ot.CovarianceModel, amplitude: float) -> ot.CovarianceModel:
    model = ot.CovarianceModel(model)
    model.setAmplitude([amplitude])
    return model


@dataclass(frozen=True)
class RadialKernel(Kernel):
    """A profile of the Euclidean distance."""

    name: str

    def correlation(self, A: Array, B: Array) -> Array:
        if self.name == "exponential":  # its cusp would magnify the rounding of the expansion below
            return PROFILES[self.name].value(cdist(A, B))
        # |a − b|² as one matrix product. The rest is in place: most of otak's time is spent here.
        left, right = np.ones((len(A), A.shape[1] + 2)), np.ones((A.shape[1] + 2, len(B)))
        left[:, :-2], left[:, -2] = A, np.einsum("ij,ij->i", A, A)
        right[:-2], right[-1] = -2 * B.T, np.einsum("ij,ij->i", B, B)
        right *= {"gaussian": -0.5, "matern32": 3.0, "matern52": 5.0}[self.name]
        squared = left @ right
        if self.name == "gaussian":
            return np.exp(squared, out=squared)
        root = np.sqrt(np.abs(squared, out=squared))
        polynomial = np.multiply(squared, 1 / 3 if self.name == "matern52" else 0.0, out=squared)
        polynomial += root
        polynomial += 1
        polynomial *= np.exp(np.negative(root, out=root), out=root)
        return polynomial

    def _value_and_rate(self, distance: Array) -> tuple[Array, Array]:
        """Return the profile, and its slope over the distance, from one exponential. Consumes ``distance``."""
        if self.name == "gaussian":
            value = PROFILES[self.name].value(distance)
            return value, -value
        if self.name == "exponential":
            value = np.exp(-distance)
            return value, np.divide(-value, distance, out=distance, where=distance > 0)
        factor = 3 if self.name == "matern32" else 5
        a = np.multiply(distance, -np.sqrt(factor), out=distance)
        decay = np.exp(a)
        linear = 1 - a
        linear *= decay
        if self.name == "matern32":
            return linear, np.multiply(decay, -3, out=decay)
        a *= a
        decay *= a
        decay /= 3
        decay += linear
        return decay, np.multiply(linear, -5 / 3, out=linear)

    def gram(self, A: Array) -> tuple[Array, Contraction]:
        R, rate = self._value_and_rate(cdist(A, A))

        def contract(W: Array) -> Array:
            M = W * rate
            return 2 * (np.einsum("ik,ik->k", A, M @ A) - M.sum(axis=1) @ (A * A))

        return R, contract

    def gradient(self, A: Array, B: Array, weights: Array) -> Array:
        M = self._value_and_rate(cdist(A, B))[1] * weights
        return M.sum(axis=1)[:, None] * A - M @ B

    def formula(self, squares: Sequence[str]) -> str:
        profile = {
            "gaussian": "exp(-h/2)",
            "matern32": "(1 + sqrt(3*h)) * exp(-sqrt(3*h))",
            "matern52": "(1 + sqrt(5*h) + 5*h/3) * exp(-sqrt(5*h))",
        }
        return f"var h := {' + '.join(squares)}; {profile[self.name]}"

    def to_openturns(self, lengths: Array, amplitude: float) -> ot.CovarianceModel:
        return _with_amplitude(PROFILES[self.name].native(lengths.tolist()), amplitude)


def _gaps(A: Array, B: Array, k: int) -> Array:
    return np.abs(A[:, k, None] - B[:, k])


@dataclass(frozen=True)
class ProductKernel(Kernel):
    """A product of one profile per input."""

    name: str

    @property
    def _profile(self) -> Profile:
        return PROFILES[self.name.removesuffix("_product")]

    def correlation(self, A: Array, B: Array) -> Array:
        product = np.ones((len(A), len(B)))
        for k in range(A.shape[1]):
            product *= self._profile.value(_gaps(A, B, k))
        return product

    def _log_slope(self, gaps: Array) -> Array:
        value = self._profile.value(gaps)
        return np.divide(self._profile.slope(gaps), value, out=np.zeros_like(gaps), where=value > 0)

    def gram(self, A: Array) -> tuple[Array, Contraction]:
        R = self.correlation(A, A)

        def contract(W: Array) -> Array:
            M = W * R
            gaps = (_gaps(A, A, k) for k in range(A.shape[1]))
            return -np.array([np.vdot(M, h * self._log_slope(h)) for h in gaps])

        return R, contract

    def gradient(self, A: Array, B: Array, weights: Array) -> Array:
        M = self.correlation(A, B) * weights
        offsets = (A[:, k, None] - B[:, k] for k in range(A.shape[1]))
        return np.column_stack([(M * np.sign(h) * self._log_slope(np.abs(h))).sum(axis=1) for h in offsets])

    def to_openturns(self, lengths: Array, amplitude: float) -> ot.CovarianceModel:
        factors = [self._profile.native([length]) for length in lengths.tolist()]
        return _with_amplitude(ot.ProductCovarianceModel(factors), amplitude)


@dataclass(frozen=True)
class AdditiveKernel(Kernel):
    """The mean of one Gaussian profile per input: a sum of effects, with no interaction."""

    name: str = "additive"

    def correlation(self, A: Array, B: Array) -> Array:
        total = np.zeros((len(A), len(B)))
        for a, b in zip(A.T * np.sqrt(0.5), B.T * np.sqrt(0.5), strict=True):
            term = np.subtract.outer(a, b)
            term *= term
            total += np.exp(np.negative(term, out=term), out=term)
        return total / A.shape[1]

    def gram(self, A: Array) -> tuple[Array, Contraction]:
        def contract(W: Array) -> Array:
            squares = (np.subtract.outer(a, a) ** 2 for a in A.T)
            return np.array([np.vdot(W, s * np.exp(-0.5 * s)) for s in squares]) / A.shape[1]

        return self.correlation(A, A), contract

    def gradient(self, A: Array, B: Array, weights: Array) -> Array:
        offsets = (np.subtract.outer(a, b) for a, b in zip(A.T, B.T, strict=True))
        return np.column_stack([PROFILES["gaussian"].slope(h) @ weights for h in offsets]) / A.shape[1]

    def formula(self, squares: Sequence[str]) -> str:
        return f"({' + '.join(f'exp(-{square}/2)' for square in squares)}) / {len(squares)}"

    def to_openturns(self, lengths: Array, amplitude: float) -> ot.CovarianceModel:
        terms = " + ".join(f"exp(-0.5*t{k}^2)" for k in range(len(lengths)))
        return _with_amplitude(_from_formula(f"({terms}) / {len(lengths)}", lengths.tolist()), amplitude)


KERNELS: dict[str, Kernel] = {
    **{name: RadialKernel(name) for name in ("gaussian", "exponential", "matern32", "matern52")},
    **{name: ProductKernel(name) for name in ("exponential_product", "matern32_product", "matern52_product")},
    **{name: ProductKernel(name) for name in ("linear", "spherical", "cubic", "spline")},
    "additive": AdditiveKernel(),
}
