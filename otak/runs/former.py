"""How formats 1 to 6 took a function apart and described it. It serves to recognise their files, and never changes."""

from __future__ import annotations

import hashlib
import pickle
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, holds_python
from otak.runs import copies
from otak.runs.black_box import as_function
from otak.runs.identity import any_magnitudes, is_on_trust
from otak.runs.ledger import CALLED, Ledger
from otak.runs.models import Model, OpenTURNSModel, PythonModel, evaluate
from otak.runs.wrappers import DECLARED, EXTERNAL, Part

_COSTLY_PROBES = 8
_CHEAP = {
    *("Symbolic", "Linear", "Quadratic", "Identity", "Constant", "Indicator", "Product", "Marginal", "Composed"),
    *("Parametric", "Aggregated", "LinearCombination", "DualLinearCombination", ""),
}


def is_cheap(function: ot.Function) -> bool:
    """Tell whether a function is made of native arithmetic alone."""
    return set(re.findall(r"class=(\w*)Evaluation", repr(function.getEvaluation()))) <= _CHEAP


def stages(function: ot.Function) -> list[ot.Function]:
    """Undo composition: return the functions that are applied in turn, the last one first."""
    inner = function.getEvaluation().getImplementation()
    if not isinstance(inner, ot.ComposedEvaluation):
        return [function]
    return stages(as_function(inner.getLeftEvaluation())) + stages(as_function(inner.getRightEvaluation()))


@dataclass(frozen=True, eq=False)
class Split:
    """A function as ``post`` applied to the outputs of ``simulator``, then the inputs too if ``with_inputs``.

    ``is_declared`` says that the user called ``post`` cheap, or that it can be nothing else.
    """

    simulator: ot.Function
    post: ot.Function | None = None
    with_inputs: bool = False
    is_declared: bool = False


def split(function: ot.Function) -> Split:
    """Find the simulator inside a function."""
    parts = stages(function)
    in_python = [holds_python(part) for part in parts]
    for cut, part in enumerate(parts):
        name = part.getEvaluation().getName()
        if cut and name.startswith(DECLARED) and sum(in_python[:cut]) <= int(name.removeprefix(DECLARED)):
            if cut < len(parts) - 1:
                raise ValueError("Its runs were made without the function between the inputs and the DerivedOutput.")
            simulator, *inputs = part.getEvaluation().getImplementation().getFunctionsCollection()
            return Split(ot.Function(simulator), _composed(parts[:cut]), bool(inputs), True)
    if is_external := EXTERNAL in repr(parts[-1]):
        cut = len(parts) - 1
    elif any(in_python):
        cut = in_python.index(True)
    else:
        cut = [*map(is_cheap, parts[:-1]), False].index(False)
    return Split(_composed(parts[cut:]), _composed(parts[:cut]), False, is_external) if cut else Split(function)


def _composed(parts: Sequence[ot.Function]) -> ot.Function:
    return reduce(lambda inner, outer: ot.ComposedFunction(outer, inner), reversed(parts))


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
    """Tell whether two functions were taken for copies of one."""
    ours, theirs = first.getEvaluation(), second.getEvaluation()
    if ours.getId() == theirs.getId():
        return True
    if repr(ours) != repr(theirs) or _python_leaves(Part(ours)) != repr(ours).count("class=PythonEvaluation"):
        return False
    return copies.content(ours) == copies.content(theirs)


def _python_leaves(part: Part) -> int:
    kind = part.kind.removesuffix("Evaluation")
    if kind in ("Composed", "Memoize", "Parametric", "Marginal") and part.wrapper is not None:
        return sum(map(_python_leaves, part.wrapper.parts))
    return int(kind == "Python")


def as_written(model: Model) -> Model:
    """Return the model of a function that was not taken apart."""
    if isinstance(model, OpenTURNSModel) and model.as_written is not None:
        return OpenTURNSModel(model.as_written, model.readings)
    return model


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
    columns = sorted({k for one in model.readings for k in one.outputs})[:20]
    return _parts(model.function, probes, columns), tuple(formulas)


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
    probes = any_magnitudes(function.getInputDimension()) if probes is None else probes
    copy = ot.Function(pickle.loads(pickle.dumps(function)))
    return evaluate(copy, probes[: None if is_cheap(function) or "Memoize" in repr(function) else _COSTLY_PROBES])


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
