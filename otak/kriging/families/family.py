"""What a family of models must provide, and the one score that all are compared by."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr

from otak._arguments import Array
from otak.kriging.likelihood import Search
from otak.kriging.models import PLAUSIBLE, TransformedProcess
from otak.kriging.observations import NEGLIGIBLE, Observations
from otak.kriging.recipe import Recipe

# Penalties are on the leave-one-out log density.
STRUCTURE_PENALTY = 4.0  # for a strong claim: that inputs do not interact, or that an output needs a model of its own
_NOISE_PENALTY = 3.0
_RUNS_TO_TELL_NOISE = 20  # per input


@dataclass(frozen=True, eq=False)
class FitInputs:
    """What a family is fitted from: the ``data``, the user's ``recipe``, and the ``fits`` of the families before it.

    Noise, modes and branches are only sought in an output that ``may_be_irregular``.
    """

    data: Observations
    recipe: Recipe = field(default_factory=Recipe)
    may_be_irregular: bool = False
    fits: Mapping[str, TransformedProcess] = field(default_factory=dict)

    @property
    def smooth_fit_falls_short(self) -> bool:
        """Whether the smooth fit leaves an error, on runs enough to judge a richer model by: 2d + 12."""
        smooth = self.fits.get("smooth")
        if smooth is None or not self.recipe.is_blank or len(self.data) < 2 * self.data.dimension + 12:
            return False
        errors, spreads = smooth.process.left_out_residuals.std(axis=0), smooth.process.y.std(axis=0)
        return self.data.noise is not None or bool((errors > NEGLIGIBLE * spreads).any())


class Family(ABC):
    """A kind of model: when it applies, how it is fitted, and its penalty. List it in `families.FAMILIES`."""

    name: str

    @abstractmethod
    def applies(self, given: FitInputs) -> bool:
        """Tell whether a fit is worth trying."""

    @abstractmethod
    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess | None:
        """Search the whole family, with the help of its ``earlier`` fit to fewer runs; None if nothing in it suits."""

    @abstractmethod
    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> TransformedProcess | None:
        """Fit the same kind of model as ``old`` to new data; None if it no longer suits them."""

    def penalty(self, fit: TransformedProcess) -> float:
        """Return what the leave-one-out score flatters the fit by, since its parameters saw all the runs."""
        return noise_penalty(fit)

    def score(self, fit: TransformedProcess, data: Observations) -> float:
        """Return Σᵢ log p(observation i | the others) less the penalty.

        For values p is a density, and for sides of the threshold a probability.
        """
        if data.are_sides and data.threshold is not None:
            return side_score(fit.left_out_excess(data.threshold), np.isinf(data.high)) - self.penalty(fit)
        return value_score(fit) - self.penalty(fit)


def value_scores(fit: TransformedProcess) -> Array:
    """Return the leave-one-out log density of each of the outputs that share the fit, less its kernel's penalty."""
    return fit.log_densities - STRUCTURE_PENALTY * (fit.process.kernel.name == "additive")


def value_score(fit: TransformedProcess) -> float:
    return float(np.mean(value_scores(fit)))


def side_score(excess: Array, is_above: Array) -> float:
    """Return the log probability of the sides that runs are on, from their predicted ``excess`` in deviations.

    No run counts as more than three deviations wrong, so that one outlier does not decide.
    """
    return float(log_ndtr(np.maximum(np.where(is_above, excess, -excess), -PLAUSIBLE)).sum())


def noise_penalty(fit: TransformedProcess) -> float:
    """Return the penalty on a nugget.

    On few runs, what looks like noise may be detail that is still to be learnt. If the nugget explains most of the
    leave-one-out error, the penalty falls with the runs and turns into a bonus: an interpolator with short length
    scales can tie with it, and would then be sure of a limit state that follows the noise.
    """
    if not fit.noise_variance:
        return 0.0
    process, (n, dimension) = fit.process, fit.process.X.shape
    explains_most = process.noise_variance > np.median(process.leave_one_out()[1] ** 2, axis=0) / 2
    return float(_NOISE_PENALTY * max(1 - np.all(explains_most) * n / (_RUNS_TO_TELL_NOISE * dimension), -1))
