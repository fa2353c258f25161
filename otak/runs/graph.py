"""Functions of the same inputs as one computational graph, in which equal steps on equal arguments are one node."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import openturns as ot

from otak._arguments import holds_python
from otak.runs import copies, fields
from otak.runs.black_box import identity
from otak.runs.wrappers import Cache, Combination, Composition, Parametric, Part, Selection


class Column(NamedTuple):
    """One output of a node."""

    node: Node
    output: int


@dataclass(frozen=True, eq=False)
class Node:
    """``part`` applied to ``arguments``, which come from nodes of a lower ``rank``. The inputs have rank 0.

    A ``costly`` node is part of a simulator. The others are formulas, ``declared`` so by the user or native.
    """

    part: Part
    arguments: tuple[Column, ...]
    rank: int
    costly: bool = False
    declared: bool = False

    @cached_property
    def function(self) -> ot.Function:
        return fields.on_points(self.part.value)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return tuple(Column(self, output) for output in range(self.function.getOutputDimension()))

    @cached_property
    def runs_python(self) -> bool:
        return self.costly and holds_python(self.part.value)

    @cached_property
    def content(self) -> Hashable:
        """What copies of the part share, whether they have a cache or not."""
        return copies.content(self.part.uncached.value)


class Graph:
    """Takes functions apart, as far as `wrappers` knows them.

    It always separates a simulator from a choice among its outputs, and from a formula composed on them. Only a
    ``thorough`` graph opens the other wrappers, whose caches and counters then see no call.
    """

    def __init__(self, dimension: int, thorough: bool) -> None:
        self.thorough = thorough
        self.nodes = [Node(Part(identity(dimension)), (), 0)]
        self.visits: list[Node] = []  # each use of a node, shared or not
        self._by_arguments: dict[Hashable, list[Node]] = {}

    @property
    def inputs(self) -> tuple[Column, ...]:
        return self.nodes[0].columns

    def add(self, function: ot.Function) -> Sequence[Column]:
        """Return the outputs of a function of the inputs."""
        return self._simulate(Part(function), self.inputs)

    def as_simulated(self, columns: Sequence[Column], names: Sequence[str]) -> Sequence[Column]:
        """Return the same values as the outputs of a costly node, so that all before them counts as simulator."""
        return self._node(Part(identity(len(columns), names)), columns, costly=True)

    def _simulate(self, part: Part, arguments: Sequence[Column]) -> Sequence[Column]:
        """Apply a model. If it is native arithmetic throughout, its first stage stands for the simulator."""
        if not part.is_cheap:
            return self._apply(part, arguments)
        if isinstance(part.wrapper, Selection):
            return _selected(self._simulate(part.wrapper.parts[0], arguments), part.wrapper.outputs)
        if isinstance(part.wrapper, Composition):
            first, second = part.wrapper.parts
            return self._apply(second, self._simulate(first, arguments))
        return self._node(part, arguments, costly=True)

    def _apply(self, part: Part, arguments: Sequence[Column], declared: bool = False) -> Sequence[Column]:
        if part.kind == "IdentityEvaluation":
            return arguments
        if part.kind == "MarginalEvaluation" and isinstance(selection := part.wrapper, Selection):
            return _selected(self._apply(selection.parts[0], arguments, declared), selection.outputs)
        if part.is_declared:
            return self._declared_outputs(part, arguments)
        # What follows a simulator outside Python can only be a formula.
        declared = declared or _follow_external(arguments)
        if declared or part.is_cheap:
            return self._node(part, arguments, declared=declared)
        if part.is_external or not (self.thorough or _ends_in_formula(part)):
            return self._node(part, arguments, costly=True)
        return self._open(part, arguments)

    def _open(self, part: Part, arguments: Sequence[Column]) -> Sequence[Column]:
        wrapper = part.wrapper
        if isinstance(wrapper, Composition) and _meshes_agree([stage.value for stage in wrapper.parts]):
            is_formula = False
            for stage in wrapper.parts:
                arguments, is_formula = self._apply(stage, arguments, is_formula), stage.is_declared
            return arguments
        if isinstance(wrapper, Parametric):
            by_position = dict(zip(wrapper.positions, arguments, strict=True))
            by_position |= {position: self._constant(value) for position, value in wrapper.parameters.items()}
            return self._apply(wrapper.parts[0], [by_position[position] for position in sorted(by_position)])
        if isinstance(wrapper, Combination):
            return self._combine(wrapper, [self._apply(term, arguments) for term in wrapper.parts])
        if isinstance(wrapper, Cache) and part.uncached.wrapper is not None:  # round a single step, it can stay
            return self._apply(part.uncached, arguments)
        return self._node(part, arguments, costly=True)

    def _combine(self, combination: Combination, terms: list[Sequence[Column]]) -> Sequence[Column]:
        columns = [column for term in terms for column in term]
        if combination.rebuild is None:
            return columns
        distinct = list(dict.fromkeys(columns))
        formula = combination.rebuild([_selector(distinct, term) for term in terms])
        return self._node(Part(formula), distinct, declared=_follow_external(distinct))

    def _declared_outputs(self, marked: Part, arguments: Sequence[Column]) -> Sequence[Column]:
        """Return what a `DerivedOutput`'s formula takes: the simulator's outputs, then perhaps its inputs."""
        simulator, *inputs = marked.inner.getFunctionsCollection()
        outputs = list(self._simulate(Part(simulator), arguments))
        node, indices = outputs[0].node, sorted({column.output for column in outputs})
        are_own_outputs = node.costly and outputs == [Column(node, index) for index in indices]
        if not (are_own_outputs or _follow_external(outputs)):
            outputs = list(self.as_simulated(outputs, simulator.getOutputDescription()))
        return [*outputs, *arguments] if inputs else outputs

    def _constant(self, value: float) -> Column:
        second = identity(2).getMarginal(1)
        return self._node(Part(ot.ParametricFunction(second, [1], [value])), self.inputs[:1])[0]

    def _node(
        self, part: Part, arguments: Sequence[Column], costly: bool = False, declared: bool = False
    ) -> Sequence[Column]:
        """Return the outputs of the node for this step, which is added unless it is there."""
        new = Node(part, tuple(arguments), len(self.nodes), costly, declared)
        rivals = self._by_arguments.setdefault((new.arguments, costly, declared), [])
        node = next(
            (old for old in rivals if old.part.value.getId() == part.value.getId() or old.content == new.content), new
        )
        if node is new:
            rivals.append(new)
            self.nodes.append(new)
        self.visits.append(node)
        return node.columns


def saves_runs(sparing: Graph, thorough: Graph) -> bool:
    """Tell whether the ``thorough`` graph of some functions runs Python code less often than the ``sparing`` one."""
    return sum(node.runs_python for node in thorough.nodes) < sum(map(_python_runs, sparing.nodes))


def without_repeats(function: ot.Function) -> ot.Function:
    """Return the function, or if it runs some Python code twice on the same arguments, its equal that does not."""
    sparing, thorough = (Graph(function.getInputDimension(), is_thorough) for is_thorough in (False, True))
    sparing.add(function)
    outputs = thorough.add(function)
    return assembled(thorough.inputs, outputs) if saves_runs(sparing, thorough) else function


def _python_runs(node: Node) -> int:
    """Count the runs of Python code that OpenTURNS makes for one value of the node."""
    if not node.runs_python:
        return 0
    inside = Graph(len(node.arguments), thorough=True)
    inside.add(node.function)
    return sum(visit.runs_python for visit in inside.visits)


def sources(columns: Iterable[Column]) -> list[Column]:
    """Return the inputs and the outputs of costly nodes from which formulas alone lead to ``columns``."""
    found: dict[Column, None] = {}
    seen: set[Node] = set()

    def follow(column: Column) -> None:
        if column.node.costly or not column.node.rank:
            found[column] = None
        elif column.node not in seen:
            seen.add(column.node)
            for argument in column.node.arguments:
                follow(argument)

    for column in columns:
        follow(column)
    return list(found)


def steps_between(given: Sequence[Column], wanted: Sequence[Column]) -> list[Node]:
    """Return the nodes that lead from the ``given`` columns to the ``wanted`` ones, in order."""
    known, waiting = set(given), list(wanted)
    steps: set[Node] = set()
    while waiting:
        if (column := waiting.pop()) not in known and column.node not in steps:
            steps.add(column.node)
            waiting += column.node.arguments
    return sorted(steps, key=lambda node: node.rank)


def assembled(given: Sequence[Column], wanted: Sequence[Column]) -> ot.Function:
    """Return the function from the ``given`` columns to the ``wanted`` ones, which runs each node once.

    It is a composition with one stage a node. Each stage passes on what later ones need, beside its own outputs.
    """
    steps, at_hand, stages = steps_between(given, wanted), list(given), []
    for done, node in enumerate(steps, start=1):
        needed = {*wanted, *(column for later in steps[done:] for column in later.arguments)}
        passed_on = [column for column in at_hand if column in needed]
        stage = node.function
        if list(node.arguments) != at_hand:
            stage = _composed(stage, _selector(at_hand, node.arguments))
        stages.append(ot.AggregatedFunction([_selector(at_hand, passed_on), stage]) if passed_on else stage)
        at_hand = [*passed_on, *node.columns]
    if list(wanted) != at_hand or not stages:
        stages.append(_selector(at_hand, wanted))
    whole = stages[0]
    for stage in stages[1:]:
        whole = _composed(stage, whole)
    return whole


def _composed(second: ot.Function, first: ot.Function) -> ot.Function:
    """Compose without the chain rule, whose terms would hold each stage several times over."""
    return ot.Function(ot.ComposedEvaluation(second.getEvaluation(), first.getEvaluation()))


def _selector(given: Sequence[Column], wanted: Sequence[Column]) -> ot.Function:
    """Return the function that picks columns. A matrix would spread one NaN to them all."""
    position = {column: index for index, column in enumerate(given)}
    whole, indices = ot.TranslationEvaluation(ot.Point(len(given))), [position[column] for column in wanted]
    if len(set(indices)) == len(indices):
        return ot.Function(ot.MarginalEvaluation(whole, indices))
    return ot.AggregatedFunction([ot.Function(ot.MarginalEvaluation(whole, [index])) for index in indices])


def _selected(columns: Sequence[Column], outputs: Sequence[int]) -> list[Column]:
    return [columns[output] for output in outputs]


def _follow_external(columns: Sequence[Column]) -> bool:
    return any(node.part.is_external for node in {column.node for column in sources(columns)})


def _ends_in_formula(part: Part) -> bool:
    """Tell whether ``part`` is a composition whose last stage is a formula, or a choice of outputs."""
    if not isinstance(part.wrapper, Composition) or part.gives_field:
        return False
    first, last = part.wrapper.parts
    return first.is_declared or last.kind == "MarginalEvaluation" or last.is_cheap or _ends_in_formula(last)


def _meshes_agree(stages: Sequence[Any]) -> bool:
    """OpenTURNS lets a field go to a function that was written for another mesh."""
    return all(
        first.getOutputMesh().getVerticesNumber() == second.getInputMesh().getVerticesNumber()
        for first, second in pairwise(stages)
        if isinstance(second, ot.FieldFunction | ot.FieldToPointFunction)
    )
