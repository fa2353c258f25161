"""Which simulators the conditions of an event need, and how each quantity is read from their outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import openturns as ot

from otak.reliability.events.conditions import Condition
from otak.runs.formula import Reading
from otak.runs.graph import Column, Graph, Node, assembled, saves_runs, sources, steps_between
from otak.runs.wrappers import Part


@dataclass(frozen=True, eq=False)
class Simulator:
    """A ``function`` of the inputs that runs each of its parts once, and the ``names`` of its outputs."""

    function: ot.Function
    names: Sequence[str]


@dataclass(frozen=True)
class Quantity:
    """What a condition is about: a ``reading`` of the simulator with the index ``model``."""

    model: int
    reading: Reading


@dataclass(frozen=True, eq=False)
class Layout:
    """The distinct ``quantities`` in the order of the user's tables, and the index there of each condition's.

    A formula ``is_declared`` if the user called it cheap, or if it can be nothing else.
    """

    simulators: Sequence[Simulator]
    quantities: Sequence[Quantity]
    columns: Sequence[int]
    is_external: bool
    is_declared: bool


def lay_out(conditions: Sequence[Condition]) -> Layout:
    """Leave the user's functions as whole as can be: wrappers are opened only if that saves runs, or must be done."""
    chosen = as_written = _Reader(conditions, thorough=False)
    hides_external = any(node.part.holds_external and not node.part.is_external for node in chosen.graph.nodes)
    if hides_external or any(node.runs_python and node.part.wrapper for node in chosen.graph.nodes):
        thorough = _Reader(conditions, thorough=True)
        if hides_external:
            chosen = as_written = thorough
        elif saves_runs(chosen.graph, thorough.graph):
            chosen = thorough
    # Tables follow each model's own order of outputs, as the user wrote that model.
    places = [(one.model, one.reading.outputs) for one in as_written.quantities]
    order = sorted(range(len(conditions)), key=places.__getitem__)
    quantities = list(dict.fromkeys(chosen.quantities[condition] for condition in order))
    column_of = {quantity: column for column, quantity in enumerate(quantities)}
    columns = [column_of[quantity] for quantity in chosen.quantities]
    return Layout(chosen.simulators, quantities, columns, chosen.is_external(), chosen.is_declared)


class _Reader:
    """Puts the conditions in one graph, and cuts that into ``simulators`` and one of the ``quantities`` for each."""

    def __init__(self, conditions: Sequence[Condition], thorough: bool) -> None:
        self.graph = Graph(conditions[0].function.getInputDimension(), thorough)
        self.is_declared = False
        self._added: dict[int, tuple[Sequence[Column], set[Node]]] = {}
        self._formulas: dict[Node, tuple[list[Column], Reading]] = {}
        columns, needs = zip(*map(self._add, conditions), strict=True)
        models = _connected_groups(needs)
        self.simulators: list[Simulator] = []
        positions: list[dict[Column, int]] = []
        for model in range(max(models) + 1):
            own = [column for column, other in zip(columns, models, strict=True) if other == model]
            nodes = sorted(_simulated(own), key=lambda node: node.rank)
            outputs = [column for node in nodes for column in node.columns]
            names = [name for node in nodes for name in node.function.getOutputDescription()]
            self.simulators.append(Simulator(assembled(self.graph.inputs, outputs), names))
            positions.append({column: position for position, column in enumerate(outputs)})
        self.quantities = [
            Quantity(model, self._reading(column, positions[model]))
            for column, model in zip(columns, models, strict=True)
        ]

    def is_external(self) -> bool:
        """Tell whether a simulator runs outside Python, and refuse one whose outputs the user could not tell."""
        externals = [node for node in self.graph.nodes if node.part.is_external]
        bare = [node.function for node in externals]
        mixed = [one.function for one in self.simulators if not any(one.function is other for other in bare)]
        if any(Part(function).holds_external for function in mixed):
            raise ValueError(
                "This function of an ExternalOutput cannot be taken apart: write it as one formula, with "
                "ot.CompositeRandomVector(formula, outputs) or otak.DerivedOutput(formula, outputs)."
            )
        return bool(externals)

    def _add(self, condition: Condition) -> tuple[Column, set[Node]]:
        """Return the column of the condition, and the nodes that no other simulator may run again."""
        function = condition.function
        if id(function) not in self._added:
            start = len(self.graph.visits)
            outputs = self.graph.add(function)
            self._added[id(function)] = outputs, {node for node in self.graph.visits[start:] if node.runs_python}
        outputs, python_nodes = self._added[id(function)]
        column = outputs[condition.output]
        if not _simulated([column]):  # native arithmetic on the inputs, beside the outputs of a simulator
            (column,) = self.graph.as_simulated([column], [function.getOutputDescription()[condition.output]])
        return column, python_nodes | _simulated([column])

    def _reading(self, column: Column, positions: dict[Column, int]) -> Reading:
        node = column.node
        if node.costly:
            return Reading((positions[column],))
        if node not in self._formulas:
            found = sources([column])
            outputs = [source for source in found if source.node.costly]
            with_inputs = len(outputs) < len(found)
            given = [*outputs, *self.graph.inputs] if with_inputs else outputs
            self.is_declared |= any(step.declared for step in steps_between(given, [column]))
            post = assembled(given, node.columns)
            self._formulas[node] = outputs, Reading((), 0, post, node.rank, with_inputs)
        outputs, reading = self._formulas[node]
        return replace(reading, outputs=tuple(positions[output] for output in outputs), index=column.output)


def _simulated(columns: Sequence[Column]) -> set[Node]:
    """Return the costly nodes from whose outputs formulas give ``columns``."""
    return {source.node for source in sources(columns) if source.node.costly}


def _connected_groups(needs: Sequence[set[Node]]) -> list[int]:
    """Number the sets, in order of appearance, so that those with a node in common have one number."""
    groups: list[set[Node]] = []
    for nodes in needs:
        met = [group for group in groups if group & nodes]
        if not met:
            groups.append(set(nodes))
        else:
            met[0].update(nodes, *met[1:])
            groups = [group for group in groups if group is met[0] or not group & nodes]
    group_of = {node: number for number, group in enumerate(groups) for node in group}
    return [group_of[next(iter(nodes))] for nodes in needs]
