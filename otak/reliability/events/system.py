"""The logic of an event: components, each an output against a threshold, in unions and intersections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.runs import missing_outputs
from otak.storage.registry import saved_as

# A component's index, or ("union" | "intersection", subtrees).
Tree: TypeAlias = "int | tuple[str, tuple[Tree, ...]]"

_SYMBOLS = {"Less": "<", "LessOrEqual": "<=", "Greater": ">", "GreaterOrEqual": ">="}


@saved_as("component")
@dataclass(frozen=True)
class Component:
    """The event that column ``output`` of the design compares with ``threshold`` as ``operator`` says.

    If the same model must serve for other thresholds, ``others`` spans them.
    """

    output: int
    operator: str
    threshold: float
    others: Sequence[float] = ()

    @property
    def sign(self) -> float:
        """The factor that makes output − threshold negative on failure."""
        return 1.0 if self.operator.startswith("Less") else -1.0

    @property
    def level(self) -> float:
        """The greatest output that is on the lower side: the threshold itself, or the number just under it."""
        is_tie_above = self.operator in ("Less", "GreaterOrEqual")
        return float(np.nextafter(self.threshold, -np.inf)) if is_tie_above else self.threshold

    def is_above(self, y: Array | float) -> Array:
        """Flag the outputs on the upper side of the threshold; the operator says where a tie goes."""
        return np.greater(y, self.level)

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

    def describe(self, tree: Tree | None = None) -> str:
        """Write the event, or one branch of it. A long list is cut to its first few."""
        tree = self.tree if tree is None else tree
        if isinstance(tree, int):
            one = self.components[tree]
            return f"{self.output_names[one.output]} {_SYMBOLS[one.operator]} {one.threshold:.6g}"
        word, branches = " or " if tree[0] == "union" else " and ", tree[1]
        shown = branches if len(branches) <= 4 else branches[:2]
        texts = [self.describe(one) if isinstance(one, int) else f"({self.describe(one)})" for one in shown]
        return word.join(texts + [f"{len(branches) - len(shown):,} more"] * (len(shown) < len(branches)))

    def combine(self, values: Array) -> Array:
        """Reduce (m, components) values, negative on failure, to the system's (m,)."""
        return _combine(self.tree, values)

    def witnesses(self, margins: Array) -> set[int]:
        """Return the fewest components that prove the state of a point, from its (components,) margins.

        One failure proves that a union fails, and one component that holds proves that an intersection does.
        """

        def of(tree: Tree) -> set[int]:
            if isinstance(tree, int):
                return {tree}
            values = np.array([_combine(branch, margins[None])[0] for branch in tree[1]])
            deciding = int(values.argmin() if tree[0] == "union" else values.argmax())
            is_enough = (values[deciding] < 0) == (tree[0] == "union")
            return of(tree[1][deciding]) if is_enough else set().union(*map(of, tree[1]))

        return of(self.tree)

    def margins(self, Y: Array) -> Array:
        """Return the (n, components) margins of the design's outputs; NaN where there is none."""
        finite = np.where(np.isfinite(Y), Y, np.nan)
        return np.column_stack([component.margin(finite[:, component.output]) for component in self.components])

    def scaled_margin(self, Y: Array, units: Array) -> Array:
        """Return the system's (m,) margin, with each component's in its own unit."""
        columns, thresholds, signs, at_threshold = self._table
        margins = (Y[:, columns] - thresholds) * (signs / units)
        return self.combine(np.where(margins == 0, at_threshold, margins))

    @cached_property
    def _table(self) -> list[Array]:
        rows = [(one.output, one.threshold, one.sign, one.margin(np.array(one.threshold))) for one in self.components]
        return [np.array(column) for column in zip(*rows, strict=True)]

    def states(self, Y: Array) -> Array:
        """Return the (n,) states of the runs: −1 for failure, 1 for safety, NaN if a missing output could decide."""
        return missing_outputs.states(lambda margins, _: self.combine(margins), np.sign(self.margins(Y)), Y[:, :0])

    def has_seen(self, Y: Array, state: int) -> bool:
        """Tell whether enough components for the system to be in this state have each been in it, in some run."""
        extremes = state * np.nan_to_num(state * self.margins(Y), nan=-1.0).max(axis=0, initial=-1.0, keepdims=True)
        return bool(state * self.combine(extremes)[0] > 0)


def _combine(tree: Tree, values: Array) -> Array:
    if isinstance(tree, int):
        return values[:, tree]
    reduce = np.minimum.reduce if tree[0] == "union" else np.maximum.reduce
    if tree[1] == tuple(range(values.shape[1])) and len(tree[1]) > 8:
        return np.asarray(reduce(values, axis=1))
    return np.asarray(reduce([_combine(branch, values) for branch in tree[1]]))


def build_event(system: System, inputs: ot.RandomVector, functions: Sequence[ot.Function]) -> ot.RandomVector:
    """Return the system's event, with one function for each component."""

    def build(tree: Tree) -> ot.RandomVector:
        if isinstance(tree, int):
            component, output = system.components[tree], ot.CompositeRandomVector(functions[tree], inputs)
            return ot.ThresholdEvent(output, getattr(ot, component.operator)(), component.threshold)
        join = ot.UnionEvent if tree[0] == "union" else ot.IntersectionEvent
        return ot.RandomVector(join([build(branch) for branch in tree[1]]))

    return build(system.tree)


def functions_of(system: System, event: ot.RandomVector) -> list[ot.Function]:
    """Undo `build_event`."""
    functions = {}

    def collect(tree: Tree, event: ot.RandomVector) -> None:
        if isinstance(tree, int):
            functions[tree] = event.getFunction()
            return
        for branch, part in zip(tree[1], event.getImplementation().getEventCollection(), strict=True):
            collect(branch, part)

    collect(system.tree, event)
    return [functions[index] for index in range(len(system.components))]
