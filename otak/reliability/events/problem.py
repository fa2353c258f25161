"""An OpenTURNS event, taken apart into models, components and the logic that joins them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import as_finite, class_name
from otak.inputs.space import InputSpace
from otak.reliability.events import domains
from otak.reliability.events.system import Component, System, Tree
from otak.runs import black_box
from otak.runs.formula import EXTERNAL, Formula, Reading, is_cheap, split
from otak.runs.models import Model, OpenTURNSModel
from otak.storage.registry import saved_as

MAX_OUTPUTS = 10_000
_OPPOSITE = {"Less": "GreaterOrEqual", "LessOrEqual": "Greater", "Greater": "LessOrEqual", "GreaterOrEqual": "Less"}


@saved_as("problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """What the algorithms need of an ``event`` on the random vector ``inputs``.

    ``owner`` gives the model of each output column. ``models`` is empty if they run outside Python.
    There is a ``formula`` if all columns follow cheaply from the outputs of one simulator.
    """

    event: Any
    inputs: ot.RandomVector
    system: System
    owner: Sequence[int]
    models: Sequence[Model]
    formula: Formula | None = None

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
    reader = _Reader()
    return reader.problem(event), InputSpace(reader.distribution, reader.function_inputs)


class _Reader:
    """Gathers the distinct models, outputs and components while it walks through an event."""

    def __init__(self) -> None:
        self._functions: list[ot.Function] = []
        self._columns: list[tuple[int, Reading]] = []  # a function, and what is read from it
        self._written: dict[int, ot.Function] = {}
        self._names: dict[int, str] = {}
        self._components: list[Component] = []
        self._declared: dict[Reading, bool] = {}

    def problem(self, event: Any) -> Problem:
        tree = self._read(ot.RandomVector(event))
        # The columns follow each model's own order of outputs, which is how a user tells them.
        order = sorted(self._names, key=lambda column: (self._columns[column][0], self._columns[column][1].outputs))
        columns, names = [self._columns[column] for column in order], [self._names[column] for column in order]
        external = any(_is_external(function) for function in self._functions)
        if len(set(names)) < len(names) or external:
            names = [f"y{column}" for column in range(len(names))]
        components = tuple(replace(one, output=order.index(one.output)) for one in self._components)
        formula, used = self._formula([reading for _, reading in columns], names, external)
        kept = used if formula and not formula.is_identity else ()
        models = [
            OpenTURNSModel(
                function, [reading for model, reading in columns if model == index], kept, self._written[index]
            )
            for index, function in enumerate([] if external else self._functions)
        ]
        owner = [model for model, _ in columns]
        return Problem(event, self.inputs, System(components, tree, tuple(names)), owner, models, formula)

    def _formula(self, readings: list[Reading], names: list[str], external: bool) -> tuple[Formula | None, list[int]]:
        """Return the formula, if there is one, and which of the simulator's outputs it takes."""
        posts = [reading for reading in readings if reading.post]
        if len(self._functions) > 1 and external and posts:
            raise ValueError("Formulas on an ExternalOutput must all be on the same one: give it all the outputs.")
        if len(self._functions) > 1 or not all(self._declared[one] or is_cheap(one.post) for one in posts):
            return None, []
        used = sorted({output for reading in readings for output in reading.outputs})
        if len(used) > MAX_OUTPUTS:
            raise ValueError(
                f"The simulator has {len(used):,} outputs, past the limit of {MAX_OUTPUTS:,}: "
                "return fewer, such as the worst of each group of members or instants."
            )
        position, described = {output: k for k, output in enumerate(used)}, self._functions[0].getOutputDescription()
        own = [f"y{output}" if external else described[output] for output in used] if posts else names
        own = [f"simulator {name}" for name in own] if posts and own == names else own
        moved = [replace(one, outputs=tuple(position[output] for output in one.outputs)) for one in readings]
        return Formula(moved, own, any(self._declared.values())), used

    def _read(self, event: ot.RandomVector) -> Tree:
        inner = event.getImplementation()
        if isinstance(inner, ot.UnionEvent | ot.IntersectionEvent):
            logic = "union" if isinstance(inner, ot.UnionEvent) else "intersection"
            return logic, tuple(self._read(branch) for branch in inner.getEventCollection())
        function = self._function_of(event)
        if isinstance(inner, ot.DomainEvent):
            return self._read_domain(function, event.getDomain().getImplementation())
        if function.getOutputDimension() != 1:
            raise ValueError("The model has a vector output: pick one with getMarginal(i), or use a system event.")
        return self._add(function, 0, _operator(event), event.getThreshold())

    def _function_of(self, event: ot.RandomVector) -> ot.Function:
        """Return the event's function of the random inputs, and note those inputs."""
        try:
            function, inputs = event.getFunction(), event.getAntecedent()
            while inputs.isComposite():
                function, inputs = ot.ComposedFunction(function, inputs.getFunction()), inputs.getAntecedent()
            self.distribution = ot.Distribution(inputs.getDistribution())
        except (RuntimeError, TypeError):
            raise ValueError(
                "The event is not a function of a random vector with a distribution: build it on "
                "ot.CompositeRandomVector(model, ot.RandomVector(distribution))."
            ) from None
        self.inputs, self.function_inputs = inputs, list(function.getInputDescription())
        return function

    def _read_domain(self, function: ot.Function, domain: Any, inside: bool = True) -> Tree:
        """Read the event that the function's value is ``inside`` the domain, or else outside."""
        kind = class_name(domain)
        every, some = ("intersection", "union") if inside else ("union", "intersection")

        def add(function: ot.Function, output: int, operator: str, threshold: float) -> int:
            return self._add(function, output, operator if inside else _OPPOSITE[operator], threshold)

        def read(part: Any, is_in: bool = True) -> Tree:
            return self._read_domain(function, part, inside == is_in)

        if kind == "Interval":
            return every, tuple(add(function, *bound) for bound in _finite_bounds(domain))
        if kind == "LevelSet":
            is_plain = class_name(function.getEvaluation()) == "IdentityEvaluation"
            level = domain.getFunction() if is_plain else ot.ComposedFunction(domain.getFunction(), function)
            return add(level, 0, _operator(domain), domain.getLevel())
        if kind not in domains.COMPOUND:
            raise ValueError(
                f"A DomainEvent on a {kind} has no margin to learn: use an ot.Interval or an ot.LevelSet, "
                "or complements, unions and intersections of those."
            )
        first, *others = parts = domains.parts_of(domain)
        if kind == "DomainComplement":
            return read(first, False)
        if kind == "DomainDifference":
            return every, (read(first), read(others[0], False))
        if kind == "DomainDisjunctiveUnion":
            odd = (states for states in product((True, False), repeat=len(parts)) if sum(states) == 1)
            return some, tuple((every, tuple(map(read, parts, states))) for states in odd)
        return some if kind == "DomainUnion" else every, tuple(map(read, parts))

    def _add(self, function: ot.Function, output: int, operator: str, threshold: float) -> int:
        """Return a component's index; it shares what it can with those read before."""
        parts = split(function)
        whole, outputs = black_box.whole_model(parts.simulator)
        model = _index(self._functions, whole, black_box.is_same_model)
        self._written.setdefault(model, function)
        reading = (
            Reading(tuple(outputs), output, parts.post, function.getEvaluation().getId(), parts.with_inputs)
            if parts.post
            else Reading((outputs[output],))
        )
        self._declared[reading] = parts.is_declared
        column = _index(self._columns, (model, reading))
        self._names[column] = function.getOutputDescription()[output]
        return _index(self._components, Component(column, operator, as_finite(threshold, "The threshold")))


