"""Telling one model from another, so that a checkpoint is resumed by its own alone.

Native code is known by what it computes. Python code may be mended between two starts, and is not compared.
"""

from __future__ import annotations

import hashlib
import pickle
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, holds_python
from otak.runs.black_box import as_function, whole_model
from otak.runs.formula import is_cheap, stages
from otak.runs.ledger import CALLED, Ledger
from otak.runs.models import Model, OpenTURNSModel, PythonModel, evaluate

PROBES = 256
_COSTLY_PROBES = 8


def fingerprint(model: Model, probes: Array) -> tuple[Any, ...]:
    """Return what the model's native parts compute; ``probes`` are physical points."""
    if not isinstance(model, OpenTURNSModel):
        return (str(getattr(model, "name", None)),)
    formulas = [
        (
            hashlib.sha256(repr((one.outputs, one.index)).encode()).hexdigest()[:8],
            *(_parts(one.post) if one.post else ()),
        )
        for one in model.readings
    ]
    return _parts(model.function, probes, sorted({k for one in model.readings for k in one.outputs})[:20]), tuple(
        formulas
    )


def _parts(function: ot.Function, probes: Array | None = None, columns: Sequence[int] | None = None) -> tuple[Any, ...]:
    if not holds_python(function):
        values = _values(function, probes)
        return (values[:, list(columns or range(min(20, values.shape[1])))],)
    inner = function.getEvaluation().getImplementation()
    if len(chain := stages(function)) > 1:
        return tuple(_parts(stage, probes if stage is chain[-1] else None) for stage in chain)
    if isinstance(inner, ot.MemoizeEvaluation):
        return _parts(as_function(inner.getEvaluation()), probes)
    if isinstance(inner, ot.MarginalEvaluation):
        whole, outputs = whole_model(function)
        return tuple(outputs), _parts(whole, probes)
    if isinstance(inner, ot.ParametricEvaluation):
        return tuple(inner.getParametersPositions()), np.array(inner.getParameter()), _parts(inner.getFunction())
    if hasattr(inner, "getFunctionsCollection"):
        coefficients = np.array(inner.getCoefficients() if hasattr(inner, "getCoefficients") else [])
        return coefficients, *(_parts(ot.Function(one), probes) for one in inner.getFunctionsCollection())
    # Python code, or a combination that OpenTURNS does not open: its formulas are all that shows.
    return function.getInputDimension(), tuple(re.findall(r"formulas=\[.*?\](?= |$)", repr(function.getEvaluation())))


def _values(function: ot.Function, probes: Array | None) -> Array:
    """Evaluate a copy, so that no count or cache of the user's changes. Without probes, take any order of magnitude."""
    if probes is None:
        rng = np.random.RandomState(0)  # a stream that never changes
        probes = rng.normal(0.5, 1, (PROBES // 4, function.getInputDimension())) * 10 ** rng.uniform(
            -6, 10, (PROBES // 4, 1)
        )
    copy = ot.Function(pickle.loads(pickle.dumps(function)))
    return evaluate(copy, probes[: None if is_cheap(function) or "Memoize" in repr(function) else _COSTLY_PROBES])


def is_same(ours: Any, theirs: Any) -> bool:
    """Compare fingerprints, up to the rounding of another machine."""
    if isinstance(ours, np.ndarray):
        finite = (
            np.abs(ours[np.isfinite(ours)] - np.median(ours[np.isfinite(ours)])) if np.isfinite(ours).any() else [0]
        )
        tolerance = 1e-12 * float(np.quantile(finite, 0.1))
        return np.shape(theirs) == ours.shape and np.allclose(ours, theirs, 1e-11, tolerance, equal_nan=True)
    if isinstance(ours, tuple):
        return isinstance(theirs, tuple) and len(ours) == len(theirs) and all(map(is_same, ours, theirs))
    return type(ours) is type(theirs) and bool(ours == theirs)


def is_on_trust(model: Model) -> bool:
    return not isinstance(model, OpenTURNSModel) or holds_python(model.function)


def suits_format_1(models: Sequence[Model], signatures: Sequence[str], ledger: Ledger) -> bool:
    """Format 1 kept a digest of how a model prints. A native one is held against the saved runs instead."""
    if len(models) == len(signatures) and any(map(is_on_trust, models)):
        return all(
            signature in _signatures(model) if is_on_trust(model) else _gives(model, ledger, index)
            for index, (model, signature) in enumerate(zip(models, signatures, strict=True))
        )
    return all(not is_on_trust(model) and _gives(model, ledger, index) for index, model in enumerate(models))


def _gives(model: Model, ledger: Ledger, index: int) -> bool:
    columns = ledger.owner == index
    rows = (ledger.status[:, index] == CALLED) & ledger.usable[:, columns].all(axis=1)
    if not rows.any():
        return True
    saved, found = ledger.Y[np.ix_(rows, columns)], pickle.loads(pickle.dumps(model))(ledger.X[rows])
    return np.allclose(found[:, : columns.sum()], saved, 1e-9, 1e-6 * saved.std(axis=0).max())


def _signatures(model: Model) -> list[str]:
    if isinstance(model, PythonModel):
        return [str(model.name)]
    assert isinstance(model, OpenTURNSModel)
    readings = [(one.outputs, one.index, one.post and _digest(one.post)) for one in model.readings]
    whole = [f"{_digest(model.as_written)} {[((0,), 0, None)]}"] if model.as_written else []
    return [f"{_digest(model.function)} {readings}", *whole]


def _digest(function: ot.Function) -> str:
    text = repr(function.getEvaluation())
    kinds = [kind for kind in re.findall(r"class=(\w+)Evaluation", text) if kind not in ("Python", "Marginal")]
    contents = re.findall(r"(?:formulas|values|data)=(\[\S.*?\])(?= |$|\))", text.replace("values=[]", ""))
    return hashlib.sha256(repr((kinds, contents, list(function.getParameter()))).encode()).hexdigest()
