"""What can be learnt of an ``ot.Function`` without calling it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import openturns as ot

from otak._arguments import Array, class_name, holds_python
from otak.runs.programs import is_program
from otak.runs.saved_form import SavedForm
from otak.runs.wrappers import Cache, Composition, Parametric, Part, Selection

PYTHON_FUNCTIONS = (
    ot.OpenTURNSPythonFunction,
    ot.OpenTURNSPythonPointToFieldFunction,
    ot.OpenTURNSPythonFieldToPointFunction,
    ot.OpenTURNSPythonFieldFunction,
)


def is_pointwise(function: ot.Function) -> bool:
    """Tell whether the function is Python code that runs a sample one point after the other."""
    if not holds_python(function):
        return False
    codes = [one for one in SavedForm(function.getEvaluation()).python_objects if isinstance(one, PYTHON_FUNCTIONS)]
    return bool(codes) and not any(map(_takes_samples, codes))


def _takes_samples(code: Any) -> bool:
    if not isinstance(code, ot.OpenTURNSPythonFunction):
        return False
    default = ot.OpenTURNSPythonFunction._exec_sample  # noqa: SLF001 (OpenTURNS' documented hook)
    return getattr(code._exec_sample, "__func__", None) is not default  # noqa: SLF001


def as_function(evaluation: ot.Evaluation) -> ot.Function:
    return ot.Function(ot.FunctionImplementation(evaluation))


def identity(dimension: int, names: Sequence[str] = ()) -> ot.Function:
    """Return the identity. ``ot.IdentityFunction`` holds a square matrix, which a long field has no room for."""
    evaluation = ot.TranslationEvaluation(ot.Point(dimension))
    evaluation.setOutputDescription(list(names) or ot.Description.BuildDefault(dimension, "y"))
    return ot.Function(evaluation)


def unchecked(function: ot.Function) -> ot.Evaluation:
    """Return the same function, but with NaN or an infinity where a symbolic formula inside would raise."""
    return _unchecked(Part(function)).getEvaluation()


def _unchecked(part: Part) -> ot.Function:
    if part.kind == "SymbolicEvaluation":
        # It is built anew: a parser that has been used, once changed, answers every sample with its last point.
        inputs, outputs = part.inner.getInputVariablesNames(), part.inner.getOutputVariablesNames()
        formulas = list(part.inner.getFormulas())
        fresh = ot.SymbolicEvaluation(inputs, outputs, formulas[0] if is_program(outputs, formulas) else formulas)
        fresh.setCheckOutput(False)
        return ot.Function(fresh)
    wrapper = part.wrapper
    if wrapper is None or isinstance(wrapper, Cache) or part.kind == "PointToPointEvaluation":
        return as_function(part.value)
    inside = [_unchecked(one) for one in wrapper.parts]
    if isinstance(wrapper, Composition):
        return ot.Function(ot.ComposedFunction(inside[1], inside[0]))
    if isinstance(wrapper, Selection):
        choice = identity(inside[0].getOutputDimension()).getMarginal(wrapper.outputs)
        return ot.Function(ot.ComposedFunction(choice, inside[0]))
    if isinstance(wrapper, Parametric):
        return ot.ParametricFunction(inside[0], list(wrapper.parameters), list(wrapper.parameters.values()))
    return ot.Function(wrapper.rebuild(inside) if wrapper.rebuild else ot.AggregatedFunction(inside))


def python_code(function: ot.Function) -> Callable[[Array], Any] | None:
    """Return the code of a plain Python function, for arrays: OpenTURNS would convert them one float at a time."""
    if (code := python_object(function.getEvaluation())) is None:
        return None
    run, takes_samples = code._exec_sample, _takes_samples(code)  # noqa: SLF001
    return lambda table: run(table.copy() if takes_samples else table.tolist())


def python_object(evaluation: Any) -> Any:
    """Return the object behind the evaluation of a plain Python function; None for anything else.

    OpenTURNS has no getter for it, but asks it for its dimension. Watching that call is far quicker than saving it.
    """
    if class_name(evaluation) != "PythonEvaluation":
        return None
    callers: list[Any] = []

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call" and isinstance(caller := frame.f_locals.get("self"), ot.OpenTURNSPythonFunction):
            callers.append(caller)

    profiler = sys.getprofile()
    if profiler is None or callable(profiler):  # one written in C could not be put back
        sys.setprofile(watch)
        try:
            evaluation.getInputDimension()
        finally:
            sys.setprofile(profiler)
    return (callers or SavedForm(evaluation).python_objects)[0]
