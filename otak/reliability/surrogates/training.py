"""Bringing the surrogate up to date: on the simulator's outputs if they are known and easier, else on the event's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.model import Kriging, recipe_of
from otak.kriging.observations import SLIGHT
from otak.kriging.selection import RECHOICE_GROWTH
from otak.learning.analysis import Analysis
from otak.learning.surrogates import can_learn
from otak.reliability.events.problem import Problem
from otak.reliability.observations import gaps
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.component_training import ComponentTraining, may_be_irregular, train_components
from otak.reliability.surrogates.components import ComponentSurrogate
from otak.reliability.surrogates.formula import ExactMargin, FormulaSurrogate, simulator_outputs
from otak.reliability.surrogates.output_model import MOST_ALONE, OutputModel, fit_outputs
from otak.runs.formula import Formula
from otak.runs.ledger import Ledger

_BLACK_BOX_LEAD = 0.6  # it cannot see a mode before that decides a run, so it must be clearly better


@dataclass(frozen=True, eq=False)
class OutputTraining:
    """A ``model`` of the outputs of the ``seen`` runs, beside its alternative, the ``black_box``.

    Only the one that leads is kept up to date between comparisons, the last of which was on ``compared_at`` runs.
    """

    model: OutputModel
    units: Array
    seen: Array
    calibration: Calibration = field(default_factory=Calibration)
    black_box: ComponentTraining | None = None
    black_box_leads: bool = False
    compared_at: int = 0
    is_fitted = True

    def without_python_code(self) -> OutputTraining:
        return self

    def of_components(self, kept: list[int], problem: Problem) -> OutputTraining:
        """Return what serves the ``problem`` that has these components alone."""
        black_box = self.black_box.of_components(kept, problem) if self.black_box and self.black_box_leads else None
        assert problem.formula is not None
        outputs = np.concatenate([problem.formula.readings[one.output].outputs for one in problem.system.components])
        return replace(self, model=self.model.of_outputs(outputs), units=self.units[kept], black_box=black_box)

    def on_outputs(self, space: InputSpace, problem: Problem, calibrated: bool) -> FormulaSurrogate:
        assert problem.formula is not None
        margin = ExactMargin(problem.formula, problem.system, self.units)
        return FormulaSurrogate(space, margin, self.model, self.calibration if calibrated else Calibration())

    def surrogate(self, space: InputSpace, problem: Problem, calibrated: bool) -> ComponentSurrogate | FormulaSurrogate:
        if self.black_box and self.black_box_leads:
            return self.black_box.surrogate(space, problem, calibrated)
        return self.on_outputs(space, problem, calibrated)


Training: TypeAlias = ComponentTraining | OutputTraining


def train(
    analysis: Analysis, problem: Problem, previous: Training | None, most_alone: int = MOST_ALONE
) -> Training | None:
    """Learn what the ledger has gained since ``previous``; None if too few runs have succeeded.

    Up to ``most_alone`` components on plain outputs each have a model of their own.
    """
    surrogate = Kriging() if analysis.settings.surrogate is None else analysis.settings.surrogate
    if (seen := _rows_with_outputs(analysis, problem, surrogate, most_alone)) is not None:
        return _train_both(
            analysis, problem, surrogate, seen, previous if isinstance(previous, OutputTraining) else None
        )
    earlier = previous.black_box if isinstance(previous, OutputTraining) else previous
    return train_components(analysis, surrogate, problem.system, earlier)


def _rows_with_outputs(analysis: Analysis, problem: Problem, surrogate: Any, most_alone: int) -> Array | None:
    """Flag the runs that a model of the outputs would learn from; None if the model is to be a black box."""
    formula, recipe, ledger = problem.formula, recipe_of(surrogate), analysis.ledger
    # A kernel, a trend or a noise variance that the user names is about the event's output.
    if formula is None or recipe is None or not recipe.is_open or recipe.noise not in (None, "estimate"):
        return None
    if formula.is_identity and len(problem.system.components) <= most_alone:
        return None
    if _only_rescales(formula, ledger):
        return None
    known = np.asarray(np.isfinite(simulator_outputs(formula, ledger)).any(axis=1))
    is_complete = not (ledger.usable.any(axis=1) & ~known).any()
    return known if is_complete and can_learn(surrogate, ledger.X[ledger.usable.all(axis=1)]) else None


def _only_rescales(formula: Formula, ledger: Ledger) -> bool:
    """Tell whether the formula is an affine function of a single output, well beyond the values seen."""
    outputs = ledger.outputs[np.isfinite(ledger.outputs).all(axis=1)]
    if len(formula.names) > 1 or len(formula.readings) > 1 or formula.readings[0].with_inputs or not outputs.size:
        return False
    values = formula.predicted(
        outputs.mean() + np.ptp(outputs) * np.linspace(-10, 10, 201)[:, None], np.empty((201, 0))
    )
    return bool(np.abs(np.diff(values, 2, axis=0)).max() <= 1e-9 * np.abs(values).max())


def _train_both(
    analysis: Analysis, problem: Problem, surrogate: Any, seen: Array, previous: OutputTraining | None
) -> OutputTraining:
    def black_box() -> ComponentTraining | None:
        return train_components(analysis, surrogate, problem.system, previous.black_box if previous else None)

    is_due = previous is None or seen.sum() >= RECHOICE_GROWTH**2 * previous.compared_at  # every second choice
    if previous is not None and previous.black_box_leads and not is_due:
        alternative = black_box()
        return previous if alternative is previous.black_box else replace(previous, black_box=alternative)
    training = _train_outputs(analysis, problem, surrogate, seen, previous)
    # A smooth model of outputs that leave a gap at the threshold would put the limit state anywhere in that gap.
    is_in_a_gap = _has_gap(analysis, problem, training.units) and _has_atoms(analysis, problem)
    is_compared = is_in_a_gap or (is_due and len(problem.system.components) <= MOST_ALONE)
    if not is_compared or (alternative := black_box()) is None:
        return training
    if any(one.model.has_constant_parts for one in alternative.models):
        leads = _has_atoms(analysis, problem)  # else the jump is the formula's own
    else:
        leads = is_in_a_gap or _predicts_better(alternative, training.on_outputs(analysis.space, problem, False))
    return replace(training, black_box=alternative, black_box_leads=leads, compared_at=int(seen.sum()))


def _has_gap(analysis: Analysis, problem: Problem, units: Array) -> bool:
    ledger = analysis.ledger
    return any(
        gaps.width_at_threshold(ledger.Y[ledger.usable[:, one.output], one.output], one) > SLIGHT * unit
        for one, unit in zip(problem.system.components, units, strict=True)
    )


def _has_atoms(analysis: Analysis, problem: Problem) -> bool:
    """Tell whether an output that varies gave the same value again and again, as rounding, a cap or a flag does."""
    assert problem.formula is not None
    outputs = np.sort(simulator_outputs(problem.formula, analysis.ledger), axis=0)
    repeats, varies = (outputs[2:] == outputs[:-2]).any(axis=0), (outputs[1:] > outputs[:-1]).any(axis=0)
    return bool((repeats & varies).any()) and not analysis.space.is_discrete


def _predicts_better(alternative: ComponentTraining, ours: FormulaSurrogate) -> bool:
    errors = [
        _relative_error(*map(component.margin, one.choice.best.leave_one_out()))
        for one, component in zip(alternative.models, ours.margin.system.components, strict=True)
    ]
    return max(errors) < _BLACK_BOX_LEAD * _relative_error(ours.observed, ours.left_out) - 1e-4


def _relative_error(margins: Array, left_out: Array) -> float:
    """Return the mean leave-one-out error, which counts for less far from the limit state."""
    return float(np.mean(np.abs(margins - left_out) / (np.abs(margins) + margins.std() + 1e-300)))


def _train_outputs(
    analysis: Analysis, problem: Problem, surrogate: Any, seen: Array, previous: OutputTraining | None
) -> OutputTraining:
    ledger, recipe, system = analysis.ledger, recipe_of(surrogate), problem.system
    assert recipe is not None and problem.formula is not None
    outputs, fresh, complete = simulator_outputs(problem.formula, ledger), seen.copy(), ledger.usable.all(axis=1)
    calibration = Calibration()
    if previous is None:
        margins = system.margins(ledger.Y[complete])
        units = np.ptp(margins, axis=0) / 4
        units = np.where(units > 0, units, np.maximum(np.abs(margins[0]), 1e-100))
    else:
        fresh[: len(previous.seen)] &= ~previous.seen
        if not fresh.any():
            return previous
        units, rows = previous.units, fresh & complete
        expected = previous.on_outputs(analysis.space, problem, False).predict(analysis.space.at(ledger.X[rows]))
        std = np.hypot(expected.std, 1e-3)
        calibration = previous.calibration.after(
            (system.scaled_margin(ledger.Y[rows], units) - expected.mean) / std, expected.mean / std
        )
    margin, earlier = ExactMargin(problem.formula, system, units), previous.model if previous else None
    points = analysis.space.at(ledger.X[seen])
    model = fit_outputs(
        recipe, may_be_irregular(analysis), points, outputs[seen], margin, earlier, calibration.surprised
    )
    return replace(previous or OutputTraining(model, units, seen), model=model, seen=seen, calibration=calibration)
