"""The logic of an event: components, each an output against a threshold, in unions and intersections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.runs import missing_outputs
from otak.storage.registry import saved_as

# A component's index, or ("union" | "intersection", subtrees).
Tree: TypeAlias = "int | tuple[str, tuple[Tree, ...]]"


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

    def overruled(self, index: int, value: float) -> System:
        """Add a last component, whose output is positive where that of component ``index`` is ``value``."""
        fails = self.components[index].margin(np.array(value)) < 0
        added = Component(self.components[index].output, "Greater" if fails else "Less", 0.0)
        return self._with(index, ("union" if fails else "intersection", (index, len(self.components))), added)

    def switched(self, index: int) -> System:
        """Let a twin take the place of component ``index`` where a switch is positive.

        That adds three components: the twin, the switch being positive, and its being negative.
        """
        (twin, on, off), own = range(len(self.components), len(self.components) + 3), self.components[index]
        # Where both fail, doubt about the switch is no doubt about the system.
        either = tuple(("intersection", pair) for pair in ((index, off), (twin, on), (index, twin)))
        sides = (Component(own.output, operator, 0.0) for operator in ("Greater", "Less"))
        return self._with(index, ("union", either), own, *sides)

    def _with(self, index: int, subtree: Tree, *added: Component) -> System:
        def grafted(tree: Tree) -> Tree:
            if not isinstance(tree, int):
                return tree[0], tuple(map(grafted, tree[1]))
            return subtree if tree == index else tree

        return replace(self, components=(*self.components, *added), tree=grafted(self.tree))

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

    def has_seen(self, Y: Array, side: float) -> bool:
        """Tell whether enough components were seen to fail (side 1) or to hold (side −1) for the system to."""
        extremes = side * np.nan_to_num(side * self.margins(Y), nan=1.0).min(axis=0, initial=1.0, keepdims=True)
        return bool(side * self.combine(extremes)[0] < 0)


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
