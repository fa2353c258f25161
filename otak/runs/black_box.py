"""What can be learnt of an ``ot.Function`` without calling it."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import openturns as ot

from otak._arguments import Array, class_name


def whole_model(function: ot.Function) -> tuple[ot.Function, list[int]]:
    """Undo ``getMarginal``: return the function that really runs, and which of its outputs are meant."""
    inner = function.getEvaluation().getImplementation()
    if isinstance(inner, ot.MarginalEvaluation):
        pointer = inner.getEvaluation()
        whole, outputs = whole_model(ot.Function(pointer.get()))
        return whole, [outputs[i] for i in inner.getIndices()]
    if isinstance(inner, ot.ComposedEvaluation):
        left, outputs = whole_model(as_function(inner.getLeftEvaluation()))
        if outputs != list(range(left.getOutputDimension())):
            return ot.ComposedFunction(left, as_function(inner.getRightEvaluation())), outputs
    return function, list(range(function.getOutputDimension()))


def is_same_model(first: ot.Function, second: ot.Function) -> bool:
    """Tell whether two functions are copies of one. In doubt they are not, which only costs calls."""
    if first.getEvaluation().getId() == second.getEvaluation().getId():
        return True
    text = repr(first.getEvaluation())
    if text != repr(second.getEvaluation()) or list(first.getParameter()) != list(second.getParameter()):
        return False
    ours, theirs = _python_parts(first), _python_parts(second)
    if not len(ours) == len(theirs) == text.count("class=PythonEvaluation"):
        return False
    return all(_same_code(a, b) for a, b in zip(ours, theirs, strict=True))


def is_pointwise(function: ot.Function) -> bool:
    """Tell whether the function is Python code that runs a sample one point after the other."""
    parts = _python_parts(function)
    default = ot.OpenTURNSPythonFunction._exec_sample  # noqa: SLF001 (OpenTURNS' documented hook)
    return bool(parts) and all(getattr(part._exec_sample, "__func__", None) is default for part in parts)  # noqa: SLF001


def as_function(evaluation: ot.Evaluation) -> ot.Function:
    return ot.Function(ot.FunctionImplementation(evaluation))


def unchecked(function: ot.Function) -> ot.Evaluation:
    """Return a copy that gives NaN or an infinity where the function raises, unless a part deeper down does."""
    if isinstance(function.getEvaluation().getImplementation(), ot.SymbolicEvaluation):
        # A plain copy of a parser that has been used answers every sample with its last point (OpenTURNS 1.27).
        function = pickle.loads(pickle.dumps(function))
    evaluation = ot.Evaluation(function.getEvaluation())
    evaluation.setCheckOutput(False)
    return evaluation


def python_code(function: ot.Function) -> Callable[[Array], Any] | None:
    """Return the code of a plain Python function, for arrays: OpenTURNS would convert them one float at a time."""
    if class_name(function.getEvaluation()) != "PythonEvaluation" or len(parts := _python_parts(function)) != 1:
        return None
    code, as_lists = parts[0]._exec_sample, is_pointwise(function)  # noqa: SLF001
    return lambda table: code(table.tolist() if as_lists else table.copy())


def _leaves(evaluation: ot.Evaluation) -> list[Any]:
    """Unwrap OpenTURNS' function wrappers."""
    inner = evaluation.getImplementation()
    if isinstance(inner, ot.ComposedEvaluation):
        return _leaves(inner.getLeftEvaluation()) + _leaves(inner.getRightEvaluation())
    if isinstance(inner, ot.MemoizeEvaluation):
        return _leaves(inner.getEvaluation())
    if isinstance(inner, ot.ParametricEvaluation):
        return _leaves(inner.getFunction().getEvaluation())
    if isinstance(inner, ot.MarginalEvaluation):
        pointer = inner.getEvaluation()
        return _leaves(ot.Function(pointer.get()).getEvaluation())
    return [evaluation]


def _python_parts(function: ot.Function) -> list[Any]:
    """Return the Python objects behind a function.

    OpenTURNS has no getter for them, but it asks them for their dimension: that call is watched.
    """
    parts: list[Any] = []

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call" and isinstance(caller := frame.f_locals.get("self"), ot.OpenTURNSPythonFunction):
            parts.append(caller)

    profiler = sys.getprofile()
    if profiler is not None and not callable(profiler):
        return []  # a profiler written in C could not be put back
    leaves = _leaves(function.getEvaluation())
    sys.setprofile(watch)
    try:
        for leaf in leaves:
            leaf.getInputDimension()
    finally:
        sys.setprofile(profiler)
    return parts


def _same_code(first: Any, second: Any) -> bool:
    """Compare two deep copies: functions survive a deep copy as they are, and the rest by value."""
    if type(first) is not type(second) or vars(first).keys() != vars(second).keys():
        return False
    return all(_same_value(value, vars(second)[name]) for name, value in vars(first).items())


def _same_value(first: Any, second: Any) -> bool:
    if first is second or isinstance(first, FunctionType):
        return first is second
    try:
        return pickle.dumps(first) == pickle.dumps(second)
    except Exception:  # pickling raises whatever the user's object raises
        return False
