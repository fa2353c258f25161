"""Learning functions: the base classes, and those that learn a limit state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import openturns as ot
from scipy.optimize import minimize
from scipy.special import ndtr

from otak._arguments import Array, as_count, as_distribution, as_finite, as_positive
from otak.kriging.trends import spread
from otak.learning import scores
from otak.learning.pool import Pool, SurrogatePool
from otak.learning.resampling import systematic_sample
from otak.storage.registry import saved_as

_SHORTLIST = 20  # candidates; at about a hundredth of a sample, they are all on the limit state


class LearningFunction(ABC):
    """The rule that picks the next points. Subclass it to write your own."""

    @abstractmethod
    def evaluate_function(
        self,
        distributions: Any,
        n_add: int,
        surrogate: Any,
        population: Any,
        qoi: Any = None,
        samples: Any = None,
    ) -> tuple[Array, Array, bool]:
        """Pick points among the candidates.

        Parameters
        ----------
        distributions : ot.Distribution
            The distribution of the inputs.
        n_add : int
            How many points to pick.
        surrogate : object
            It has ``predict(X, return_std=True)``. In the AK classes its zero is the threshold,
            and negative values fail.
        population : ndarray of shape (m, d)
            The candidates, in physical units.
        qoi, samples : ndarray of shape (n,) and (n, d)
            The outputs and inputs evaluated so far; in the AK classes ``qoi`` is on the surrogate's scale.

        Returns
        -------
        points : ndarray of shape (n_add, d)
        scores : ndarray of shape (n_add,)
        stop : bool
            Whether learning should end.
        """


class Criterion(LearningFunction):
    """A built-in learning function: it picks one point at a time, conditioning on each."""

    seeks_low_scores: ClassVar[bool] = False

    def evaluate_function(
        self,
        distributions: Any,
        n_add: int,
        surrogate: Any,
        population: Any,
        qoi: Any = None,
        samples: Any = None,
    ) -> tuple[Array, Array, bool]:
        pool = SurrogatePool(distributions, surrogate, population, qoi, samples)
        stop = not pool.available.any() or self._is_met(pool)
        found = select(self, pool, as_count(n_add, "n_add"))
        return pool.points[pool.taken], found, bool(stop)

    @abstractmethod
    def _score(self, pool: Any) -> Array:
        """Return the (m,) scores."""

    def _is_met(self, pool: Any) -> bool:
        """Tell whether the function's own stopping rule holds."""
        return False


def select(criterion: Criterion, pool: Any, count: int) -> Array:
    """Take up to ``count`` candidates from the pool, and return their scores."""
    found: list[float] = []
    while len(found) < count and pool.available.any():
        if pool.taken:
            pool.condition()
        score = criterion._score(pool)
        rows = np.flatnonzero(pool.available)
        index = int(rows[score[rows].argmin() if criterion.seeks_low_scores else score[rows].argmax()])
        found.append(score[index])
        pool.take(index)
    return np.array(found)


def is_met(criterion: Criterion, pool: Any) -> bool:
    """Tell whether the criterion's own stopping rule holds."""
    return criterion._is_met(pool)


def is_built_in(function: LearningFunction) -> bool:
    """Tell whether the function picks by `select`, and can thus be given a pool."""
    return getattr(type(function), "evaluate_function", None) is Criterion.evaluate_function


class LimitStateCriterion(Criterion):
    """A criterion that learns where the surrogate crosses zero."""


def _least_u(pool: Pool) -> float:
    return float(scores.u_value(pool.mean, pool.std)[pool.available].min(initial=scores.CERTAIN))


@saved_as("U")
@dataclass(frozen=True)
class UFunction(LimitStateCriterion):
    """Pick the least U = abs(μ) / σ, where the sign is most in doubt (Echard et al. 2011).

    U is 0 all along the limit state, beside a run too. So in the AK classes, for a batch or for up to three inputs,
    :class:`UncertaintyReduction` chooses among the few candidates of least U, unless the classical stop is set.

    Parameters
    ----------
    u_stop : float
        Stop once min U reaches it.
    """

    u_stop: float = 2
    seeks_low_scores = True

    def __post_init__(self) -> None:
        as_positive(self.u_stop, "u_stop")

    def _score(self, pool: Pool) -> Array:
        return scores.u_value(pool.mean, pool.std)

    def _is_met(self, pool: Pool) -> bool:
        return _least_u(pool) >= self.u_stop


