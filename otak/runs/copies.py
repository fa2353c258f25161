"""Telling copies of one function from functions that only look alike. OpenTURNS copies freely, Python code included."""

from __future__ import annotations

import io
import pickle
from collections.abc import Hashable
from types import FunctionType, ModuleType
from typing import Any

import openturns as ot

from otak._arguments import class_name
from otak.runs import programs
from otak.runs.black_box import python_object
from otak.runs.saved_form import SavedForm


def content(value: Any) -> Hashable:
    """Return what is equal for copies of an OpenTURNS object, and for nothing else. In doubt, it equals nothing."""
    try:
        # Saving takes milliseconds, and a system can have thousands of these two kinds.
        if (code := python_object(value)) is not None:
            return tuple(value.getParameter()), _state(code)
        if class_name(value) == "SymbolicEvaluation":
            inner = value.getImplementation()
            outputs = tuple(inner.getOutputVariablesNames())
            return tuple(inner.getInputVariablesNames()), outputs, programs.canonical(outputs, inner.getFormulas())
        form = SavedForm(value)
        return tuple(form.words()), tuple(map(_state, form.python_objects))
    except (RuntimeError, TypeError):  # OpenTURNS cannot save it
        return object()


def _state(code: Any) -> Hashable:
    """Describe the user's object by all its attributes, even those that it leaves out of its pickles."""
    slots = {name: getattr(code, name, None) for name in getattr(code, "__slots__", ())}
    return id(type(code)), tuple((name, _value(value)) for name, value in {**vars(code), **slots}.items())


def _value(value: Any) -> bytes | int:
    try:
        _StatePickler(stream := io.BytesIO()).dump(value)
    except Exception:  # what does not pickle, such as a handle on a solver, is the same only as itself
        return id(value)
    return stream.getvalue()


class _StatePickler(pickle.Pickler):
    """Writes the same for two deep copies: these share their functions and classes, and hold the rest by value."""

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, FunctionType | ModuleType | type):
            return str(id(value))
        if isinstance(value, str):
            return repr(value)  # or it would matter which equal strings are one object
        if isinstance(value, ot.Object):
            found = content(value)
            if type(found) is object:
                raise pickle.PicklingError("This OpenTURNS object cannot be compared.")
            return repr(found)
        return None
