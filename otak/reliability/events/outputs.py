"""Random vectors that tell otak where a simulator runs, and what is cheap."""

from __future__ import annotations

import re
from typing import Any

import openturns as ot

from otak._arguments import as_count, as_distribution, holds_python
from otak.runs import fields, former
from otak.runs.signals import python_handles_interrupts
from otak.runs.wrappers import DECLARED, EXTERNAL, Part

_VECTORS = (ot.RandomVector, ot.RandomVectorImplementation)
_FUNCTIONS = (ot.Function, ot.FunctionImplementation, ot.OpenTURNSPythonFunction)
_TO_FIELDS = (ot.PointToFieldFunction, ot.PointToFieldFunctionImplementation, ot.OpenTURNSPythonPointToFieldFunction)
_FROM_FIELDS = (ot.FieldToPointFunction, ot.FieldToPointFunctionImplementation, ot.OpenTURNSPythonFieldToPointFunction)


def ExternalOutput(distribution: Any, dimension: int = 1) -> ot.CompositeRandomVector:
    """Stand for the output of a simulator that runs outside Python, for ``ask()`` and ``tell()``.

    Parameters
    ----------
    distribution : ot.Distribution or list of marginals
        The inputs.
    dimension : int
        The number of outputs.

    Returns
    -------
    ot.CompositeRandomVector
        Build events on it, or on its marginals, as usual. Its function is a placeholder that is never called.
    """
    law = as_distribution(distribution)
    outputs = [f"{EXTERNAL}{k}" for k in range(as_count(dimension, "dimension"))]
    program = "; ".join(f"{name} := 0/0" for name in outputs)
    placeholder = ot.SymbolicFunction([f"x{k}" for k in range(law.getDimension())], outputs, program)
    # Wrapped, its marginals still show that they come from one call.
    return ot.CompositeRandomVector(ot.MemoizeFunction(placeholder), ot.RandomVector(law))


def DerivedOutput(formula: Any, outputs: Any, inputs: Any = None) -> ot.RandomVector:
    """Apply a cheap formula to a simulator's outputs, so that otak learns those and not the formula's value.

    Write ``DerivedOutput(formula, simulator, inputs)``, or ``DerivedOutput(formula, outputs)``. A native formula
    around a simulator needs no such declaration.

    Parameters
    ----------
    formula : ot.Function or ot.FieldToPointFunction
        It takes the k outputs, or the k outputs followed by the simulator's d inputs. It is called on millions of
        points, so give Python code as ``func_sample``. The k outputs of a field are its values, vertex by vertex.
    outputs : ot.Function, ot.PointToFieldFunction or ot.RandomVector
        The simulator. Without ``inputs``: ``ot.CompositeRandomVector(simulator, inputs)``, or an
        :func:`ExternalOutput`.
    inputs : ot.RandomVector, optional
        The simulator's inputs, which may be a function of other random variables.

    Returns
    -------
    ot.RandomVector
        An ordinary one, on which any OpenTURNS algorithm works.
    """
    formula = _as_formula(formula)
    simulator, antecedent = _taken_apart(outputs) if inputs is None else _checked(outputs, inputs)
    k, d = simulator.getOutputDimension(), simulator.getInputDimension()
    if formula.getInputDimension() not in (k, k + d):
        raise ValueError(
            f"The formula has input dimension {formula.getInputDimension()}: it must take the {k} outputs, "
            f"or those followed by the {d} inputs."
            + " For inputs that are a function of others, write DerivedOutput(formula, simulator, inputs)."
            * (inputs is None)
        )
    takes_inputs = formula.getInputDimension() > k
    if takes_inputs and inputs is None and _has_inner_inputs(simulator):
        raise ValueError(
            "The outputs come from a composition of functions, so it is unclear which inputs the formula takes: "
            "write DerivedOutput(formula, simulator, inputs)."
        )
    _check_runs(formula)
    marked = ot.AggregatedEvaluation([simulator, ot.IdentityFunction(d)] if takes_inputs else [simulator])
    # Formats 1 to 6 found the formula by the number of its stages in Python.
    marked.setName(f"{DECLARED}{sum(map(holds_python, former.stages(formula)))}")
    whole = ot.ComposedFunction(formula, ot.Function(marked))
    return ot.RandomVector(ot.CompositeRandomVector(whole, antecedent))


