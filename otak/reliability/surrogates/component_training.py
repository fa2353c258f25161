"""Fitting each component's surrogate, and calibrating it on how it predicted the new points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace, Points
from otak.kriging.selection import Choice, Fit
from otak.learning import surrogates
from otak.reliability.events.problem import Problem
from otak.reliability.events.system import System
from otak.reliability.surrogates import calibration
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.training_set import training_set
from otak.runs.ledger import Ledger
from otak.storage.registry import saved_as

_NEGLIGIBLE = 1e-3  # of the outputs' spread


@saved_as("training")
@dataclass(frozen=True, eq=False)
class ComponentTraining:
    """Per component, the chosen model and the running mean square of their standardized errors.

    ``seen`` (n, c) flags the outputs that they were fitted on. ``surprised`` says that the last of
    those contradicted a prediction. ``choices`` is empty where it could not be saved.
    """

    choices: tuple[Choice, ...]
    mean_squares: tuple[float, ...]
    seen: Array
    surprised: bool = False

    @property
    def fits(self) -> tuple[Fit, ...]:
        return tuple(choice.best for choice in self.choices)

    def inflation(self, calibrated: bool) -> tuple[float, ...]:
        return tuple(calibration.inflation(value) if calibrated else 1.0 for value in self.mean_squares)

    def without_surrogates(self) -> ComponentTraining:
        return replace(self, choices=())

    def surrogate(self, space: InputSpace, problem: Problem, calibrated: bool) -> ComponentSurrogate:
        return ComponentSurrogate(space, problem.system, self.fits, self.inflation(calibrated), problem.owner)


def train_components(
    surrogate: Any, space: InputSpace, system: System, ledger: Ledger, previous: ComponentTraining | None
) -> ComponentTraining | None:
    """Learn what the design has gained since ``previous``; None if too few runs have succeeded."""
    if previous is not None and previous.choices and not surrogates.is_for(previous.choices[0], surrogate):
        previous = None
    if previous is None and not all(surrogates.can_learn(surrogate, ledger.X[rows]) for rows in ledger.usable.T):
        return None
    usable, new = ledger.usable, ledger.usable
    if previous is not None:
        new[: len(previous.seen)] &= ~previous.seen
        if previous.choices and not new.any():
            return previous
    choices, mean_squares, surprised = [], [], False
    for index, component in enumerate(system.components):
        fresh = new[usable[:, component.output], component.output]
        inputs, y = training_set(space, component, ledger)
        choice = previous.choices[index] if previous and previous.choices else None
        mean_square, contradicted = previous.mean_squares[index] if previous else 1.0, False
        if choice is not None and fresh.any():
            errors = _prediction_errors(choice.best, space.at(inputs.physical[fresh]), y[fresh])
            mean_square, contradicted = calibration.updated(mean_square, errors)
        if choice is None or fresh.any():
            choice = surrogates.learn(surrogate, inputs.on_offer(), y, component.threshold, choice, contradicted)
        choices.append(choice)
        mean_squares.append(mean_square)
        surprised |= contradicted
    return ComponentTraining(tuple(choices), tuple(mean_squares), usable, surprised)


def _prediction_errors(fit: Fit, points: Points, y: Array) -> Array:
    process = fit.process
    mean, std = process.predict(points[fit.coordinates])
    floor = process.noise_variance + process.resolution**2 + (_NEGLIGIBLE * process.y.std()) ** 2
    return np.abs(fit.warp(y) - mean) / np.sqrt(std**2 + floor + 1e-300)
