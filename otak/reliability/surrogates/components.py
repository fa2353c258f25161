"""The surrogate of a system: one model per component, joined by the system's logic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.censoring import FullModel
from otak.kriging.families.modes import HiddenModes
from otak.kriging.models import Comparison, Model, TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.selection import Choice
from otak.learning.scores import standardized
from otak.reliability.events.system import System
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.interface import Prediction, RunState, Surrogate, relative_residuals
from otak.runs.ledger import Ledger


@dataclass(frozen=True, eq=False)
class ComponentModel:
    """What a component's runs tell, the ``choice`` of a fit to their values, and the ``full`` model made from it."""

    data: Observations
    choice: Choice
    full: FullModel

    @cached_property
    def model(self) -> Model:
        return self.full.nested


class _Term(NamedTuple):
    """One Gaussian process of one component. Its margin is its distance from the level, over its outputs' spread."""

    leaf: TransformedProcess
    comparison: Comparison
    component: int

    @property
    def unit(self) -> float:
        leaf = self.leaf
        return leaf.scale or abs(leaf.process.y[0] - leaf.warp(self.comparison.level)) or 1.0

    def margin(self, warped: Array) -> Array:
        return (warped - self.leaf.warp(self.comparison.level)) * (self.comparison.sign / self.unit)

    def margin_and_std(self, mean: Array, std: Array) -> tuple[Array, Array]:
        std = np.sqrt(std * std + self.leaf.output_noise_variance)
        return self.margin(mean), std * (self.comparison.inflation / self.unit)


