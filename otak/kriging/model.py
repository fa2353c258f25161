"""`Kriging`, the surrogate as a tool in its own right."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_table, check_same_length, column_names, import_extra
from otak._threads import own_threads
from otak.kriging import export
from otak.kriging.families.smooth import fit_values
from otak.kriging.observations import PHYSICAL, Observations, duplicate_labels
from otak.kriging.process import Process
from otak.kriging.recipe import Recipe
from otak.kriging.trends import as_trend, basis_of, spread
from otak.kriging.user_kernels import as_kernel, covariance_of
from otak.kriging.validation import KrigingValidation
from otak.storage import codec
from otak.storage.registry import saved_as
from otak.storage.study import get_text, put_text

MAX_DESIGN_SIZE = 4000


@dataclass(frozen=True, eq=False)
class Fitted:
    """One process per column of ``Y`` (n, k), with the user's data and names."""

    processes: tuple[Process, ...]
    X: Array
    Y: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]


@saved_as("Kriging")
class Kriging:
    """Universal Kriging on a plain data set, and the surrogate of the adaptive algorithms.

    Parameters
    ----------
    covariance : str, ot.CovarianceModel or callable, optional
        A kernel name: ``"gaussian"``, ``"exponential"``, ``"matern32"``, ``"matern52"`` (radial);
        ``"exponential_product"``, ``"matern32_product"``, ``"matern52_product"``, ``"linear"``,
        ``"spherical"``, ``"cubic"``, ``"spline"`` (products over the inputs); ``"additive"``.
        Or any OpenTURNS model on the physical inputs, whose active parameters are fitted. Or a
        function ``covariance(A, B)`` that returns the (m, n) correlations between (m, d) and (n, d)
        points, centred and divided by the length scales. By default it is chosen from the data.
    basis : str, ot.Basis or callable, optional
        The trend: ``"constant"``, ``"linear"``, ``"squares"`` (quadratic without cross terms),
        ``"quadratic"``, an ``ot.Basis``, or a function ``basis(X)`` that returns (n, p) regressors.
        By default it is chosen from the data.
    noise : float, sequence of float or "estimate", optional
        The variance of the noise on the outputs: one for all, one per point, or to be estimated.
        By default the model interpolates.

    Examples
    --------
    >>> import numpy as np, otak
    >>> X = np.linspace(0, 6, 12)
    >>> mean, std = otak.Kriging().fit(X, np.sin(X)).predict([1.0], return_std=True)
    >>> print(mean.round(3))
    [0.841]
    """

    _estimator_type = "regressor"

    def __init__(self, covariance: Any = None, basis: Any = None, noise: Any = None) -> None:
        self._recipe = Recipe(as_kernel(covariance), as_trend(basis), _as_noise(noise))
        self._state: Fitted | None = None
        self._arguments = {"covariance": covariance, "basis": basis, "noise": noise}

    def fit(self, X: Any, y: Any) -> Kriging:
        """Fit the model, each output on its own, and return it.

        Parameters
        ----------
        X : table of shape (n, d)
        y : table of shape (n,) or (n, k)
        """
        inputs, outputs = as_table(X, "X"), as_table(y, "y")
        check_same_length(inputs, outputs, "X and y")
        self._check_design(inputs)
        with own_threads():
            processes = tuple(fit_values(self._recipe, inputs, column) for column in outputs.T)
        names = column_names(X, inputs.shape[1], "x"), column_names(y, outputs.shape[1], "y")
        self._state = Fitted(processes, inputs, outputs, tuple(names[0]), tuple(names[1]))
        return self

    def predict(self, X: Any, return_std: bool = False, include_noise: bool = False) -> Any:
        """Predict the outputs at the (m, d) points ``X``.

        Parameters
        ----------
        X : table of shape (m, d)
        return_std : bool
            Also return the standard deviation, which includes the uncertainty of the trend.
        include_noise : bool
            Give that of a new noisy observation rather than of the noise-free output.

        Returns
        -------
        mean, or (mean, std) : ndarray of shape (m,), or (m, k) for several outputs
        """
        points, processes = self._points(X), self._fitted.processes
        with own_threads():
            if not return_std:
                return _stack([process.mean(points) for process in processes])
            means, stds = zip(*(process.predict(points) for process in processes), strict=True)
        noise = np.sqrt(self.getNoiseVariance()) * include_noise
        return _stack(means), _stack([np.hypot(std, level) for std, level in zip(stds, noise, strict=True)])

    def predictGradient(self, X: Any) -> Array:
        """Return the gradient of the prediction: shape (m, d), or (m, d, k) for several outputs."""
        points = self._points(X)
        return _stack([process.gradient(points) for process in self._fitted.processes])

    def getMetaModel(self) -> ot.Function:
        """Return the prediction as a function, native unless the kernel or trend is Python code."""
        parts = [export.metamodel(process) for process in self._fitted.processes]
        function = parts[0] if len(parts) == 1 else ot.AggregatedFunction(parts)
        return export.finish(function, spread(self._fitted.X), self._fitted.input_names, self._fitted.output_names)

    def getResult(self, output: int = 0) -> ot.GaussianProcessRegressionResult:
        """Return one output's model as OpenTURNS' own result, with its fitted covariance model and trend."""
        return export.regression_result(self._fitted.processes[output])

    def getNoiseVariance(self) -> ot.Point:
        """Return each output's noise variance: the estimate, or the mean of those given."""
        return ot.Point([process.noise_variance for process in self._fitted.processes])

    def getValidation(self) -> KrigingValidation:
        """Return the leave-one-out view. Without noise, duplicates of a point are left out with it."""
        fitted = self._fitted
        predictions = np.column_stack([process.leave_one_out()[0] for process in fitted.processes])
        if len(predictions) < len(fitted.X):
            predictions = predictions[duplicate_labels(fitted.X)]
        return KrigingValidation(fitted.Y, predictions, fitted.output_names)

    def save(self, study: ot.Study, label: str) -> None:
        """Add the model to ``study``. A kernel or trend written in Python goes in as a pickle."""
        try:
            text = codec.encode("kriging", self._saved_model(), allow_pickle=True)
        except codec.HoldsPythonCode as error:
            raise ValueError("This kernel or trend cannot be pickled: define it at module level.") from error
        put_text(study, label, text)

    def load(self, study: ot.Study, label: str) -> Kriging:
        """Become the model saved under ``label`` in a loaded ``study``, and return it."""
        self.__restore__(codec.decode("kriging", get_text(study, label), allow_pickle=True))
        return self

    def _saved_model(self) -> dict[str, Any]:
        return {"arguments": arguments_of(self._recipe), "fitted": self._state and dict(vars(self._state))}

    def __getstate__(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name not in ("_recipe", "_state", "_arguments")}
        return {**others, **self._saved_model()}

    def __restore__(self, state: dict[str, Any]) -> None:
        Kriging.__init__(self, **state.pop("arguments"))
        fitted = state.pop("fitted")
        vars(self).update(state, _state=fitted and Fitted(**fitted))

    # What scikit-learn's tools ask of an estimator.

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the arguments of the constructor."""
        return dict(self._arguments)

    def set_params(self, **arguments: Any) -> Kriging:
        """Change arguments of the constructor, which forgets the fit."""
        if unknown := set(arguments) - set(self.get_params()):
            raise ValueError(f"Kriging has no parameter {unknown.pop()!r}: it takes covariance, basis and noise.")
        Kriging.__init__(self, **{**self.get_params(), **arguments})
        return self

    def score(self, X: Any, y: Any) -> float:
        """Return the R² of the predictions at ``X``, averaged over the outputs."""
        names = self._fitted.output_names
        observed, predicted = as_table(y, "y", len(names), names=names), self.predict(X)
        check_same_length(predicted, observed, "X and y")
        return float(np.mean(KrigingValidation(observed, predicted.reshape(observed.shape), names).computeR2Score()))

    def __sklearn_is_fitted__(self) -> bool:
        return self._state is not None

    def __sklearn_tags__(self) -> Any:
        utils = import_extra("sklearn.utils", "scikit-learn", "sensitivity")
        targets = utils.TargetTags(required=True, multi_output=True)
        return utils.Tags("regressor", targets, regressor_tags=utils.RegressorTags())

    def __repr__(self) -> str:
        if self._state is None:
            return "Kriging(not fitted)"
        models = "; ".join(process.describe() for process in self._state.processes)
        return f"Kriging({len(self._state.X)} points: {models})"

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise RuntimeError("This Kriging model is not fitted yet: call fit(X, y) first.")
        return self._state

    def _points(self, X: Any) -> Array:
        return as_table(X, "X", self._fitted.X.shape[1], names=self._fitted.input_names)

    def _check_design(self, X: Array) -> None:
        recipe = self._recipe
        if not 2 <= len(X) <= MAX_DESIGN_SIZE:
            raise ValueError(f"Kriging takes from 2 to {MAX_DESIGN_SIZE} points, got {len(X)}.")
        recipe.check_dimension(X.shape[1])
        if isinstance(recipe.noise, np.ndarray) and len(recipe.noise) != len(X):
            raise ValueError(f"noise has {len(recipe.noise)} variances for {len(X)} points: give one, or one each.")
        distinct = recipe.prepare(Observations.of_values({PHYSICAL: X}, np.zeros(len(X)))).inputs[PHYSICAL]
        if len(distinct) < (fewest := recipe.fewest_points(distinct)):
            raise ValueError(
                f"This trend needs at least {fewest} distinct points, got {len(distinct)}: "
                "add points or take a simpler trend."
            )


def recipe_of(surrogate: Any) -> Recipe | None:
    """Return the recipe of a `Kriging` that has its own ``fit`` and ``predict``, else None."""
    kind = type(surrogate)
    is_kriging = isinstance(surrogate, Kriging) and kind.fit is Kriging.fit and kind.predict is Kriging.predict
    return surrogate._recipe if is_kriging else None


def arguments_of(recipe: Recipe) -> dict[str, Any]:
    """Return the arguments of the `Kriging` that has this recipe."""
    covariance, basis = recipe.kernel and covariance_of(recipe.kernel), recipe.trend and basis_of(recipe.trend)
    return {"covariance": covariance, "basis": basis, "noise": recipe.noise}


def fit_of(surrogate: Any) -> Fitted | None:
    """Return what a `Kriging` was fitted to; None for any other surrogate."""
    return surrogate._fitted if isinstance(surrogate, Kriging) else None


def adopt(model: Kriging, fitted: Fitted) -> None:
    """Make ``model`` predict with a fit that was made elsewhere."""
    model._state = fitted


def _stack(columns: Any) -> Array:
    return columns[0] if len(columns) == 1 else np.stack(columns, axis=-1)


def _as_noise(noise: Any) -> Any:
    if noise is None or noise is False:
        return None
    if noise is True or (isinstance(noise, str) and noise == "estimate"):
        return "estimate"
    if isinstance(noise, str):
        raise ValueError(f'noise must be a variance, one variance per point or "estimate"; got {noise!r}.')
    variances = as_table(noise, "noise", 1)[:, 0]
    if (variances < 0).any():
        raise ValueError("noise is a variance, so it cannot be negative.")
    if not variances.any():
        return None
    return float(variances[0]) if len(variances) == 1 else variances