@saved_as("weighted U")
@dataclass(frozen=True)
class WeightedUFunction(LimitStateCriterion):
    """Pick the least U·(1 − p / max p), which favours a high input density p (Sundar and Shields 2019).

    Parameters
    ----------
    weighted_u_stop : float
        Stop once min U reaches it.
    """

    weighted_u_stop: float = 2
    seeks_low_scores = True

    def __post_init__(self) -> None:
        as_positive(self.weighted_u_stop, "weighted_u_stop")

    def _score(self, pool: Pool) -> Array:
        weight = 1 - _relative_density(as_distribution(pool.distribution), pool.points)
        # Under a flat density every weight is zero, and U must break the tie.
        return scores.u_value(pool.mean, pool.std) * np.maximum(weight, 1e-12)

    def _is_met(self, pool: Pool) -> bool:
        return _least_u(pool) >= self.weighted_u_stop


def _relative_density(distribution: ot.Distribution, points: Array) -> Array:
    """Return p / max p. The maximum is the distribution's, not only the candidates'."""
    log_density = np.ravel(distribution.computeLogPDF(points))
    peak = log_density.max()
    if distribution.isContinuous():
        start, scale = points[log_density.argmax()], spread(points)

        def depth(step: Array) -> float:
            return float(min(peak - distribution.computeLogPDF(ot.Point(start + step * scale)), 1e3))

        climbed = minimize(depth, np.zeros(len(start)), method="L-BFGS-B", options={"maxiter": 30}).fun
        peak -= min(0.0, max(climbed, -1e3))
    return np.exp(log_density - peak)


@saved_as("expected feasibility")
@dataclass(frozen=True)
class ExpectedFeasibility(LimitStateCriterion):
    """Pick the greatest E[max(ε − abs(Y − a), 0)] (Bichon et al. 2008).

    Parameters
    ----------
    eff_a : float, optional
        The level a. By default it is the threshold, which is 0 in :class:`AdaptiveKriging`.
    eff_epsilon : float
        ε, in standard deviations of the surrogate.
    eff_stop : float
        Stop once the greatest score is below it. It is in the units of the output, except in the
        AK classes, where it is relative to the spread of the outputs.
    """

    eff_a: float | None = None
    eff_epsilon: float = 2
    eff_stop: float = 0.001

    def __post_init__(self) -> None:
        as_finite(self.eff_a or 0.0, "eff_a")
        as_positive(self.eff_epsilon, "eff_epsilon")
        as_positive(self.eff_stop, "eff_stop")

    def _score(self, pool: Pool) -> Array:
        return scores.expected_feasibility(pool.mean - (self.eff_a or 0.0), pool.std, self.eff_epsilon)

    def _is_met(self, pool: Pool) -> bool:
        return bool(self._score(pool)[pool.available].max(initial=0) < self.eff_stop)


@saved_as("uncertainty reduction")
@dataclass(frozen=True)
class UncertaintyReduction(LimitStateCriterion):
    """Pick the point that most lowers the expected misclassified probability (after Bect et al. 2012).

    It has no stopping rule of its own.
    """

    def _score(self, pool: Pool) -> Array:
        u = scores.u_value(pool.mean, pool.std)
        misclassified = pool.weights * ndtr(-u)
        if not (misclassified * pool.available).any():
            return -1e-300 * u  # nothing to gain anywhere, and U breaks the tie
        rows, counts = systematic_sample(misclassified, 400)
        columns, score = self._shortlist(u, misclassified, pool.available), np.zeros(len(u))
        share = pool.variance_removed(rows, columns) / np.maximum(pool.std[rows, None] ** 2, 1e-300)
        removed = scores.misclassification_removed(u[rows, None], share) / ndtr(-u[rows, None])
        score[columns] = misclassified.sum() * (counts @ removed) / counts.sum()
        return score

    def _shortlist(self, u: Array, misclassified: Array, available: Array) -> Array:
        """Return the candidates that are worth scoring."""
        return systematic_sample(misclassified * available, 100)[0]


@dataclass(frozen=True)
class ShortlistedU(UncertaintyReduction):
    """Among the candidates of least U, pick the one that most lowers the expected misclassified probability.

    U alone is 0 all along the limit state, beside a run too. Uncertainty reduction alone leaves the limit state, where
    a noisy run or a mere side tells far less than it supposes.

    In more than ``most_inputs``, plain U takes fewer runs. It seldom lands beside one there, and it finds modes that
    the surrogate's covariance, which uncertainty reduction trusts, knows nothing of.
    """

    most_inputs = 3

    def _shortlist(self, u: Array, misclassified: Array, available: Array) -> Array:
        rows = np.flatnonzero(available)
        return rows[np.argsort(u[rows], kind="stable")[:_SHORTLIST]]
