"""The surrogate of a system: one Kriging model per component."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging import families
from otak.kriging.fit import Fit
from otak.kriging.selection import Recipe, prepare
from otak.kriging.trends import spread
from otak.learning.scores import standardized
from otak.reliability.events.system import Component, System
from otak.reliability.surrogates.calibration import TrackRecord
from otak.reliability.surrogates.interface import Prediction, Surrogate
from otak.reliability.surrogates.rough_model import rough_fit
from otak.reliability.surrogates.training_set import training_set
from otak.runs.ledger import Ledger

_CLEAR = 0.3  # of the larger margins


@dataclass(frozen=True, eq=False)
class _Part:
    """A component's margin is its warped output, shifted to be negative on failure and scaled by its spread."""

    component: Component
    fit: Fit
    inflation: float
    scatter: float

    @cached_property
    def threshold(self) -> float:
        return float(self.fit.warp(self.component.threshold))

    @cached_property
    def unit(self) -> float:
        process = self.fit.process
        unit = np.sqrt(process.variance) / process.shrinkage if self.fit.is_classifier else process.y.std()
        return self.component.sign * float(unit or abs(process.y[0] - self.threshold) or 1.0)

    def central(self, points: Points) -> Array:
        return (self.fit.posterior.mean(self.fit.inputs(points)) - self.threshold) / self.unit

    def predict(self, points: Points) -> tuple[Array, Array]:
        mean, std = predict_latent(self.fit, points)
        std = np.sqrt(std * std + self.scatter) * (self.inflation / abs(self.unit))
        return (mean - self.threshold) / self.unit, std


@dataclass(frozen=True, eq=False)
class ComponentSurrogate(Surrogate):
    """One fit per component, with the factor that calibrates its standard deviation.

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

    @cached_property
    def _pieces(self) -> tuple[System, list[_Part]]:
        """The system with more components for regimes and branches, and a part for each."""
        system, own = self.system, list(zip(self.fits, self.inflation, self.scatter or repeat(0.0), strict=False))
        parts = own.copy()
        for index, (fit, *doubt) in enumerate(own):
            for regime in fit.regimes:
                system = system.overruled(index, regime.value)
                parts.append((regime.classifier, 1.0, regime.classifier.noise_variance))
            if fit.switch is not None:
                system = system.switched(index)
                parts[index], twin = ((fit.on_branch(branch), doubt[0], doubt[1]) for branch in (False, True))
                parts += [twin, *[(fit.switch, 1.0, fit.switch.noise_variance)] * 2]
        return system, [_Part(one, *rest) for one, rest in zip(system.components, parts, strict=True)]

    @property
    def _logic(self) -> System:
        return self._pieces[0]

    @property
    def _parts(self) -> list[_Part]:
        return self._pieces[1]

    def _margins(self, points: Points) -> tuple[Array, Array]:
        """Return the (m, parts) means and standard deviations."""
        means, stds = zip(*(part.predict(points) for part in self._parts), strict=True)
        return np.column_stack(means), np.column_stack(stds)

    def predict(self, points: Points) -> Prediction:
        """Stand the component that decides the system's state at each point in for the system."""
        parts, (mean, std) = self._parts, self._margins(points)
        everyone, decider = np.arange(len(mean)), self._logic.decider(standardized(mean, std))
        mean, std = mean[everyone, decider], std[everyone, decider]
        blurs = np.array([part.scatter * (part.inflation / part.unit) ** 2 for part in parts])
        scatter = np.minimum(blurs[decider] / (std**2 + 1e-300), 1)

        def correlation(rows: Array, columns: Array) -> Array:
            matrix = np.zeros((len(rows), len(columns)))
            for index in np.intersect1d(decider[rows], decider[columns]):
                fit, across, down = parts[index].fit, decider[rows] == index, decider[columns] == index
                sides = rows[across], columns[down]
                kept = [np.sqrt(1 - scatter[side]) for side in sides]  # scatter is correlated with nothing
                X = fit.inputs(points)
                matrix[np.ix_(across, down)] = fit.posterior.correlation(X[sides[0]], X[sides[1]]) * np.outer(*kept)
            return matrix

        noise = max((part.fit.noise_variance - part.scatter) / part.unit**2 for part in parts)
        models = np.array([self.owner[part.component.output] for part in parts])
        return Prediction(mean, std, models[decider], correlation, noise, scatter)

    def deciding_part(self, points: Points) -> Array:
        return self._logic.decider(np.column_stack([part.central(points) for part in self._parts]))

    def shifted(self, points: Points, deviations: float) -> Array:
        mean, std = self._margins(points)
        return self._logic.combine(mean + deviations * std)

    def central(self, points: Points) -> Array:
        return self._logic.combine(np.column_stack([part.central(points) for part in self._parts]))

    def score(self, u: Array) -> Array:
        return self._logic.combine(standardized(*self._margins(self.space.locate(u))))

    def outputs(self, points: Points) -> Array:
        return np.column_stack([fit.outputs(points) for fit in self.fits])

    def has_seen(self, ledger: Ledger, side: float, rows: Array | None = None) -> bool:
        return self.system.has_seen(ledger.Y if rows is None else ledger.Y[rows], side)

    def states(self, ledger: Ledger, rows: Array) -> Array:
        return self.system.states(ledger.Y[rows])

    def rough(self, ledger: Ledger) -> Surrogate:
        fits = []
        for fit, component in zip(self.fits, self.system.components, strict=True):
            runs = training_set(self.space, component, ledger)
            rough = rough_fit(runs.points.standard[runs.ordinary], runs.y[runs.ordinary], fit)
            fits.append(runs.completed(rough, fit.regimes, False))
        return self._with(fits)

    def rivals(self, ledger: Ledger) -> Iterator[Surrogate]:
        for index in np.flatnonzero(self.contested):
            best, runs = self.fits[index], training_set(self.space, self.system.components[index], ledger)
            data = prepare(Recipe(), runs.data.inputs, runs.data.y, runs.data.threshold)
            for fit in families.afresh(replace(data, others=runs.data.others), best):
                rival = runs.completed(fit, best.regimes, best.blur is not None and not best.is_classifier)
                yield self._with([*self.fits[:index], rival, *self.fits[index + 1 :]])

    def _with(self, fits: Sequence[Fit]) -> Surrogate:
        return ComponentSurrogate(self.space, self.system, tuple(fits), (1.0,) * len(fits), self.owner)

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
    mean, std = fit.posterior.predict(fit.inputs(points))
    return mean, np.sqrt(std * std + fit.process.resolution**2)


def shortfalls_at(X: Array, fitted: Array, found: Array, expected: Array) -> Array:
    """Return the shortfalls of the runs ``X``, from the margins at the ``fitted`` points that stand for them.

    Only runs that were expected to be well clear of failure count.
    """
    clear = expected > _CLEAR * np.quantile(np.abs(found), 0.75)
    share, scale = np.where(clear, 1 - found / np.where(clear, expected, 1), 0), spread(fitted)
    return np.maximum(share, 0)[cdist(X / scale, fitted / scale).argmin(axis=1)]