@dataclass(frozen=True, eq=False)
class ComponentSurrogate(Surrogate):
    """``owner`` gives the simulator that computes each output column."""

    space: InputSpace
    system: System
    models: Sequence[ComponentModel]
    calibrations: Sequence[Calibration]
    owner: Sequence[int]

    @property
    def calibration(self) -> Calibration:  # type: ignore[override]
        """That of the component that has proved itself least."""
        return min(self.calibrations, key=lambda one: (not one.is_discredited, one.tests))

    @property
    def has_unlike_modes(self) -> bool:
        return any(isinstance(fit := one.choice.best, HiddenModes) and fit.have_unlike_units for one in self.models)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        pairs = zip(self.system.components, self.calibrations, strict=True)
        return [Comparison(component.level, component.sign, calibration.inflation) for component, calibration in pairs]

    def _by_component(self, value_of: Callable[[_Term], Array]) -> tuple[Array, dict[_Term, Array]]:
        """Return the (m, components) values, and those of all the terms that they are a min and max of."""
        values: dict[_Term, Array] = {}

        def of_component(index: int) -> Array:
            def of_leaf(leaf: TransformedProcess, comparison: Comparison) -> Array:
                return values.setdefault(term := _Term(leaf, comparison, index), value_of(term))

            return self.models[index].model.margin(self._comparisons[index], of_leaf)

        return np.column_stack([of_component(index) for index in range(len(self.models))]), values

    def _joined(self, value_of: Callable[[_Term], Array]) -> Array:
        return self.system.combine(self._by_component(value_of)[0])

    def _deciding(self, value_of: Callable[[_Term], Array]) -> tuple[Array, list[_Term]]:
        """Return which of the terms gives the system its value at each point, and the terms."""
        components, values = self._by_component(value_of)
        return (np.array(list(values.values())) == self.system.combine(components)).argmax(axis=0), list(values)

    def _predictor(self, points: Points) -> Callable[[_Term], tuple[Array, Array]]:
        predicted = cache(lambda leaf: leaf.predict(points))  # a switch is in two terms
        return lambda term: term.margin_and_std(*predicted(term.leaf))

    def _means(self, points: Points) -> Callable[[_Term], Array]:
        mean = cache(lambda leaf: leaf.process.mean(leaf.inputs(points)))
        return lambda term: term.margin(mean(term.leaf))

    def predict(self, points: Points) -> Prediction:
        """At each point, the term that decides the signed U stands for the system (Fauriat and Gayton 2014)."""
        predictor = self._predictor(points)
        deciding, terms = self._deciding(lambda term: standardized(*predictor(term)))
        mean, std = np.array([predictor(term) for term in terms])[deciding, :, np.arange(len(points))].T
        noises = np.array([term.margin_and_std(np.zeros(1), np.zeros(1))[1][0] for term in terms])
        noise_share = np.minimum(noises[deciding] ** 2 / (std**2 + 1e-300), 1)

        def correlation(rows: Array, columns: Array) -> Array:
            matrix = np.zeros((len(rows), len(columns)))
            for index in np.intersect1d(deciding[rows], deciding[columns]):
                leaf, across, down = terms[index].leaf, deciding[rows] == index, deciding[columns] == index
                sides = rows[across], columns[down]
                correlated = [np.sqrt(1 - noise_share[side]) for side in sides]
                A = leaf.inputs(points.at(sides[0]))
                B = A if rows is columns else leaf.inputs(points.at(sides[1]))
                matrix[np.ix_(across, down)] = leaf.process.correlation(A, B) * np.outer(*correlated)
            return matrix

        measurement_noise = max((t.leaf.noise_variance - t.leaf.output_noise_variance) / t.unit**2 for t in terms)
        models = np.array([self._model_of(term.component) for term in terms])
        return Prediction(mean, std, models[deciding], correlation, measurement_noise, noise_share, deciding)

    def deciding_part(self, points: Points) -> Array:
        return self._deciding(self._means(points))[0]

    def models_to_confirm(self, points: Points) -> list[set[int]]:
        margins = self._by_component(self._means(points))[0]
        return [{self._model_of(index) for index in self.system.witnesses(row)} for row in margins]

    def _model_of(self, component: int) -> int:
        return self.owner[self.system.components[component].output]

    def central(self, points: Points) -> Array:
        return self._joined(self._means(points))

    def shifted(self, points: Points, deviations: float) -> Array:
        predictor = self._predictor(points)

        def moved(term: _Term) -> Array:
            mean, std = predictor(term)
            return mean + deviations * std

        return self._joined(moved)

    def signed_u(self, u: Array) -> Array:
        predictor = self._predictor(self.space.locate(u))
        return self._joined(lambda term: standardized(*predictor(term)))

    def outputs(self, points: Points) -> Array:
        return np.column_stack([one.model.outputs(points) for one in self.models])

    def to_openturns(self) -> list[ot.Function]:
        """Return `outputs` as one function of the physical inputs for each component."""
        return [one.model.to_openturns(self.space.standardization) for one in self.models]

    def descriptions(self) -> tuple[str, ...]:
        return tuple(one.model.describe() for one in self.models)

    def has_seen(self, ledger: Ledger, state: RunState, rows: Array | None = None) -> bool:
        return self.system.has_seen(ledger.Y if rows is None else ledger.Y[rows], state)

    def states(self, ledger: Ledger, rows: Array) -> Array:
        return self.system.states(ledger.Y[rows])

    def relative_residuals(self, ledger: Ledger) -> Array:
        residuals = np.zeros(len(ledger))
        for own, component in zip(self.models, self.system.components, strict=True):
            fit, rows = own.choice.best, ledger.usable[:, component.output]
            if fit.has_constant_parts:
                continue
            # A run is not suspect for what noise would explain.
            left_out = fit.process.leave_one_out()[0] - component.sign * 2 * np.sqrt(fit.noise_variance)
            found, expected = (component.margin(fit.warp.inverse(values)) for values in (fit.process.y, left_out))
            X = ledger.X[rows] / self.space.scales
            fitted = own.data.fitted.without_duplicates() if len(found) < len(own.data.fitted) else own.data.fitted
            nearest = cdist(X, fitted.inputs[PHYSICAL] / self.space.scales).argmin(axis=1)
            # A lone failure that the fit rules out is not known to be a code. It may be the first sign of a mode.
            is_coded = np.isin(own.data.y, [float(code) for code in own.full.switches])
            is_unexplained = is_coded & (component.margin(own.data.y) < 0)
            is_unexplained &= is_unexplained.sum() == 1
            own_residuals = np.maximum(relative_residuals(found, expected)[nearest], is_unexplained)
            residuals[rows] = np.maximum(residuals[rows], own_residuals)
        return residuals
