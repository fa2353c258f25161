"""An OpenTURNS event, taken apart into models, components and the logic that joins them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import openturns as ot

from otak._arguments import Array, as_distribution, as_finite
from otak._codec import saved_as
from otak.learning import black_box
from otak.learning.models import OpenTURNSModel

_OPERATORS = ("Less", "LessOrEqual", "Greater", "GreaterOrEqual")
_EXTERNAL = "external_simulator"

# A component's index, or ("union" | "intersection", subtrees).
Tree: TypeAlias = "int | tuple[str, tuple[Tree, ...]]"


@saved_as("component")
@dataclass(frozen=True)
class Component:
    """The event that column ``output`` of the design compares with ``threshold`` as ``operator`` says."""

    output: int
    operator: str
    threshold: float

    @property
    def sign(self) -> float:
        """The factor that makes output − threshold negative on failure."""
        return 1.0 if self.operator.startswith("Less") else -1.0

    def margin(self, y: Array) -> Array:
        """Return a value that is negative exactly where the component fails."""
        margin = self.sign * (y - self.threshold)
        return np.where(margin == 0, -1e-300 if self.operator.endswith("Equal") else 1e-300, margin)


@saved_as("system")
@dataclass(frozen=True)
class System:
    """Components and their logic. A plain threshold event is a system of one."""

    components: tuple[Component, ...]
    tree: Tree
    output_names: tuple[str, ...]

    def combine(self, values: Array) -> Array:
        """Reduce (m, components) values, negative on failure, to the system's (m,)."""
        return _combine(self.tree, values)

    def decider(self, values: Array) -> Array:
        """Return which component gives the system its value at each point."""
        return (values == self.combine(values)[:, None]).argmax(axis=1)

    def margins(self, Y: Array) -> Array:
        """Return the (n, components) margins of the design's outputs; NaN where there is none."""
        finite = np.where(np.isfinite(Y), Y, np.nan)
        return np.column_stack([component.margin(finite[:, component.output]) for component in self.components])

    def has_seen(self, Y: Array, side: float) -> bool:
        """Tell whether enough components were seen to fail (side 1) or to hold (side −1) for the system to."""
        extremes = side * np.nan_to_num(side * self.margins(Y), nan=1.0).min(axis=0, initial=1.0, keepdims=True)
        return bool(side * self.combine(extremes)[0] < 0)


def _combine(tree: Tree, values: Array) -> Array:
    if isinstance(tree, int):
        return values[:, tree]
    reduce = np.minimum.reduce if tree[0] == "union" else np.maximum.reduce
    return np.asarray(reduce([_combine(branch, values) for branch in tree[1]]))


def ExternalEvent(distribution: Any, operator: Any, threshold: float) -> ot.ThresholdEvent:
    """Make the event of a simulator that runs outside Python, for ``ask()`` and ``tell()``.

    Parameters
    ----------
    distribution : ot.Distribution or list of marginals
        The inputs.
    operator : ot.ComparisonOperator
        Such as ``ot.Less()``.
    threshold : float

    Returns
    -------
    ot.ThresholdEvent
        Its function is a placeholder, which otak never calls.
    """
    law = as_distribution(distribution)
    placeholder = ot.SymbolicFunction([f"x{k}" for k in range(law.getDimension())], [_EXTERNAL], f"{_EXTERNAL} := 0/0")
    output = ot.CompositeRandomVector(placeholder, ot.RandomVector(law))
    return ot.ThresholdEvent(output, operator, as_finite(threshold, "The threshold"))


class LimitState:
    """What the algorithms need of an event. ``owner`` gives the model of each output column."""

    def __init__(self, event: Any) -> None:
        if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation) or not event.isEvent():
            raise TypeError(
                f"Expected an event, got {type(event).__name__}: build one with "
                "ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), threshold)."
            )
        self.event = event
        self._functions: list[ot.Function] = []
        self._columns: list[tuple[int, int]] = []  # a function, and one of its outputs
        self._components: list[Component] = []
        tree = self._read(ot.RandomVector(event))
        names = [self._functions[model].getOutputDescription()[output] for model, output in self._columns]
        if len(set(names)) < len(names) or _EXTERNAL in names:
            names = [f"y{column}" for column in range(len(names))]
        self.system = System(tuple(self._components), tree, tuple(names))
        self.owner = [model for model, _ in self._columns]
        external = any(_EXTERNAL in function.getOutputDescription() for function in self._functions)
        self.models = [
            OpenTURNSModel(function, [output for model, output in self._columns if model == index])
            for index, function in enumerate([] if external else self._functions)
        ]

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
        sides = (
            ("GreaterOrEqual", domain.getLowerBound(), domain.getFiniteLowerBound()),
            ("LessOrEqual", domain.getUpperBound(), domain.getFiniteUpperBound()),
        )
        bounds = [
            self._add(function, output, operator, values[output])
            for output in range(domain.getDimension())
            for operator, values, finite in sides
            if finite[output] and np.isfinite(values[output])
        ]
        if not bounds or any(
            all(sides[k][2][i] for k in (0, 1)) and sides[0][1][i] > sides[1][1][i]
            for i in range(domain.getDimension())
        ):
            raise ValueError("The interval of the DomainEvent is empty or has no finite bound: mend its bounds.")
        return "intersection", tuple(bounds)

    def _add(self, function: ot.Function, output: int, operator: str, threshold: float) -> int:
        """Return a component's index; it shares what it can with those read before."""
        whole, outputs = black_box.whole_model(function)
        twins = [known for known in self._functions if black_box.is_same_model(known, whole)]
        model = _index(self._functions, twins[0] if twins else whole, lambda a, b: a is b)
        column = _index(self._columns, (model, outputs[output]))
        return _index(self._components, Component(column, operator, as_finite(threshold, "The threshold")))


def _index(items: list[Any], item: Any, same: Callable[[Any, Any], bool] = lambda a, b: a == b) -> int:
    """Return the position of ``item``, adding it if it is new."""
    for position, known in enumerate(items):
        if same(known, item):
            return position
    items.append(item)
    return len(items) - 1


def build_event(system: System, inputs: ot.RandomVector, functions: Sequence[ot.Function]) -> ot.RandomVector:
    """Return the system's event, with one function for each component."""

    def build(tree: Tree) -> ot.RandomVector:
        if isinstance(tree, int):
            component, output = system.components[tree], ot.CompositeRandomVector(functions[tree], inputs)
            return ot.ThresholdEvent(output, getattr(ot, component.operator)(), component.threshold)
        join = ot.UnionEvent if tree[0] == "union" else ot.IntersectionEvent
        return ot.RandomVector(join([build(branch) for branch in tree[1]]))

    return build(system.tree)
