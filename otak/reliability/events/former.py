"""An event as formats 1 to 6 took it apart. It serves to recognise their files, and never changes."""

from __future__ import annotations

from dataclasses import replace

import openturns as ot

from otak.learning.identity import FormerReading
from otak.reliability.events.conditions import Condition, EventLogic
from otak.reliability.events.problem import Problem, described, system_of
from otak.runs import former
from otak.runs.formula import Formula, Reading
from otak.runs.models import OpenTURNSModel


def read_as_formerly(problem: Problem) -> FormerReading:
    """Return what such a file holds of the problem, and where it has each of the problem's columns."""
    logic, reader = EventLogic(problem.event), _Reader()
    quantities = [reader.add(condition) for condition in logic.conditions]
    distinct = sorted(dict.fromkeys(quantities), key=lambda one: (one[0], one[1].outputs))
    column_of = {quantity: column for column, quantity in enumerate(distinct)}
    columns, owner = [column_of[quantity] for quantity in quantities], [model for model, _ in distinct]
    models = [
        OpenTURNSModel(function, [reading for model, reading in distinct if model == index], (), written)
        for index, (function, written) in enumerate(reader.models if problem.models else [])
    ]
    has_formula = len(reader.models) == 1 and reader.is_cheap
    formula = _formula([reading for _, reading in distinct]) if has_formula else None
    sources = dict(zip(problem.columns or columns, columns, strict=True))
    target = described(system_of(logic, columns, ()), owner)
    return FormerReading(target, models, formula, [sources[column] for column in range(len(problem.owner))])


class _Reader:
    """Gathers the ``models``, each with the function that first named it, and notes whether all formulas are cheap."""

    def __init__(self) -> None:
        self.models: list[tuple[ot.Function, ot.Function]] = []
        self.is_cheap = True

    def add(self, condition: Condition) -> tuple[int, Reading]:
        """Return the index of the condition's model, and what is read from it."""
        function, parts = condition.function, former.split(condition.function)
        whole, outputs = former.whole_model(parts.simulator)
        matches = (index for index, (known, _) in enumerate(self.models) if former.is_same_model(known, whole))
        if (model := next(matches, len(self.models))) == len(self.models):
            self.models.append((whole, function))
        if parts.post is None:
            return model, Reading((outputs[condition.output],))
        self.is_cheap &= parts.is_declared or former.is_cheap(parts.post)
        post_id = function.getEvaluation().getId()
        return model, Reading(tuple(outputs), condition.output, parts.post, post_id, parts.with_inputs)


def _formula(readings: list[Reading]) -> Formula:
    used = sorted({output for reading in readings for output in reading.outputs})
    position = {output: k for k, output in enumerate(used)}
    moved = [replace(one, outputs=tuple(position[output] for output in one.outputs)) for one in readings]
    return Formula(moved, [f"y{output}" for output in used])
