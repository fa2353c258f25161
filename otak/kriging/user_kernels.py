"""Kernels that users bring: an ``ot.CovarianceModel`` or a Python function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, class_name
from otak.kriging.kernels import KERNELS, Kernel

_NAMES = {"SquaredExponential": "gaussian", "ExponentialModel": "exponential"}
_NAMES["AbsoluteExponential"] = "exponential_product"
_MATERN_NAMES = {0.5: "exponential", 1.5: "matern32", 2.5: "matern52"}


@dataclass(frozen=True)
class OpenTURNSKernel(Kernel):
    """Any covariance model, evaluated and fitted by OpenTURNS. It holds its own scale and amplitude."""

    model: ot.CovarianceModel

    @property
    def name(self) -> str:  # type: ignore[override]
        return class_name(self.model)

    @property
    def variance(self) -> float:
        return float(self.model.getAmplitude()[0] ** 2)

    def _without_nugget(self) -> ot.CovarianceModel:
        model = ot.CovarianceModel(self.model)
        model.setNuggetFactor(0.0)
        return model

    def correlation(self, A: Array, B: Array) -> Array:
        covariance = self._without_nugget().computeCrossCovariance(ot.Sample(A), ot.Sample(B))
        return np.array(covariance) / self.variance

    def diagonal(self, A: Array) -> Array:
        model = self._without_nugget()
        points = A[:1] if model.isStationary() else A
        return np.ones(len(A)) * [model.computeAsScalar(a, a) / self.variance for a in points]

    def to_openturns(self, lengths: Array, amplitude: float) -> ot.CovarianceModel:
        return self._without_nugget()


@dataclass(frozen=True)
class PythonKernel(Kernel):
    """The user's ``function(A, B)``."""

    function: Callable[[Array, Array], Any]
    name: str = "user-defined"

    def correlation(self, A: Array, B: Array) -> Array:
        matrix = np.array(self.function(A, B), dtype=float)
        if matrix.shape != (len(A), len(B)):
            raise ValueError(
                f"covariance(A, B) must return one row per point of A and one column per point of B, "
                f"here {(len(A), len(B))}; it returned shape {matrix.shape}."
            )
        return matrix

    def diagonal(self, A: Array) -> Array:
        blocks = np.array_split(A, len(A) // 64 + 1)
        return np.concatenate([np.diag(self.correlation(block, block)) for block in blocks])


def as_kernel(covariance: Any) -> Kernel | None:
    """Read the ``covariance`` argument; None leaves the choice open."""
    if covariance is None:
        return None
    if isinstance(covariance, str):
        if covariance not in KERNELS:
            raise ValueError(f"Unknown covariance {covariance!r}: choose among {', '.join(KERNELS)}.")
        return KERNELS[covariance]
    if isinstance(covariance, ot.CovarianceModel | ot.CovarianceModelImplementation):
        if covariance.getOutputDimension() != 1:
            raise ValueError("The covariance model must have output dimension 1: each output is fitted alone.")
        return OpenTURNSKernel(ot.CovarianceModel(covariance))
    if callable(covariance):
        return PythonKernel(covariance)
    raise TypeError(f"The covariance must be a kernel name, an ot.CovarianceModel or a function, got {covariance!r}.")


def covariance_of(kernel: Kernel) -> Any:
    """Undo `as_kernel`."""
    if isinstance(kernel, OpenTURNSKernel):
        return kernel.model
    return kernel.function if isinstance(kernel, PythonKernel) else kernel.name


def vectorised_twin(model: ot.CovarianceModel) -> Kernel | None:
    """Return the built-in kernel that is ``model`` with its scale and amplitude free, if there is one."""
    free = sorted(name.rpartition("_")[0] for name in model.getParameterDescription())
    if free != ["amplitude"] + ["scale"] * model.getInputDimension():
        return None
    if class_name(model) == "MaternModel":
        return KERNELS.get(_MATERN_NAMES.get(model.getFullParameter()[-1], ""))
    return KERNELS.get(_NAMES.get(class_name(model), ""))
