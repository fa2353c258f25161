"""Fitting the loop's surrogate, be it otak's Kriging or any object with ``fit`` and ``predict``."""

from __future__ import annotations

import inspect
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.kriging import selection
from otak.kriging.families.family import FitInputs
from otak.kriging.kernels import KERNELS
from otak.kriging.model import recipe_of
from otak.kriging.models import TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.recipe import Recipe
from otak.kriging.selection import Choice
from otak.kriging.trends import PolynomialTrend

# Stands in where a surrogate of the user's has no covariance, or no leave-one-out residuals.
STAND_IN = Recipe(KERNELS["matern52"], PolynomialTrend("constant"))


def check_surrogate(surrogate: Any, dimension: int) -> None:
    """Refuse what the loop could not use."""
    if isinstance(surrogate, type) or not all(callable(getattr(surrogate, m, None)) for m in ("fit", "predict")):
        raise TypeError(
            "The surrogate must be an otak.Kriging, or an object with fit(X, y) and "
            f"predict(X, return_std=True); got {surrogate!r}."
        )
    if not _accepts_return_std(surrogate.predict):
        raise TypeError("The surrogate's predict() takes no return_std: learning needs a standard deviation.")
    if (recipe := recipe_of(surrogate)) is not None:
        recipe.check_dimension(dimension)
        if isinstance(recipe.noise, np.ndarray):
            raise ValueError('The design grows, so noise cannot be given per point: give one variance, or "estimate".')


def _accepts_return_std(predict: Any) -> bool:
    try:
        inspect.signature(predict).bind(None, return_std=True)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature to read
        return True
    return True


def predict_with_std(surrogate: Any, X: Array) -> tuple[Array, Array]:
    """Return a surrogate's (m,) mean and standard deviation, whatever their shape."""
    mean, std = (np.ravel(np.asarray(values, dtype=float)) for values in surrogate.predict(X, return_std=True))
    if not (len(mean) == len(std) == len(X) and np.isfinite(mean).all() and np.isfinite(std).all()):
        raise ValueError("The surrogate's predict() must give one finite mean and standard deviation per point.")
    return mean, np.abs(std)


@dataclass(frozen=True, eq=False)
class UserProcess(Process):
    """The user's fitted surrogate for mean and deviation, over a stand-in Kriging model for the rest."""

    surrogate: Any = None

    can_be_conditioned = False

    @property
    def python_model(self) -> Any:
        return self.surrogate

    @property
    def resolution(self) -> float:
        return 0.0

    def predict(self, X: Array) -> tuple[Array, Array]:
        blocks = [predict_with_std(self.surrogate, X[i : i + 20_000]) for i in range(0, len(X), 20_000)]
        return tuple(np.hstack(blocks)) if blocks else (np.empty(0), np.empty(0))

    def mean(self, X: Array) -> Array:
        return self.predict(X)[0]

    def describe(self) -> str:
        return f"{type(self.surrogate).__name__}, the user's surrogate"

    def is_native(self) -> bool:
        return False


def _source(surrogate: Any) -> str:
    recipe = recipe_of(surrogate)
    if recipe is None:
        return f"{type(surrogate).__name__} {id(surrogate)}"
    trend = getattr(recipe.trend, "functions", recipe.trend)
    return f"{getattr(recipe.kernel, 'model', recipe.kernel)}; {trend}; {recipe.noise}"


def is_for(choice: Choice | None, surrogate: Any) -> bool:
    """Tell whether a fit was made for this surrogate, and not for one that the user has replaced since."""
    return choice is not None and choice.source == _source(surrogate)


def can_learn(surrogate: Any, X: Array) -> bool:
    """Tell whether these points are enough for the trend."""
    distinct = np.unique(X, axis=0)
    return len(distinct) >= 2 and len(distinct) >= (recipe_of(surrogate) or STAND_IN).fewest_points(distinct)


def leaves_all_open(surrogate: Any) -> bool:
    """Tell whether otak is to choose everything of the model, its noise too."""
    return (recipe := recipe_of(surrogate)) is not None and recipe.is_blank


def learn(
    surrogate: Any, data: Observations, previous: Choice | None, rechoose: bool = False, may_be_irregular: bool = False
) -> Choice:
    """Fit ``surrogate`` on the runs that are not held out, from where an earlier fit left off."""
    recipe = recipe_of(surrogate)
    given = FitInputs((recipe or STAND_IN).prepare(data), recipe or STAND_IN, may_be_irregular)
    choice = selection.update(given, previous if is_for(previous, surrogate) else None, rechoose)
    choice = replace(choice, source=_source(surrogate))
    if recipe is not None:
        return choice
    surrogate.fit(data.fitted.inputs[PHYSICAL].copy(), data.fitted.y.copy())
    stand_in = {field.name: getattr(choice.best.process, field.name) for field in fields(Process)}
    # The copy keeps a finished result, or another component's model, from changing with the next fit.
    process = UserProcess(**stand_in, surrogate=deepcopy(surrogate))
    return replace(choice, fits={choice.winner: TransformedProcess(process)})
