"""Fitting each component's surrogate, and calibrating it on how it predicted the new points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.fit import Fit
from otak.kriging.intervals import cells
from otak.kriging.jumps import likelier
from otak.kriging.model import recipe_of
from otak.kriging.selection import Choice
from otak.learning import surrogates
from otak.learning.run import Run
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import Component, System
from otak.reliability.surrogates.calibration import TrackRecord
from otak.reliability.surrogates.components import ComponentSurrogate, predict_latent
from otak.reliability.surrogates.rounding import step_across
from otak.reliability.surrogates.training_set import TrainingSet, training_set
from otak.storage.registry import saved_as

# In standard deviations. A wider interval is less likely to count as a test, and a mere sign does once in five.
_TELLING_WIDTH, _WIDEST = 3.0, 15.0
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
    ledger = run.ledger
    if previous is not None and previous.choices and not surrogates.is_for(previous.choices[0], surrogate):
        previous = None
    if previous is None and not all(surrogates.can_learn(surrogate, ledger.X[rows]) for rows in ledger.usable.T):
        return None
    usable, new = ledger.usable, ledger.usable
    if previous is not None:
        new[: len(previous.seen)] &= ~previous.seen
        if previous.choices and not new.any():
            return previous
    learnt = []
    for index, component in enumerate(system.components):
        choice = previous.choices[index] if previous and previous.choices else None
        record = replace(previous.records[index], surprised=False) if previous else TrackRecord()
        if previous and previous.scatter and choice and not new[:, component.output].any():
            learnt.append((choice, record, previous.scatter[index]))
        else:
            learnt.append(_learnt(run, surrogate, component, new[:, component.output], choice, record))
    choices, records, scatter = zip(*learnt, strict=True)
    return ComponentTraining(choices, records, usable, scatter)


def _learnt(
    run: Run, surrogate: Any, component: Component, new: Array, old: Choice | None, record: TrackRecord
) -> tuple[Choice, TrackRecord, float]:
    """Test a component's fit on the ledger's ``new`` rows, then fit it again. Also return its scatter."""
    runs, fresh = training_set(run.space, component, run.ledger, surrogate), new[run.ledger.usable[:, component.output]]
    if old and (tested := fresh & (runs.ordinary | np.isin(runs.y, old.best.caps))).any():
        record = record.after(*_errors(old.best, runs, tested, run.rng(11, len(runs.y))))
    has_lost_runs = old is not None and (runs.ordinary & ~fresh).sum() < len(old.best.process.y)
    choice = surrogates.learn(surrogate, runs.data, old, record.surprised or has_lost_runs, may_be_rough(run))
    # The regimes are chosen anew with the fit, and when their own runs are all that has come.
    is_kept = old is not None and choice.chosen_at == old.chosen_at and runs.ordinary[fresh].any()
    regimes = runs.regimes(choice.best, old.best.regimes if old and is_kept else ())
    scatter, is_rounding = _own_noise(choice.best, surrogate, runs)
    return replace(choice, best=runs.completed(choice.best, regimes, is_rounding)), record, scatter


def may_be_rough(run: Run) -> bool:
    """Tell whether noise, modes and branches are sought.

    The classical rule could not stop on noise, and would take the optimistic σ of a few planes as it is. Discrete
    inputs alone can be run one by one.
    """
    return run.settings.least_u is None and not run.space.is_discrete


def _own_noise(fit: Fit, surrogate: Any, runs: TrainingSet) -> tuple[float, bool]:
    """Return the variance of the noise that otak found itself, unless it is tiny, and whether rounding explains it."""
    recipe, variance = recipe_of(surrogate), fit.noise_variance
    if recipe is None or recipe.noise is not None or not recipe.is_open:
        return 0.0, False
    if fit.is_classifier:
        return variance, False
    step = step_across(runs.y, runs.component, runs.step) * fit.warp.slope(np.array(runs.component.threshold))
    if 0 < variance < step**2:
        return 0.0, True
    return variance if variance >= (_NEGLIGIBLE * fit.process.y.std()) ** 2 else 0.0, False


def _errors(fit: Fit, runs: TrainingSet, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the standardized errors of the predicted margins, and the predicted scores.

    Of a run that only tells an interval, the error is drawn from those that would give it.
    """
    y, threshold, sign = runs.y[rows], runs.component.threshold, runs.component.sign
    if fit.is_classifier:
        low, high = np.where(y > threshold, threshold, -np.inf), np.where(y > threshold, np.inf, threshold)
    else:
        low, high = (y, y) if fit.blur is None else (ends[rows] for ends in cells(runs.y, runs.step))
        low, high = np.where(y == fit.caps[0], -np.inf, low), np.where(y == fit.caps[1], np.inf, high)
    mean, std = predict_latent(fit, points := runs.points.at(rows))
    if fit.switch is not None:
        off, on = (predict_latent(fit.on_branch(branch), points) for branch in (False, True))
        mean, std = np.where(likelier(fit, points, y), on, off)
    std = np.sqrt(std**2 + fit.noise_variance + (_NEGLIGIBLE * fit.process.y.std()) ** 2 + 1e-300)
    low, high, score = ((fit.warp(values) - mean) / std for values in (low, high, threshold))
    drawn = ndtri(np.clip(ndtr(low) + (ndtr(high) - ndtr(low)) * rng.random(len(y)), 1e-15, 1 - 1e-15))
    is_test = rng.random(len(y)) * np.minimum(high - low, _WIDEST) < _TELLING_WIDTH
    return sign * np.clip(drawn, low, high), np.where(is_test, -sign * score, np.inf)  # an infinite score is no test
