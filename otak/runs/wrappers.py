"""The classes of OpenTURNS whose working otak knows in full. Any other is a black box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import openturns as ot

from otak._arguments import class_name
from otak.runs.saved_form import SavedForm

EXTERNAL = "external_simulator"  # starts the output names of the placeholder for a simulator outside Python
DECLARED = "otak simulator, under Python formulas: "  # starts the name of what a declared formula is applied to
MAX_OUTPUTS = 10_000  # of a simulator under a formula

LINEAR_READERS = {"KarhunenLoeveProjection", "VertexFieldToPointFunction"}
# These apply a function at each vertex of a field: to its value, or to the vertex's coordinates and then the value.
OF_VALUES, OF_VERTICES = {"ValueFunction"}, {"VertexValueFunction", "TrendTransform", "InverseTrendTransform"}
_ARITHMETIC = {
    f"{kind}Evaluation" for kind in ("Symbolic", "Linear", "Quadratic", "Identity", "Translation", "Constant")
}
# These have no getters, so only their saved form shows what is inside.
_SEALED = {"ProductEvaluation", "IndicatorEvaluation"}
_SUMS = {
    "LinearCombinationEvaluation": ot.LinearCombinationFunction,
    "DualLinearCombinationEvaluation": ot.DualLinearCombinationFunction,
}
_TRANSPARENT = {f"{kind}Evaluation" for kind in ("Composed", "Marginal", "Aggregated", "Parametric", "Memoize")}

# The getters of each kind of composition, in the order of application. Those of another variant give a blank.
_STAGES = {
    "ComposedEvaluation": ("getRightEvaluation", "getLeftEvaluation"),
    "PointToPointEvaluation": (
        "getRightFunction",
        "getLeftFunction",
        "getPointToFieldFunction",
        "getFieldToPointFunction",
    ),
    "PointToFieldConnection": ("getFunction", "getPointToFieldFunction", "getFieldFunction"),
    "FieldToPointConnection": ("getFieldFunction", "getFieldToPointFunction", "getFunction"),
    "FieldToFieldConnection": (
        "getRightFieldFunction",
        "getLeftFieldFunction",
        "getFieldToPointFunction",
        "getPointToFieldFunction",
    ),
}
_BLANKS = {"NoEvaluation", *(f"{kind}FunctionImplementation" for kind in ("PointToField", "FieldToPoint", "Field"))}


@dataclass(frozen=True, eq=False)
class Composition:
    """Applies its ``parts`` in turn."""

    parts: Sequence[Part]


@dataclass(frozen=True, eq=False)
class Selection:
    """Keeps these ``outputs`` of its one part."""

    parts: Sequence[Part]
    outputs: Sequence[int]


@dataclass(frozen=True, eq=False)
class Parametric:
    """Gives its one part the arguments at ``positions``, and the ``parameters`` at theirs."""

    parts: Sequence[Part]
    positions: Sequence[int]
    parameters: dict[int, float]


@dataclass(frozen=True, eq=False)
class Combination:
    """Applies all its ``parts`` to the same arguments.

    ``rebuild`` makes the same sum or product of other functions. Without it, the outputs stand side by side.
    """

    parts: Sequence[Part]
    rebuild: Callable[[list[ot.Function]], ot.Function] | None = None


@dataclass(frozen=True, eq=False)
class Cache:
    """Remembers what its one part gave."""

    parts: Sequence[Part]


Wrapper: TypeAlias = Composition | Selection | Parametric | Combination | Cache


class Part:
    """An evaluation, or a function from or to fields. OpenTURNS copies it at each look inside, so looks are cached."""

    def __init__(self, value: Any) -> None:
        self.value = value.getEvaluation() if isinstance(value, ot.Function | ot.FunctionImplementation) else value

    @cached_property
    def inner(self) -> Any:
        return self.value.getImplementation()

    @cached_property
    def kind(self) -> str:
        return class_name(self.inner if hasattr(self.inner, "getClassName") else self.value)

    @cached_property
    def wrapper(self) -> Wrapper | None:
        """How it is made of other parts; None if it is not, or not in a way that is known here."""
        kind, inner = self.kind, self.inner
        if kind in _STAGES:
            stages = [Part(getattr(inner, getter)()) for getter in _STAGES[kind]]
            return Composition([stage for stage in stages if stage.kind not in _BLANKS])
        if kind == "MarginalEvaluation":
            pointer = inner.getEvaluation()  # it must outlive what it points to
            return Selection([Part(ot.Function(pointer.get()))], list(inner.getIndices()))
        if kind in ("ParametricEvaluation", "ParametricPointToFieldFunction"):
            parameters = dict(zip(inner.getParametersPositions(), inner.getParameter(), strict=True))
            return Parametric([Part(inner.getFunction())], list(inner.getInputPositions()), parameters)
        if kind == "AggregatedEvaluation":
            return Combination([Part(term) for term in inner.getFunctionsCollection()])
        if kind in _SUMS:
            terms, coefficients = inner.getFunctionsCollection(), inner.getCoefficients()
            return Combination([Part(term) for term in terms], lambda others: _SUMS[kind](others, coefficients))
        if kind == "ProductEvaluation":
            factors = SavedForm(self.value).parts(ot.Evaluation)
            return Combination([Part(factor) for factor in factors], lambda others: others[0] * others[1])
        if kind == "MemoizeEvaluation":
            return Cache([Part(inner.getEvaluation())])
        if kind == "MemoizePointToFieldFunction":
            return Cache([Part(inner.getFunction())])
        return None

    @cached_property
    def is_cheap(self) -> bool:
        """Whether it is native arithmetic alone, with no simulator inside."""
        if self.is_declared or self.is_external:
            return False
        if isinstance(self.value, ot.FieldToPointFunction | ot.FieldFunction):
            return self._is_cheap_on_fields
        if self.kind in _SEALED:
            form, known = SavedForm(self.value), {*_ARITHMETIC, *_SEALED, *_SUMS, *_TRANSPARENT}
            inside = {name for name in form.class_names if name.endswith("Evaluation")}
            return inside <= known and not form.python_objects and not self.holds_external
        if (self.kind in _TRANSPARENT or self.kind in _SUMS) and self.wrapper is not None:
            return all(part.is_cheap for part in self.wrapper.parts)
        return self.kind in _ARITHMETIC

    @property
    def _is_cheap_on_fields(self) -> bool:
        """A field with too many values to learn stays inside the simulator, and so does what reads it."""
        if self.value.getInputMesh().getVerticesNumber() * self.value.getInputDimension() > MAX_OUTPUTS:
            return False
        if self.kind in OF_VALUES | OF_VERTICES:
            return Part(self.inner.getFunction()).is_cheap
        if isinstance(self.wrapper, Composition):
            return all(part.is_cheap for part in self.wrapper.parts)
        return self.kind in LINEAR_READERS

    @property
    def is_declared(self) -> bool:
        """Whether it is the simulator of a `DerivedOutput`, with the inputs beside it if those are needed."""
        return str(self.value.getName()).startswith(DECLARED)

    @cached_property
    def is_external(self) -> bool:
        """Whether it is the placeholder of an `ExternalOutput`."""
        core = self.uncached
        is_cached_formula = core is not self and core.kind == "SymbolicEvaluation"
        return is_cached_formula and bool(core.inner.getOutputVariablesNames()[0].startswith(EXTERNAL))

    @property
    def gives_field(self) -> bool:
        return isinstance(self.value, ot.PointToFieldFunction | ot.FieldFunction)

    @property
    def holds_external(self) -> bool:
        return EXTERNAL in repr(self.value)

    @property
    def uncached(self) -> Part:
        """The part inside any caches."""
        if self.kind.startswith("Memoize") and isinstance(self.wrapper, Cache):
            return self.wrapper.parts[0].uncached
        return self
