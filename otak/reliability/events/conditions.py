"""An OpenTURNS event as conditions on functions of its inputs, and the logic that joins them.

Only the classes that are named here are read. Any other is refused, since its getters may not tell all that it does.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import as_finite, class_name
from otak.reliability.events.system import Tree
from otak.runs.saved_form import SavedForm

_OPPOSITE = {"Less": "GreaterOrEqual", "LessOrEqual": "Greater", "Greater": "LessOrEqual", "GreaterOrEqual": "Less"}
_LOGIC = {"UnionEvent": "union", "IntersectionEvent": "intersection"}
_COMPOUND_DOMAINS = {
    f"Domain{kind}" for kind in ("Complement", "Union", "Intersection", "Difference", "DisjunctiveUnion")
}
_PLAIN_INPUTS = ("UsualRandomVector", "ConstantRandomVector")  # their distribution is all there is to them
_USUAL_INPUTS = "ot.CompositeRandomVector(model, ot.RandomVector(distribution))"


@dataclass(frozen=True, eq=False)
class Condition:
    """One ``output`` of a ``function`` of the inputs compares with ``threshold`` as ``operator`` says."""

    function: ot.Function
    output: int
    operator: str
    threshold: float


class EventLogic:
    """The ``conditions`` of an event on the random vector ``inputs``, and the ``tree`` over their indices."""

    def __init__(self, event: Any) -> None:
        self.conditions: list[Condition] = []
        self.tree = self._read(ot.RandomVector(event))

    def _read(self, event: ot.RandomVector) -> Tree:
        kind = class_name(event)
        if kind in _LOGIC and (branches := list(event.getImplementation().getEventCollection())):
            return _LOGIC[kind], tuple(map(self._read, branches))
        if kind not in ("ThresholdEventImplementation", "DomainEvent"):
            raise ValueError(
                f"This {kind} is not a function of a random vector with a distribution: build an ot.ThresholdEvent "
                f"or an ot.DomainEvent on {_USUAL_INPUTS}."
            )
        # OpenTURNS has composed any chain of composite vectors, and seen to it that all branches share their inputs.
        function, self.inputs = event.getFunction(), _checked_inputs(event.getAntecedent())
        self.input_names = list(function.getInputDescription())
        if kind == "DomainEvent":
            return self._read_domain(function, event.getDomain().getImplementation())
        if function.getOutputDimension() != 1:
            raise ValueError("The model has a vector output: pick one with getMarginal(i), or use a system event.")
        return self._add(function, 0, _operator(event), event.getThreshold())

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
        if kind not in _COMPOUND_DOMAINS:
            raise ValueError(
                f"A DomainEvent on a {kind} has no margin to learn: use an ot.Interval or an ot.LevelSet, "
                "or complements, unions and intersections of those."
            )
        first, *others = parts = [part.getImplementation() for part in SavedForm(domain).parts(ot.Domain)]
        if kind == "DomainComplement":
            return read(first, False)
        if kind == "DomainDifference":
            return every, (read(first), read(others[0], False))
        if kind == "DomainDisjunctiveUnion":
            odd = (states for states in product((True, False), repeat=len(parts)) if sum(states) == 1)
            return some, tuple((every, tuple(map(read, parts, states))) for states in odd)
        return some if kind == "DomainUnion" else every, tuple(map(read, parts))

    def _add(self, function: ot.Function, output: int, operator: str, threshold: float) -> int:
        self.conditions.append(Condition(function, output, operator, as_finite(threshold, "The threshold")))
        return len(self.conditions) - 1


def renumbered(tree: Tree, indices: list[int]) -> Tree:
    """Return the tree with ``indices[leaf]`` in place of each leaf."""
    if isinstance(tree, int):
        return indices[tree]
    return tree[0], tuple(renumbered(branch, indices) for branch in tree[1])


def _checked_inputs(inputs: ot.RandomVector) -> ot.RandomVector:
    kind = class_name(inputs)
    if kind == "CompoundRandomVector":
        raise ValueError(
            "The inputs are a CompoundRandomVector, whose distribution leaves out its random parameters. Use "
            "ot.RandomVector(ot.CompoundDistribution(distribution, distribution_of_the_parameters)), or make the "
            "parameters inputs of the model."
        )
    if kind not in _PLAIN_INPUTS:
        raise ValueError(
            f"The event is not a function of a random vector with a distribution, but of a {kind}, which can only be "
            f"sampled: build it on {_USUAL_INPUTS}, with a distribution fitted to a sample if need be."
        )
    return inputs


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
