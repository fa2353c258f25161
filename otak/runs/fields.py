"""Functions from or to fields, as functions of points: a field is the row of its values, vertex by vertex."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import openturns as ot
from scipy import sparse

from otak._arguments import Array, as_sample
from otak.runs.black_box import as_function, identity, unchecked
from otak.runs.saved_form import SavedForm
from otak.runs.wrappers import LINEAR_READERS, OF_VALUES, OF_VERTICES, Composition, Part

Code = Callable[[Array], Any]
_RESHAPING = "otak row as a field"


def on_points(function: Any) -> ot.Function:
    """Return an evaluation, or a function from or to fields, as an ``ot.Function``."""
    if isinstance(function, ot.Evaluation):
        return as_function(function)
    if isinstance(function, ot.FieldToPointFunction):
        return ot.Function(ot.PointToPointConnection(function, _from_row(function)))
    to_field = (
        ot.PointToFieldConnection(function, _from_row(function)) if isinstance(function, ot.FieldFunction) else function
    )
    return ot.Function(ot.PointToPointConnection(_to_row(function), to_field))


def reader_code(function: ot.Function) -> Code | None:
    """Return quick code for a function of rows that makes fields of them; None for any other function.

    OpenTURNS takes fifty times as long to make a field of a row as a short reader takes to read it.
    """
    stages = _stages(Part(function))
    if all(isinstance(stage.value, ot.Evaluation) for stage in stages):
        return None
    codes = [_code(stage) for stage in stages if stage.value.getName() != _RESHAPING]
    return lambda table: reduce(lambda rows, code: np.array(code(rows), float).reshape(len(rows), -1), codes, table)


def _stages(part: Part) -> list[Part]:
    if isinstance(part.wrapper, Composition):
        return [stage for inner in part.wrapper.parts for stage in _stages(inner)]
    return [part]


def _code(stage: Part) -> Code:
    """Return one stage as a function of a table of rows."""
    if isinstance(stage.value, ot.Evaluation | ot.PointToFieldFunction):
        return _on_table(on_points(stage.value))
    function, vertices = stage.value, np.array(stage.value.getInputMesh().getVertices())
    shape = len(vertices), function.getInputDimension()
    if stage.kind == "PythonFieldToPointFunction":
        read = SavedForm(function).python_objects[0]._exec  # noqa: SLF001 (OpenTURNS' documented hook)
        return lambda table: [read(values) for values in table.reshape(-1, *shape).tolist()]
    if stage.kind in LINEAR_READERS:
        size = math.prod(shape)
        matrix = sparse.csr_array([function(as_sample(np.eye(1, size, k).reshape(shape))) for k in range(size)])
        return lambda table: table @ matrix
    if stage.kind in OF_VALUES | OF_VERTICES:
        at_vertex = _on_table(stage.inner.getFunction())
        places = vertices if stage.kind in OF_VERTICES else vertices[:, :0]
        return lambda table: at_vertex(np.hstack([np.tile(places, (len(table), 1)), table.reshape(-1, shape[1])]))
    return _on_table(on_points(function))


def _on_table(function: ot.Function) -> Code:
    evaluation = unchecked(function)
    return lambda table: evaluation(as_sample(table))


def as_formula(reader: ot.FieldToPointFunction) -> ot.Function:
    """Return a reader as a function of rows. It is a composition, since a connection may have no marginals."""
    function = on_points(reader)
    outputs = identity(function.getOutputDimension(), function.getOutputDescription())
    return ot.Function(ot.ComposedEvaluation(outputs.getEvaluation(), function.getEvaluation()))


# Both are made of NumPy's functions, so that a pickle of them names no code of otak's.


def _from_row(function: Any) -> ot.PointToFieldFunction:
    mesh, dimension = function.getInputMesh(), function.getInputDimension()
    reshape = partial(np.resize, new_shape=(mesh.getVerticesNumber(), dimension))
    to_field = ot.PythonPointToFieldFunction(mesh.getVerticesNumber() * dimension, mesh, dimension, reshape)
    to_field.setName(_RESHAPING)
    return to_field


def _to_row(function: Any) -> ot.FieldToPointFunction:
    mesh, dimension = function.getOutputMesh(), function.getOutputDimension()
    return ot.PythonFieldToPointFunction(mesh, dimension, mesh.getVerticesNumber() * dimension, np.ravel)
