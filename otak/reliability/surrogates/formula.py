"""The surrogate of a formula: the exact formula, on a model of the simulator's outputs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from otak._arguments import Array
from otak._interruption import poll
from otak.inputs.space import InputSpace, Points
from otak.kriging.models import PLAUSIBLE
from otak.kriging.observations import NEGLIGIBLE
from otak.kriging.process import BLOCK_ENTRIES
from otak.reliability.events.system import System
from otak.reliability.surrogates.calibration import LARGEST_ERROR, Calibration
from otak.reliability.surrogates.interface import Prediction, RunState, Surrogate, relative_residuals
from otak.reliability.surrogates.output_model import OutputModel
from otak.runs import missing_outputs
from otak.runs.formula import Formula
from otak.runs.ledger import Ledger

_STRETCH = 1.6  # of the draws, so that so few of them reach the outputs that only matter far out
_OUTPUT_ENTRIES = 200_000  # points times outputs that are predicted at once


@dataclass(frozen=True, eq=False)
class ExactMargin:
    """The system's margin as a function of the simulator's outputs, with each component in its ``units``."""

    formula: Formula
    system: System
    units: Array

    def __call__(self, outputs: Array, X: Array) -> Array:
        return np.clip(self.system.scaled_margin(self.formula.predicted(outputs, X), self.units), -1e100, 1e100)


def simulator_outputs(formula: Formula, ledger: Ledger) -> Array:
    """Return the (n, k) outputs of the runs, NaN where unknown."""
    outputs = ledger.Y if formula.is_identity else ledger.outputs
    return np.where(np.isfinite(outputs), outputs, np.nan)


@dataclass(frozen=True, eq=False)
class FormulaSurrogate(Surrogate):
    """The outputs' predictive uncertainty is propagated through the formula by antithetic sampling.

    A few joint draws of the outputs' errors are added to the predicted outputs, and subtracted from them. How far the
    margin then moves towards the other sign gives its standard deviation.
    """

    space: InputSpace
    margin: ExactMargin
    model: OutputModel
    calibration: Calibration = field(default_factory=Calibration)
    sees_modes = True

    @cached_property
    def _draws(self) -> Array:
        """(pairs, latent) errors in standard deviations, correlated as the leave-one-out errors are.

        The covariance of the outputs that matter most is exact; that of the rest is a random projection.
        """
        model, (mean, std) = self.model, self.model.left_out
        pairs, rng = int(np.clip(1000 // len(model.typical), 4, 8)), np.random.default_rng(0)
        errors = _unit_columns(
            np.clip((model.observed - mean) / std, -LARGEST_ERROR, LARGEST_ERROR)
            + 1e-9 * rng.standard_normal(mean.shape)
        )
        weighted = errors * np.sqrt(model.shares[model.columns] + 1e-3 / len(model.typical))
        basis = np.linalg.eigh(weighted @ weighted.T)[1][:, ::-1][:, :pairs]
        rotation = np.linalg.qr(rng.standard_normal((pairs, pairs)))[0][:, : basis.shape[1]]
        rest = rng.standard_normal((pairs, len(errors))) @ (errors - basis @ (basis.T @ errors)) / np.sqrt(pairs)
        return _unit_columns(rotation @ basis.T @ errors + rest)

    @cached_property
    def _few_draws(self) -> Array:
        return _unit_columns(self._draws[: len(self._draws) // 4])

    def _at(self, latent: Array, X: Array) -> Array:
        return self.margin(self.model.outputs(latent), X)

    def _drawn(self, mean: Array, std: Array, X: Array, draws: Array) -> Array:
        """Return the (2 × draws, m) margins with the outputs moved along each draw, then against it."""
        signed, size = (
            self.calibration.inflation * np.vstack([draws, -draws])[:, None],
            max(8, BLOCK_ENTRIES // (draws.size + 1)),
        )
        margins = np.empty((len(signed), len(X)))
        for start in range(0, len(X), size):
            poll()
            rows = slice(start, start + size)
            latent = (mean[rows] + std[rows] * signed).reshape(len(signed) * len(X[rows]), mean.shape[1])
            margins[:, rows] = self._at(latent, np.tile(X[rows], (len(signed), 1))).reshape(len(signed), -1)
        return margins

    def _blocks(self, points: Points) -> list[Points]:
        size = max(32, _OUTPUT_ENTRIES // (8 + len(self.model.typical)))
        return [points.at(slice(start, start + size)) for start in range(0, max(len(points), 1), size)]

    def shifted(self, points: Points, deviations: float) -> Array:
        def of(block: Points) -> Array:
            if not deviations:
                return self._at(self.model.mean(block), block.physical)
            drawn = self._drawn(*self.model.predict(block), block.physical, deviations * self._few_draws)
            return (np.fmin if deviations < 0 else np.fmax).reduce(drawn)

        return np.nan_to_num(np.concatenate([of(block) for block in self._blocks(points)]), nan=0.0)

    def _propagated(self, points: Points) -> tuple[Array, Array, Array]:
        """Return the (m,) margin, its standard deviation, and the (m, pairs) direction of its error."""
        (mean, std), X = self.model.predict(points), points.physical
        centre = self._at(mean, X)
        side = np.where(centre < 0, -1.0, 1.0)
        drops = np.nan_to_num(side * (centre - self._drawn(mean, std, X, LARGEST_ERROR * self._few_draws)))
        deviation = np.abs(drops).max(axis=0, initial=0) / LARGEST_ERROR
        near = LARGEST_ERROR * deviation > np.abs(centre)
        drops = np.nan_to_num(
            side[near] * (centre[near] - self._drawn(mean[near], std[near], X[near], _STRETCH * self._draws))
        )
        # The drop towards the other sign gives U exactly where the formula is linear. Across a kink it
        # does not, so U is held to what the count of draws that change the sign allows.
        distance, pairs = np.abs(centre[near]) + 1e-300, len(self._draws)
        linear = _STRETCH * distance / (np.sqrt((np.maximum(drops, 0) ** 2).sum(axis=0) / pairs) + 1e-300)
        flips = (drops > distance).sum(axis=0)
        least, most = (-_STRETCH * ndtri(np.clip((flips + slack) / (2 * pairs), 1e-12, 0.5)) for slack in (1.5, -1.5))
        deviation[near] = distance / np.clip(linear, least + 1e-300, np.maximum(most, 0.1))
        direction = np.zeros((len(X), pairs))
        direction[near] = (side[near] * (drops[:pairs] - drops[pairs:])).T
        is_undefined = np.isnan(centre)  # only a run can tell
        return np.where(is_undefined, 0.0, centre), np.where(is_undefined, 1.0, deviation), direction

    def predict(self, points: Points) -> Prediction:
        mean, std, direction = map(np.concatenate, zip(*map(self._propagated, self._blocks(points)), strict=True))

        def correlation(rows: Array, columns: Array) -> Array:
            across, down = (_unit_columns(direction[which].T + 1e-150) for which in (rows, columns))
            return self.model.correlation(points.at(rows), points.at(columns)) * (across.T @ down) / len(across)

        return Prediction(mean, std, np.zeros(len(mean), int), correlation)

    @cached_property
    def observed(self) -> Array:
        """The (n,) margins of the runs that were learnt from."""
        return np.nan_to_num(self._at(self.model.observed, self.model.X))

    @cached_property
    def left_out(self) -> Array:
        """The same, as each is predicted from the others."""
        return np.nan_to_num(self._at(self.model.left_out[0], self.model.X))

    def outputs(self, points: Points) -> Array:
        found = [
            self.margin.formula.predicted(self.model.outputs(self.model.mean(one)), one.physical)
            for one in self._blocks(points)
        ]
        return np.vstack(found)[:, [component.output for component in self.margin.system.components]]

    def to_openturns(self) -> list[ot.Function]:
        """Return `outputs` as one function of the physical inputs for each component."""
        simulator = self.model.metamodel(self.space)
        return [self.margin.formula.applied_to(simulator, one.output) for one in self.margin.system.components]

    def descriptions(self) -> tuple[str, ...]:
        return (self.model.describe(),) * len(self.margin.system.components)

    def has_seen(self, ledger: Ledger, state: RunState, rows: Array | None = None) -> bool:
        rows = np.ones(len(ledger), dtype=bool) if rows is None else rows
        if self.margin.system.has_seen(ledger.Y[rows], state):
            return True
        return bool((self.states(ledger, rows & ledger.crashed) == state).any())

    def states(self, ledger: Ledger, rows: Array) -> Array:
        states = self.margin.system.states(ledger.Y[rows])
        if (is_open := np.isnan(states)).any():
            outputs = simulator_outputs(self.margin.formula, ledger)
            X, is_never_seen = ledger.X[rows][is_open], np.isnan(outputs).all(axis=0)
            low, high = (np.where(is_never_seen, np.nan, end) for end in self._plausible_outputs(X))
            states[is_open] = missing_outputs.states(self.margin, outputs[rows][is_open], X, (low, high))
        return states

    def _plausible_outputs(self, X: Array) -> tuple[Array, Array]:
        """Return the ends of the (m, k) outputs' range, from the largest leave-one-out error of each."""
        model, mean = self.model, self.model.mean(self.space.at(X))
        error = np.abs(model.observed - model.left_out[0]).max(axis=0) + NEGLIGIBLE * model.observed.std(axis=0)
        return model.outputs(mean - PLAUSIBLE * error), model.outputs(mean + PLAUSIBLE * error)

    def relative_residuals(self, ledger: Ledger) -> Array:
        nearest = cdist(ledger.X / self.space.scales, self.model.X / self.space.scales).argmin(axis=1)
        return relative_residuals(self.observed, self.left_out)[nearest] * ledger.usable.any(axis=1)


def _unit_columns(table: Array) -> Array:
    """Scale each column to a mean square of 1."""
    return table / np.sqrt((table**2).mean(axis=0))
