"""An OpenTURNS event, taken apart into models, components and the logic that joins them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import openturns as ot

from otak.inputs.space import InputSpace
from otak.learning.given import are_default_names
from otak.reliability.events.conditions import EventLogic, renumbered
from otak.reliability.events.layout import Layout, lay_out
from otak.reliability.events.system import Component, System
from otak.runs.formula import Formula
from otak.runs.models import Model, OpenTURNSModel
from otak.runs.wrappers import MAX_OUTPUTS


@dataclass(frozen=True, eq=False)
class Problem:
    """What the algorithms need of an ``event`` on the random vector ``inputs``.

    ``owner`` gives the model of each output column. ``models`` is empty if they run outside Python.
    There is a ``formula`` if all columns follow cheaply from the outputs of one simulator.
    ``columns`` gives the column of each condition in the event; a problem pickled in formats 1 to 6 has none.
    """

    event: Any
    inputs: ot.RandomVector
    system: System
    owner: Sequence[int]
    models: Sequence[Model]
    formula: Formula | None = None
    columns: Sequence[int] = ()

    def at(self, threshold: float, others: Sequence[float]) -> Problem:
        """Return the problem of a single component with another threshold."""
        component = replace(self.system.components[0], threshold=threshold, others=tuple(map(float, others)))
        return replace(self, system=replace(self.system, components=(component,)))

    @property
    def kept_outputs(self) -> int:
        """How many outputs of the simulator the ledger keeps beside the event's."""
        return 0 if self.formula is None or self.formula.is_identity else len(self.formula.names)


def read_event(event: Any) -> tuple[Problem, InputSpace]:
    """Take an event apart."""
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation) or not event.isEvent():
        raise TypeError(
            f"Expected an event, got {type(event).__name__}: build one with "
            "ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), threshold)."
        )
    logic = EventLogic(event)
    layout = lay_out(logic.conditions)
    used = _used_outputs(layout)
    names, formula = _column_names(logic, layout), None
    if used:
        formula = _formula(layout, used, names)
        names = _told_apart(names, formula)
    kept = used if formula and not formula.is_identity else ()
    models = [
        OpenTURNSModel(simulator.function, [one.reading for one in layout.quantities if one.model == index], kept)
        for index, simulator in enumerate([] if layout.is_external else layout.simulators)
    ]
    system, owner = system_of(logic, layout.columns, names), [one.model for one in layout.quantities]
    problem = Problem(event, logic.inputs, system, owner, models, formula, layout.columns)
    return problem, InputSpace(logic.inputs.getDistribution(), logic.input_names)


def system_of(logic: EventLogic, columns: Sequence[int], names: Sequence[str]) -> System:
    """Return the system in which each condition is about its own of ``columns``. Equal ones are one component."""
    components = [
        Component(column, one.operator, one.threshold) for one, column in zip(logic.conditions, columns, strict=True)
    ]
    index_of = {component: index for index, component in enumerate(dict.fromkeys(components))}
    return System(tuple(index_of), renumbered(logic.tree, [index_of[one] for one in components]), tuple(names))


def described(system: System, owner: Sequence[int]) -> dict[str, Any]:
    """Name what a saved analysis must share with this system."""
    return {
        "threshold": tuple(component.threshold for component in system.components),
        "operator": tuple(component.operator for component in system.components),
        "system": (system.tree, tuple(owner)),
    }


def _column_names(logic: EventLogic, layout: Layout) -> list[str]:
    names = [""] * len(layout.quantities)
    for condition, column in zip(logic.conditions, layout.columns, strict=True):
        names[column] = condition.function.getOutputDescription()[condition.output]
    return _numbered(range(len(names))) if layout.is_external or len(set(names)) < len(names) else names


def _used_outputs(layout: Layout) -> list[int]:
    """Return the outputs of the one simulator that the event needs; none if there are several simulators."""
    readings = [one.reading for one in layout.quantities]
    has_formula = any(reading.post is not None for reading in readings)
    if len(layout.simulators) > 1:
        if layout.is_external and has_formula:
            raise ValueError("Formulas on an ExternalOutput must all be on the same one: give it all the outputs.")
        return []
    used = list(dict.fromkeys(output for reading in readings for output in reading.outputs))
    if len(used) > MAX_OUTPUTS:
        raise ValueError(
            f"The simulator has {len(used):,} outputs, past the limit of {MAX_OUTPUTS:,}: "
            "return fewer, such as the worst of each group of members or instants."
        )
    return sorted(used) if has_formula else used  # without a formula, they are the event's columns


def _formula(layout: Layout, used: list[int], event_names: list[str]) -> Formula:
    all_names, position = layout.simulators[0].names, {output: k for k, output in enumerate(used)}
    readings = [
        replace(one.reading, outputs=tuple(position[output] for output in one.reading.outputs))
        for one in layout.quantities
    ]
    if all(reading.post is None for reading in readings):
        return Formula(readings, event_names)
    names = [all_names[output] for output in used]
    if layout.is_external or len(set(names)) < len(names):
        names = _numbered(used)
    if set(names) == set(event_names):
        names = [f"simulator {name}" for name in names]
    return Formula(readings, names, layout.is_declared, len(all_names) - len(used))


def _told_apart(names: list[str], formula: Formula) -> list[str]:
    """Mark the event's names where nothing else would tell a table of its outputs from one of the simulator's."""
    is_taken = {f"simulator {name}" for name in names} == set(formula.names)
    if formula.needs_names and (are_default_names(names) or is_taken):
        return [f"event {name}" for name in names]
    return names


def _numbered(outputs: Sequence[int]) -> list[str]:
    return [f"y{output}" for output in outputs]
