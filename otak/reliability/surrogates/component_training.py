"""Bringing each component's model up to date: test it on the new runs, read all runs again, and refit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging import censoring
from otak.kriging.models import PLAUSIBLE, TransformedProcess
from otak.kriging.observations import NEGLIGIBLE, Observations
from otak.learning import surrogates
from otak.learning.analysis import Analysis
from otak.reliability import observations
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import Component, System
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.components import ComponentModel, ComponentSurrogate

_TESTS_PER_SIDE = 0.2  # what a run that only tells a side counts for, against one that tells a value


@dataclass(frozen=True, eq=False)
class ComponentTraining:
    """Each component's model and calibration. ``seen`` (n, c) flags the outputs that they were fitted on.

    ``models`` is empty where they could not be saved.
    """

    models: tuple[ComponentModel, ...]
    calibrations: tuple[Calibration, ...]
    seen: Array

    @property
    def is_fitted(self) -> bool:
        return bool(self.models)

    def without_python_code(self) -> ComponentTraining:
        return replace(self, models=())

    def of_components(self, kept: list[int], problem: Problem) -> ComponentTraining:
        """Return what serves the ``problem`` that has these components alone."""
        return replace(
            self, models=tuple(self.models[k] for k in kept), calibrations=tuple(self.calibrations[k] for k in kept)
        )

    def surrogate(self, space: InputSpace, problem: Problem, calibrated: bool) -> ComponentSurrogate:
        calibrations = self.calibrations if calibrated else (Calibration(),) * len(self.models)
        return ComponentSurrogate(space, problem.system, self.models, calibrations, problem.owner)


def train_components(
    analysis: Analysis, surrogate: Any, system: System, previous: ComponentTraining | None
) -> ComponentTraining | None:
    """Learn what the ledger has gained since ``previous``; None if too few runs have succeeded."""
    ledger = analysis.ledger
    if previous is not None and previous.models and not surrogates.is_for(previous.models[0].choice, surrogate):
        previous = None
    if previous is None and not all(surrogates.can_learn(surrogate, ledger.X[rows]) for rows in ledger.usable.T):
        return None
    new = ledger.usable
    if previous is not None:
        new[: len(previous.seen)] &= ~previous.seen
        if previous.models and not new.any():
            return previous
    learnt = []
    for index, component in enumerate(system.components):
        old = previous.models[index] if previous and previous.models else None
        calibration = replace(previous.calibrations[index], surprised=False) if previous else Calibration()
        is_new = new[ledger.usable[:, component.output], component.output]
        is_current = old is not None and not is_new.any()
        learnt.append(
            (old, calibration) if is_current else _learn(analysis, surrogate, component, is_new, old, calibration)
        )
    models, calibrations = zip(*learnt, strict=True)
    return ComponentTraining(models, calibrations, ledger.usable)


def may_be_irregular(analysis: Analysis) -> bool:
    """Tell whether noise, modes and branches are sought.

    The classical rule could not stop on noise, and would take the optimistic σ of a few planes as it is. Discrete
    inputs alone can be run one by one.
    """
    return analysis.settings.least_u is None and not analysis.space.is_discrete


def _learn(
    analysis: Analysis,
    surrogate: Any,
    component: Component,
    is_new: Array,
    old: ComponentModel | None,
    calibration: Calibration,
) -> tuple[ComponentModel, Calibration]:
    data, rechoose = observations.read(analysis.space, component, analysis.ledger, surrogate), False
    if old is not None:
        tested = data.at(is_new & (~data.held_out | np.isin(data.y, old.full.caps)))
        if len(tested):
            rng = analysis.rng(11, len(data))
            calibration = calibration.after(*prediction_errors(old.full.response, tested, component.sign, rng))
        is_read_anew = not np.array_equal(data.held_out[~is_new], old.data.held_out)
        rechoose = calibration.surprised or is_read_anew
    choice = surrogates.learn(surrogate, data, old.choice if old else None, rechoose, may_be_irregular(analysis))
    # The switches of codes are chosen again with the fit, and when the new runs are all codes.
    is_as_before = old is not None and choice.chosen_at == old.choice.chosen_at and not data.held_out[is_new].all()
    switches = old.full.switches if old and is_as_before else {}
    full = censoring.complete(choice.best, data, surrogates.leaves_all_open(surrogate), switches)
    return ComponentModel(data, choice, full), calibration


def prediction_errors(
    fit: TransformedProcess, new: Observations, sign: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the standardised errors of the margins predicted for new runs, and their predicted signed U.

    For an interval, the error is drawn from those that would give it (a randomised quantile residual; Dunn and Smyth
    1996). The wider the interval, the less likely it is to count as a test: its U is then returned as infinite.
    """
    assert new.threshold is not None
    if fit.has_constant_parts:  # a classifier predicts sides, and no values
        new = replace(new, held_out=np.zeros(len(new), dtype=bool)).as_sides(new.y > new.threshold)
    mean, std = fit.predict_observed(new.inputs, new.y)
    std = np.sqrt(std**2 + fit.noise_variance + (NEGLIGIBLE * fit.scale) ** 2 + 1e-300)
    low, high, threshold = ((fit.warp(values) - mean) / std for values in (new.low, new.high, new.threshold))
    drawn = ndtri(np.clip(ndtr(low) + (ndtr(high) - ndtr(low)) * rng.random(len(new)), 1e-15, 1 - 1e-15))
    is_test = rng.random(len(new)) < np.maximum(PLAUSIBLE / (high - low + 1e-300), _TESTS_PER_SIDE)
    return sign * np.clip(drawn, low, high), np.where(is_test, -sign * threshold, np.inf)