def _operator(holder: Any) -> str:
    if (operator := class_name(holder.getOperator())) not in _OPPOSITE:
        raise ValueError(f"The operator {operator} bounds no failure domain: use one of {', '.join(_OPPOSITE)}.")
    return operator


def _finite_bounds(interval: ot.Interval) -> list[tuple[int, str, float]]:
    lower = np.where(list(interval.getFiniteLowerBound()), interval.getLowerBound(), -np.inf)
    upper = np.where(list(interval.getFiniteUpperBound()), interval.getUpperBound(), np.inf)
    if (lower > upper).any() or not np.isfinite([lower, upper]).any():
        raise ValueError("The interval of the DomainEvent is empty or has no finite bound: mend its bounds.")
    sides = (("GreaterOrEqual", lower), ("LessOrEqual", upper))
    return [(k, operator, bounds[k]) for k in range(len(lower)) for operator, bounds in sides if np.isfinite(bounds[k])]


def _is_external(simulator: ot.Function) -> bool:
    if EXTERNAL not in repr(simulator):
        return False
    if not isinstance(simulator.getEvaluation().getImplementation(), ot.MemoizeEvaluation):
        raise ValueError(
            "This function of an ExternalOutput cannot be taken apart: write it as one formula, with "
            "ot.CompositeRandomVector(formula, outputs) or otak.DerivedOutput(formula, outputs)."
        )
    return True


def _index(items: list[Any], item: Any, same: Callable[[Any, Any], bool] = lambda a, b: a == b) -> int:
    """Return the position of ``item``, adding it if it is new."""
    for position, known in enumerate(items):
        if same(known, item):
            return position
    items.append(item)
    return len(items) - 1
