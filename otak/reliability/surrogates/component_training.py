"""Fitting each component's surrogate, and calibrating it on how it predicted the new points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.model import recipe_of
from otak.kriging.selection import Choice, Fit
from otak.learning import surrogates
from otak.learning.run import Run
from otak.learning.scores import standardized
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import Component, System
from otak.reliability.surrogates.calibration import TrackRecord
from otak.reliability.surrogates.components import ComponentSurrogate, predict_latent
from otak.reliability.surrogates.rounding import rounding_step
from otak.reliability.surrogates.training_set import training_set
from otak.storage.registry import saved_as

_SIGN_TESTS = 0.2  # the share of a classifier's runs that count as tests, since a sign tells so little
_NEGLIGIBLE = 1e-3  # of the outputs' spread


@saved_as("training")
@dataclass(frozen=True, eq=False)
class ComponentTraining:
    """Per component, the chosen model, its track record, and the variance of the noise that is part of the event.

    ``seen`` (n, c) flags the outputs that they were fitted on. ``choices`` is empty where it could not be saved.
    """

    choices: tuple[Choice, ...]
    records: tuple[TrackRecord, ...]
    seen: Array
    scatter: tuple[float, ...] = ()

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(choice.best for choice in self.choices)

    @property
    def is_fitted(self) -> bool:
        return bool(self.choices)

    def without_surrogates(self) -> ComponentTraining:
        return replace(self, choices=())

    def surrogate(self, space: InputSpace, problem: Problem, calibrated: bool) -> ComponentSurrogate:
        inflation = tuple(record.inflation if calibrated else 1.0 for record in self.records)
        # Of several components, the least tested one sets the trust.
        record = min(self.records, key=lambda one: len(one.tests)) if calibrated else TrackRecord()
        contested = [bool(choice.rivals) for choice in self.choices]
        return ComponentSurrogate(
            space, problem.system, self.fits, inflation, problem.owner, self.scatter, record, contested
        )


def train_components(
    run: Run, surrogate: Any, system: System, previous: ComponentTraining | None
) -> ComponentTraining | None:
    """Learn what the ledger has gained since ``previous``; None if too few runs have succeeded."""
    ledger, space = run.ledger, run.space
    if previous is not None and previous.choices and not surrogates.is_for(previous.choices[0], surrogate):
        previous = None
    if previous is None and not all(surrogates.can_learn(surrogate, ledger.X[rows]) for rows in ledger.usable.T):
        return None
    usable, new = ledger.usable, ledger.usable
    if previous is not None:
        new[: len(previous.seen)] &= ~previous.seen
        if previous.choices and not new.any():
            return previous
    choices, records, scatter = [], [], []
    for index, component in enumerate(system.components):
        choice = previous.choices[index] if previous and previous.choices else None
        record = replace(previous.records[index], surprised=False) if previous else TrackRecord()
        if choice is None or new[:, component.output].any():
            choice, record = _learnt(run, surrogate, component, new[:, component.output], choice, record)
        choices.append(choice)
        records.append(record)
        scatter.append(_scatter(choice.best, surrogate, component, rounding_step(space, component, ledger)))
    return ComponentTraining(tuple(choices), tuple(records), usable, tuple(scatter))


def _learnt(
    run: Run, surrogate: Any, component: Component, new: Array, choice: Choice | None, record: TrackRecord
) -> tuple[Choice, TrackRecord]:
    """Test a component's fit on the ledger's ``new`` rows, then fit it again."""
    runs = training_set(run.space, component, run.ledger, surrogate)
    if choice is not None and (fresh := new[runs.rows]).any():
        rng = run.rng(11, len(runs.y))
        record = record.after(*_errors(choice.best, component, runs.points.at(fresh), runs.y[fresh], rng))
    rechoose = record.surprised or (choice is not None and bool(choice.best.regimes) != bool(runs.apart))
    known = may_be_rough(run), component.others, runs.step > 0
    choice = surrogates.learn(surrogate, runs.points.on_offer(), runs.y, component.threshold, choice, rechoose, *known)
    return replace(choice, best=replace(choice.best, regimes=runs.apart.regimes() if runs.apart else ())), record


def may_be_rough(run: Run) -> bool:
    """Tell whether noise and modes are sought.

    The classical rule could not stop on noise, and would take the optimistic σ of a few planes as it is. Discrete
    inputs alone can be run one by one.
    """
    return run.settings.least_u is None and not run.space.is_discrete


def _scatter(fit: Fit, surrogate: Any, component: Component, step: float) -> float:
    """Return the variance of the noise that otak found itself, unless it is tiny or rounding explains it."""
    recipe = recipe_of(surrogate)
    if recipe is None or recipe.noise is not None or not recipe.is_open:
        return 0.0
    if fit.is_classifier:
        return fit.noise_variance
    least = max(step * fit.warp.slope(np.array(component.threshold)), _NEGLIGIBLE * fit.process.y.std())
    return fit.noise_variance if fit.noise_variance >= least**2 else 0.0


def _errors(fit: Fit, component: Component, points: Points, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the standardized errors of the predicted margins, and the predicted scores."""
    mean, std = predict_latent(fit, points)
    if fit.is_classifier:
        # Only the sign is seen: the error is drawn from those that would give it.
        scores = standardized(component.sign * (mean - component.threshold), np.sqrt(std**2 + fit.noise_variance))
        side = np.sign(component.margin(y))
        errors = -side * ndtri(np.maximum(rng.random(len(y)) * ndtr(side * scores), 1e-300))
        return errors, np.where(rng.random(len(y)) < _SIGN_TESTS, scores, np.inf)  # an infinite score is no test
    std = np.sqrt(std**2 + fit.noise_variance + (_NEGLIGIBLE * fit.process.y.std()) ** 2 + 1e-300)
    return component.sign * (fit.warp(y) - mean) / std, component.sign * (mean - fit.warp(component.threshold)) / std
