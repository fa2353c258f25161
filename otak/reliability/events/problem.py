"""An OpenTURNS event, taken apart into models, components and the logic that joins them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import as_finite
from otak.inputs.space import InputSpace
from otak.reliability.events.system import Component, System, Tree
from otak.runs import black_box
from otak.runs.formula import EXTERNAL, Formula, Reading, is_cheap, split
from otak.runs.models import Model, OpenTURNSModel
from otak.storage.registry import saved_as

MAX_OUTPUTS = 10_000
_OPERATORS = ("Less", "LessOrEqual", "Greater", "GreaterOrEqual")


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
        operator = event.getOperator().getImplementation().getClassName()
        if operator not in _OPERATORS:
            raise ValueError(f"The operator {operator} bounds no failure domain: use one of {', '.join(_OPERATORS)}.")
        return self._add(function, 0, operator, event.getThreshold())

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

    def _read_domain(self, function: ot.Function, domain: Any) -> Tree:
        if not isinstance(domain, ot.Interval):
            raise ValueError("A DomainEvent must be on an ot.Interval: write other domains as a system event.")
        lower = np.where(list(domain.getFiniteLowerBound()), domain.getLowerBound(), -np.inf)
        upper = np.where(list(domain.getFiniteUpperBound()), domain.getUpperBound(), np.inf)
        if (lower > upper).any() or not np.isfinite([lower, upper]).any():
            raise ValueError("The interval of the DomainEvent is empty or has no finite bound: mend its bounds.")
        return "intersection", tuple(
            self._add(function, output, operator, bounds[output])
            for output in range(len(lower))
            for operator, bounds in (("GreaterOrEqual", lower), ("LessOrEqual", upper))
            if np.isfinite(bounds[output])
        )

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
