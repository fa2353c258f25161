"""Fitted processes as native OpenTURNS objects, built from the factors that otak predicts with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.kriging.competing import Competition
from otak.kriging.process import Process
from otak.kriging.trends import spread
from otak.storage.registry import saved_as


@saved_as("python prediction")
class PythonPrediction:
    """A picklable ``func_sample`` for a ``model`` that holds Python code: a process, or the user's surrogate."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __call__(self, X: ot.Sample) -> Array:
        model, points = self.model, np.array(X, dtype=float)
        mean = model.mean(points) if isinstance(model, Process) else model.predict(points, return_std=True)[0]
        return np.reshape(mean, (-1, 1))


def with_derivatives(function: ot.Function, scales: Array) -> ot.Function:
    """Give ``function`` finite-difference derivatives, with steps in proportion to the (d,) ``scales``.

    OpenTURNS' default steps are absolute, and in 1.27 its own gradient of a Gaussian process is
    wrong under a non-constant trend, and under kernels given by a formula.
    """
    evaluation = function.getEvaluation()
    gradient = ot.CenteredFiniteDifferenceGradient(1e-4 * scales, evaluation)
    hessian = ot.CenteredFiniteDifferenceHessian(3e-3 * scales, evaluation)
    return ot.Function(ot.FunctionImplementation(evaluation, gradient, hessian))


def finish(function: ot.Function, scales: Array, inputs: Sequence[str], outputs: Sequence[str]) -> ot.Function:
    """Make a metamodel ready for the user: derivatives, and the user's variable names."""
    function = with_derivatives(function, scales)
    function.setInputDescription(list(inputs))
    function.setOutputDescription(list(outputs))
    return function


def regression_result(process: Process) -> ot.GaussianProcessRegressionResult:
    """Return the process as the result of a ``GaussianProcessRegression``."""
    if not process.is_native():
        raise ValueError("A surrogate that holds Python code has no native result: use getMetaModel().")
    amplitude, factors = float(np.sqrt(process.variance)), process.factors
    covariance, basis = process.kernel.to_openturns(process.lengths, amplitude), process.trend.to_openturns()
    assert covariance is not None and basis is not None
    covariance.setNuggetFactor(0.0)  # it is in the Cholesky factor; here it would spike at the design points
    coefficients = process.coefficients.copy()
    coefficients[:1] += process.offset
    functions = [basis.build(i) for i in range(basis.getSize())]
    dimension = process.X.shape[1]
    used = np.flatnonzero(coefficients)  # OpenTURNS prints a warning for the others
    trend = (
        ot.LinearCombinationFunction([functions[k] for k in used], coefficients[used])
        if len(used)
        else _zero(dimension)
    )
    F = ot.Matrix(process.trend.matrix(process.X)) if functions else ot.Matrix()
    method = ot.GaussianProcessFitterResult.LAPACK
    inputs, outputs = ot.Sample(process.X), ot.Sample(process.y[:, None])
    fitted = ot.GaussianProcessFitterResult(
        inputs, outputs, trend, F, basis, coefficients, covariance, _log_likelihood(process), method
    )
    fitted.setCholeskyFactor(_cholesky(process), ot.HMatrix())
    fitted.setStandardizedOutput(factors.residual / amplitude)
    regression = ot.GaussianProcessRegression(fitted)
    regression.run()
    result = regression.getResult()
    result.setMetaModel(with_derivatives(result.getMetaModel(), spread(process.X)))
    return result


def kriging_result(process: Process) -> ot.KrigingResult:
    """Return the process as the result of the deprecated ``KrigingAlgorithm``."""
    if not hasattr(ot, "KrigingResult"):
        raise RuntimeError("This OpenTURNS no longer has KrigingResult: use getResult().getMetaModel().")
    result = regression_result(process)
    return ot.KrigingResult(
        result.getInputSample(),
        result.getOutputSample(),
        result.getMetaModel(),
        result.getBasis(),
        result.getTrendCoefficients(),
        result.getCovarianceModel(),
        result.getCovarianceCoefficients(),
        _cholesky(process),
        ot.HMatrix(),
    )


def metamodel(process: Process) -> ot.Function:
    """Return the mean as a function, native unless the kernel or the trend is Python code."""
    if isinstance(process, Competition):
        names = [f"mode{k}" for k in range(len(process.modes))]
        extreme = ot.SymbolicFunction(names, [f"{'min' if process.side > 0 else 'max'}({', '.join(names)})"])
        return ot.ComposedFunction(extreme, ot.AggregatedFunction([metamodel(mode) for mode in process.modes]))
    if process.y.ndim > 1 or process.shrinkage:
        return _from_formulas(process)
    if process.is_native():
        return regression_result(process).getMetaModel()
    return ot.PythonFunction(process.X.shape[1], 1, func_sample=PythonPrediction(process.python_model))


def _from_formulas(process: Process) -> ot.Function:
    """Write the mean as a linear map of kernels and trend. OpenTURNS' own would factor an (n k, n k) matrix."""
    names, trend = [f"x{k}" for k in range(process.X.shape[1])], process.trend

    def squares(point: list[float]) -> list[str]:
        scaling = zip(names, point, process.lengths.tolist(), strict=True)
        return [f"(({x} - ({at!r})) / {length!r})^2" for x, at, length in scaling]

    basis = trend.to_openturns()
    assert basis is not None
    functions = [basis.build(i) for i in range(basis.getSize())]
    kernels = ot.SymbolicFunction(names, [process.kernel.formula(squares(point)) for point in process.X.tolist()])
    weights = np.concatenate([process.weights, process.coefficients]).reshape(-1, np.size(process.offset))
    return ot.ComposedFunction(linear(weights, np.ravel(process.offset)), ot.AggregatedFunction([kernels, *functions]))


def linear(weights: Array, offset: Array) -> ot.Function:
    """Return the function x ↦ x @ weights + offset."""
    # Not LinearEvaluation, whose matrix is transposed in OpenTURNS 1.27 but not in 1.28.
    return ot.LinearFunction([0.0] * len(weights), offset.tolist(), ot.Matrix(weights.T.tolist()))


def _cholesky(process: Process) -> ot.TriangularMatrix:
    return ot.TriangularMatrix(np.ascontiguousarray(np.sqrt(process.variance) * process.factors.cholesky))


def _zero(dimension: int) -> ot.Function:
    return ot.SymbolicFunction([f"x{k}" for k in range(dimension)], ["0"])


def _log_likelihood(process: Process) -> float:
    factors = process.factors
    determinant = len(process.y) * np.log(2 * np.pi * process.variance) + 2 * np.log(factors.cholesky.diagonal()).sum()
    return float(-0.5 * (determinant + factors.misfit / process.variance))
