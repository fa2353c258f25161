"""The surrogate of a system: one Kriging model per component."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging import families
from otak.kriging.selection import Fit, Recipe, prepare
from otak.kriging.trends import spread
from otak.learning.scores import standardized
from otak.reliability.events.system import System
from otak.reliability.surrogates.calibration import TrackRecord
from otak.reliability.surrogates.interface import Prediction, Surrogate
from otak.reliability.surrogates.rough_model import rough_fit
from otak.reliability.surrogates.training_set import training_set
from otak.runs.ledger import Ledger

_CLEAR = 0.3  # of the larger margins


@dataclass(frozen=True, eq=False)
class ComponentSurrogate(Surrogate):
    """One fit per component, with the factor that calibrates its standard deviation.

    A component's margin is its warped output, shifted to be negative on failure and scaled by its spread.
    ``owner`` gives the model of each output column. ``scatter`` is the variance of each component's noise, where
    that is part of the event, and no error of measurement. ``contested`` flags the fits that were chosen
    among families.
    """

    space: InputSpace
    system: System
    fits: tuple[Fit, ...]
    inflation: tuple[float, ...]
    owner: Sequence[int]
    scatter: Sequence[float] = ()
    track_record: TrackRecord = field(default_factory=TrackRecord)
    contested: Sequence[bool] = ()

    @property
    def record(self) -> TrackRecord:
        return self.track_record

    @property
    def _scatter(self) -> Sequence[float]:
        return self.scatter or [0.0] * len(self.fits)

    @cached_property
    def _scalings(self) -> list[tuple[float, float]]:
        """Each component's latent threshold, and the signed unit of its margin."""
        scalings = []
        for fit, component in zip(self.fits, self.system.components, strict=True):
            threshold = float(fit.warp(component.threshold))
            unit = (
                np.sqrt(fit.process.variance) / fit.process.shrinkage
                if fit.is_classifier
                else float(fit.process.y.std())
            )
            unit = unit or abs(fit.process.y[0] - threshold) or 1.0
            scalings.append((threshold, component.sign * unit))
        return scalings

    def _margins(self, points: Points) -> tuple[Array, Array]:
        """Return the (m, components) means and standard deviations."""
        means, stds = [], []
        for fit, (threshold, unit), inflation, scatter in zip(
            self.fits, self._scalings, self.inflation, self._scatter, strict=True
        ):
            mean, std = predict_latent(fit, points)
            means.append((mean - threshold) / unit)
            stds.append(np.sqrt(std * std + scatter) * (inflation / abs(unit)))
        return np.column_stack(means), np.column_stack(stds)

    def predict(self, points: Points) -> Prediction:
        """Stand the component that decides the system's state at each point in for the system."""
        mean, std = self._margins(points)
        everyone, decider = np.arange(len(mean)), self.system.decider(standardized(mean, std))
        mean, std = mean[everyone, decider], std[everyone, decider]
        blurs = np.array(self._scatter) * (np.array(self.inflation) / np.array(self._scalings)[:, 1]) ** 2
        scatter = np.minimum(blurs[decider] / (std**2 + 1e-300), 1)

        def correlation(rows: Array, columns: Array) -> Array:
            matrix = np.zeros((len(rows), len(columns)))
            for component in np.intersect1d(decider[rows], decider[columns]):
                fit, across, down = self.fits[component], decider[rows] == component, decider[columns] == component
                sides = rows[across], columns[down]
                kept = [np.sqrt(1 - scatter[side]) for side in sides]  # scatter is correlated with nothing
                X = fit.inputs(points)
                matrix[np.ix_(across, down)] = fit.process.correlation(X[sides[0]], X[sides[1]]) * np.outer(*kept)
            return matrix

        noise = max(
            (fit.noise_variance - scatter) / unit**2
            for fit, (_, unit), scatter in zip(self.fits, self._scalings, self._scatter, strict=True)
        )
        models = np.array([self.owner[component.output] for component in self.system.components])
        return Prediction(mean, std, models[decider], correlation, noise, scatter)

    def deciding_output(self, points: Points) -> Array:
        """Return the output column that gives the system its predicted margin at each point."""
        columns = np.array([component.output for component in self.system.components])
        return columns[self.system.decider(self._margins(points)[0])]

    def shifted(self, points: Points, deviations: float) -> Array:
        mean, std = self._margins(points)
        return self.system.combine(mean + deviations * std)

    def central(self, points: Points) -> Array:
        means = [
            (fit.process.mean(fit.inputs(points)) - threshold) / unit
            for fit, (threshold, unit) in zip(self.fits, self._scalings, strict=True)
        ]
        return self.system.combine(np.column_stack(means))

    def score(self, u: Array) -> Array:
        return self.system.combine(standardized(*self._margins(self.space.locate(u))))

    def outputs(self, points: Points) -> Array:
        return np.column_stack([fit.warp.inverse(fit.process.mean(fit.inputs(points))) for fit in self.fits])

    def has_seen(self, ledger: Ledger, side: float, rows: Array | None = None) -> bool:
        return self.system.has_seen(ledger.Y if rows is None else ledger.Y[rows], side)

    def rough(self, ledger: Ledger) -> Surrogate:
        sets = [training_set(self.space, component, ledger) for component in self.system.components]
        fits = tuple(rough_fit(points.standard, y, best) for best, (points, y) in zip(self.fits, sets, strict=True))
        return self._with(fits)

    def rivals(self, ledger: Ledger) -> Iterator[Surrogate]:
        for index in np.flatnonzero(self.contested):
            component = self.system.components[index]
            points, y = training_set(self.space, component, ledger)
            data = replace(prepare(Recipe(), points.on_offer(), y, component.threshold), others=component.others)
            for fit in families.afresh(data, self.fits[index]):
                yield self._with((*self.fits[:index], fit, *self.fits[index + 1 :]))

    def _with(self, fits: tuple[Fit, ...]) -> Surrogate:
        return ComponentSurrogate(self.space, self.system, fits, (1.0,) * len(fits), self.owner)

    def shortfalls(self, ledger: Ledger) -> Array:
        shares = np.zeros(len(ledger))
        for fit, component in zip(self.fits, self.system.components, strict=True):
            if fit.is_classifier:
                continue
            process, rows = fit.process, ledger.usable[:, component.output]
            left_out = process.leave_one_out()[0] - component.sign * 2 * np.sqrt(process.noise_variance)
            found, expected = (component.margin(fit.warp.inverse(values)) for values in (process.y, left_out))
            X = fit.inputs(self.space.at(ledger.X[rows]))
            shares[rows] = np.maximum(shares[rows], shortfalls_at(X, process.X, found, expected))
        return shares


def predict_latent(fit: Fit, points: Points) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the warped output without its noise."""
    mean, std = fit.process.predict(fit.inputs(points))
    return mean, np.sqrt(std * std + fit.process.resolution**2)


def shortfalls_at(X: Array, fitted: Array, found: Array, expected: Array) -> Array:
    """Return the shortfalls of the runs ``X``, from the margins at the ``fitted`` points that stand for them.

    Only runs that were expected to be well clear of failure count.
    """
    clear = expected > _CLEAR * np.quantile(np.abs(found), 0.75)
    share, scale = np.where(clear, 1 - found / np.where(clear, expected, 1), 0), spread(fitted)
    return np.maximum(share, 0)[cdist(X / scale, fitted / scale).argmin(axis=1)]