def _as_formula(formula: Any) -> ot.Function:
    if isinstance(formula, _FUNCTIONS):
        return ot.Function(formula)
    if isinstance(formula, _FROM_FIELDS):
        return fields.as_formula(ot.FieldToPointFunction(formula))
    raise TypeError(
        f"The formula must be an ot.Function, such as an ot.PythonFunction, or an ot.FieldToPointFunction; "
        f"got {formula!r}."
    )


def _taken_apart(outputs: Any) -> tuple[ot.Function, ot.RandomVector]:
    """Return the simulator and the inputs of the two-argument form."""
    if not isinstance(outputs, _VECTORS) or not outputs.isComposite() or outputs.isEvent():
        raise TypeError(
            "The outputs must be ot.CompositeRandomVector(simulator, inputs), or an ExternalOutput. "
            "A simulator needs its inputs: DerivedOutput(formula, simulator, inputs)."
        )
    return outputs.getFunction(), outputs.getAntecedent()


def _checked(simulator: Any, inputs: Any) -> tuple[ot.Function, ot.RandomVector]:
    """Return the simulator and the inputs of the three-argument form."""
    if not isinstance(simulator, (*_FUNCTIONS, *_TO_FIELDS)):
        raise TypeError(f"The simulator must be an ot.Function or an ot.PointToFieldFunction; got {simulator!r}.")
    if not isinstance(inputs, _VECTORS) or inputs.isEvent():
        raise TypeError(f"The inputs must be a random vector, such as ot.RandomVector(distribution); got {inputs!r}.")
    is_field = isinstance(simulator, _TO_FIELDS)
    function = fields.on_points(ot.PointToFieldFunction(simulator)) if is_field else ot.Function(simulator)
    if function.getInputDimension() != inputs.getDimension():
        raise ValueError(
            f"The simulator takes {function.getInputDimension()} inputs, but the random vector has dimension "
            f"{inputs.getDimension()}: give it one component for each."
        )
    return function, ot.RandomVector(inputs)


def _has_inner_inputs(function: ot.Function) -> bool:
    """Tell whether the simulator may be a later stage of ``function``, with as many inputs as the whole has.

    OpenTURNS merges a composite vector with the one beneath it, and keeps no trace of which was which.
    """
    stages = _stages(Part(function))
    last = max((rank for rank, stage in enumerate(stages) if not stage.is_cheap), default=len(stages) - 1)
    return any(stage.value.getInputDimension() == function.getInputDimension() for stage in stages[1 : last + 1])


def _stages(part: Part) -> list[Part]:
    """Return the functions that are applied in turn, whichever of their outputs are kept."""
    if part.kind in ("ComposedEvaluation", "MarginalEvaluation") and part.wrapper is not None:
        return [stage for inner in part.wrapper.parts for stage in _stages(inner)]
    return [part]


def _check_runs(formula: ot.Function) -> None:
    """Refuse a formula with a slip in its code. Other errors may only mean that these values do not suit it."""
    for value in (1.0, 0.0, 1e3):
        try:
            with python_handles_interrupts():
                formula(ot.Sample(2, [value] * formula.getInputDimension()))
            return
        except Exception as error:  # OpenTURNS wraps what the code raises, or from 1.28 on does not
            cause = f"{type(error).__name__}: {error}"
            if not re.search(r"(Index|Name|Attribute)Error|incorrect (size|dimension)", cause):
                return
    raise ValueError(f"The formula fails whatever the outputs are: mend it. {cause}")
