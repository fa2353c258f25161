"""The candidates of one iteration, as the learning functions see them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array, as_table, check_same_length, column_names
from otak.kriging.families.smooth import fit_values
from otak.kriging.kernels import KERNELS
from otak.kriging.model import fit_of
from otak.kriging.process import Process
from otak.kriging.trends import spread
from otak.learning.surrogates import STAND_IN, predict_with_std


@dataclass(eq=False)
class Pool:
    """Physical ``points`` (m, d), with the surrogate's (m,) ``mean`` and ``std`` and their ``weights``.

    ``correlation(rows, columns)`` is that of the surrogate's errors between candidates. `condition`
    shrinks ``std`` as if a point had been evaluated, which is what spreads a batch out.
    """

    points: Array
    mean: Array
    std: Array
    weights: Array
    correlation: Callable[[Array, Array], Array]
    distribution: Any = None
    noise_variance: float = 0.0
    taken: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.available = np.ones(len(self.points), dtype=bool)
        self._first_std = self.std
        self._explained = np.empty((len(self.points), 0))

    def covariance(self, rows: Array, columns: Array) -> Array:
        """Return the covariance between candidates, given those taken."""
        first = self.correlation(rows, columns) * np.outer(self._first_std[rows], self._first_std[columns])
        return first - self._explained[rows] @ self._explained[columns].T

    def variance_removed(self, rows: Array, columns: Array) -> Array:
        """Return how much of the variance at each row an evaluation at each column would remove."""
        observed = np.maximum(self.std[columns] ** 2 + self.noise_variance, 1e-300)
        return np.minimum(self.covariance(rows, columns) ** 2 / observed, self.std[rows, None] ** 2)

    def take(self, index: int) -> None:
        self.taken.append(index)
        self.available &= (self.points != self.points[index]).any(axis=1)

    def condition(self) -> None:
        """Believe the mean at the candidate last taken."""
        index = self.taken[-1]
        observed = self.std[index] ** 2 + self.noise_variance
        if observed > 0:
            column = self.covariance(np.arange(len(self.points)), np.array([index]))[:, 0] / np.sqrt(observed)
            column = np.clip(column, -self.std, self.std)
            self._explained = np.column_stack([self._explained, column])
            self.std = np.sqrt(np.maximum(self.std**2 - column**2, 0))


class SurrogatePool(Pool):
    """A pool built from the arguments of ``evaluate_function``; it also knows the design."""

    def __init__(self, distribution: Any, surrogate: Any, population: Any, qoi: Any, samples: Any) -> None:
        own = fit_of(surrogate)
        names = own.input_names if own else column_names(population, np.shape(population)[-1], "x")
        points = as_table(population, "population", names=names)
        if not len(points):
            raise ValueError("The population is empty.")
        self._own_process = own.processes[0] if own else None
        self._X: Array | None = own.X if own else None
        self._y: Array | None = own.Y[:, 0] if own else None
        if samples is not None:
            self._X = as_table(samples, "samples", points.shape[1], names=names)
        if qoi is not None:
            self._y = as_table(qoi, "qoi", 1)[:, 0]
        mean, std = predict_with_std(surrogate, points)
        noise = self._own_process.noise_variance if self._own_process else 0.0
        weights = np.full(len(points), 1 / len(points))
        super().__init__(points, mean, std, weights, self._correlation, distribution, noise)
        if self._X is not None:
            self.available &= self.distances(self._X).min(axis=1) > 0

    @property
    def outputs(self) -> Array:
        if self._y is None:
            raise ValueError("This learning function needs the outputs so far: pass qoi.")
        return self._y

    @property
    def design(self) -> Array:
        if self._X is None:
            raise ValueError("This learning function needs the design so far: pass samples.")
        check_same_length(self._X, self.outputs, "samples and qoi")
        return self._X

    @cached_property
    def process(self) -> Process:
        """The surrogate's own process, or a stand-in on the same design."""
        return self._own_process or fit_values(STAND_IN, self.design, self.outputs)

    @cached_property
    def scaled(self) -> Array:
        """The candidates, with each input divided by its range."""
        return self.points / self._ranges

    @cached_property
    def _ranges(self) -> Array:
        return spread(self.points if self._X is None else np.vstack([self.points, self._X]))

    def distances(self, X: Array) -> Array:
        """Return the (m, n) distances from the candidates to ``X``, on inputs scaled by their range."""
        return cdist(self.scaled, X / self._ranges)

    def _correlation(self, rows: Array, columns: Array) -> Array:
        if self._X is None or self._y is None or len(self._X) < 2:
            # Nothing is known of the design: errors are taken to reach over a tenth of the domain.
            centred = 10 * (self.scaled - self.scaled.mean(axis=0))
            return KERNELS["gaussian"].correlation(centred[rows], centred[columns])
        return self.process.correlation(self.points[rows], self.points[columns])
