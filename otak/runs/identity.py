"""Telling one model from another, so that a checkpoint is resumed by its own alone.

Native code is known by what it computes, and by the numbers written in it. Python code may be mended between two
starts, and is not compared: a fixed function stands in for it.
"""

from __future__ import annotations

import hashlib
import re
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, holds_python
from otak.runs.black_box import PYTHON_FUNCTIONS
from otak.runs.models import Model, OpenTURNSModel
from otak.runs.saved_form import SavedForm
from otak.runs.wrappers import Part

PROBES = 256
_FEW_PROBES = 16  # where a part may take time
_NUMBER = re.compile(r"(?<![\w.])-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def fingerprint(model: Model, probes: Array) -> dict[str, Any]:
    """Describe the model's native parts, without a call of the user's code; ``probes`` are physical points."""
    if not isinstance(model, OpenTURNSModel):
        return {"readings": str(getattr(model, "name", None)), "functions": ()}
    posts = list({id(one.post): one.post for one in model.readings if one.post is not None}.values())
    readings = [(one.outputs, one.index, one.with_inputs, one.post is None) for one in model.readings]
    formulas = [_described(post, any_magnitudes(post.getInputDimension())) for post in posts]
    return {"readings": _digest(readings), "functions": (_described(model.function, probes), *formulas)}


def is_same_model(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    """Compare two fingerprints."""
    if ours["readings"] != theirs["readings"] or len(ours["functions"]) != len(theirs["functions"]):
        return False
    return all(map(_is_same_function, ours["functions"], theirs["functions"]))


def _is_same_function(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    """Probes can miss a number that only acts in a tail or at a step, so compare those of the same spelling too."""
    if ours["spelling"] == theirs["spelling"] and ours["numbers"] != theirs["numbers"]:
        return False
    values, others = ours["values"], theirs["values"]
    return values.shape == others.shape and np.allclose(values, others, rtol=1e-9, atol=0)


def _described(function: ot.Function, probes: Array) -> dict[str, Any]:
    form = SavedForm(function.getEvaluation())
    text = "\n".join(form.words())
    # A copy leaves the user's counts and caches as they are.
    copy = form.copy(ot.Evaluation, [_stand_in(one) for one in form.python_objects])
    if not Part(function).is_cheap:
        probes = probes[:: len(probes) // _FEW_PROBES]
    return {
        "spelling": _digest(_NUMBER.sub("#", text)),
        "numbers": _digest([f"{float(number):.12g}" for number in _NUMBER.findall(text)]),
        "values": _summary(_values(copy, probes)),
    }


def any_magnitudes(dimension: int) -> Array:
    """Return probes for a formula, whose arguments may have any order of magnitude."""
    rng = np.random.RandomState(0)  # a stream that never changes
    return rng.normal(0.5, 1, (PROBES // 4, dimension)) * 10 ** rng.uniform(-6, 10, (PROBES // 4, 1))


def _values(evaluation: ot.Evaluation, probes: Array) -> Array:
    """Evaluate, with NaN at the points that do not suit the function."""
    try:
        return np.array(evaluation(as_sample(probes)))
    except (RuntimeError, TypeError, ValueError) as error:
        # A second call of a parser that has failed ends the process in OpenTURNS 1.27.
        if len(probes) == 1 or "parsing" in str(error):
            return np.full((len(probes), evaluation.getOutputDimension()), np.nan)
    return np.vstack([_values(evaluation, probe[None]) for probe in probes])


def _summary(values: Array) -> Array:
    """Reduce each output to its typical size, and a weighted mean in which every probe counts, however large."""
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    typical = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    bounded = np.where(np.isfinite(values), 2 + np.arctan2(values, typical), 4.0)
    return np.array([typical, np.linspace(1, 2, len(values)) @ bounded])


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _stand_in(code: Any) -> Any:
    """Return a quick function with the dimensions of the user's. A distribution in Python is its own stand-in."""
    if not isinstance(code, PYTHON_FUNCTIONS):
        return code
    takes_field = isinstance(code, ot.OpenTURNSPythonFieldToPointFunction | ot.OpenTURNSPythonFieldFunction)
    gives_field = isinstance(code, ot.OpenTURNSPythonPointToFieldFunction | ot.OpenTURNSPythonFieldFunction)
    vertices = (code.getOutputMesh().getVerticesNumber(),) if gives_field else ()
    return _StandIn(code.getInputDimension(), (*vertices, code.getOutputDimension()), takes_field)


class _StandIn(ot.OpenTURNSPythonFunction):
    """A smooth function of all its arguments, whose values have both signs and many orders of magnitude."""

    def __init__(self, dimension: int, shape: tuple[int, ...], takes_field: bool) -> None:
        super().__init__(dimension, shape[-1])
        self._shape, self._takes_field = shape, takes_field

    def __call__(self, X: Any) -> Any:
        is_sample = np.ndim(X) == 2 and not self._takes_field
        return self._exec_sample(X) if is_sample else self._exec(X)

    def _exec(self, x: Any) -> Any:
        levels = np.arcsinh(np.nan_to_num(np.ravel(x), posinf=1e30, neginf=-1e30) / 1e-12)  # whatever the units
        phase = levels @ np.sqrt(np.arange(2, 2 + len(levels))) / len(levels)
        values = np.sin(phase * np.linspace(1, 2, np.prod(self._shape)) + np.arange(np.prod(self._shape)))
        return (values * 10 ** (2 + 8 * np.sin(0.7 * phase))).reshape(self._shape).tolist()


def is_same(ours: Any, theirs: Any) -> bool:
    """Compare nested tuples of values and arrays, up to the rounding of another machine."""
    if isinstance(ours, np.ndarray):
        finite = ours[np.isfinite(ours)]
        tolerance = 1e-12 * float(np.quantile(np.abs(finite - np.median(finite)), 0.1)) if finite.size else 0.0
        return np.shape(theirs) == ours.shape and np.allclose(ours, theirs, 1e-11, tolerance, equal_nan=True)
    if isinstance(ours, tuple):
        return isinstance(theirs, tuple) and len(ours) == len(theirs) and all(map(is_same, ours, theirs))
    return type(ours) is type(theirs) and bool(ours == theirs)


def is_on_trust(model: Model) -> bool:
    return not isinstance(model, OpenTURNSModel) or holds_python(model.function)
