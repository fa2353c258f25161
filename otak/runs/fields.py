"""Functions from or to fields, as functions of points: a field is the row of its values, vertex by vertex."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from otak._arguments import Array, class_name
from otak.runs.black_box import as_function, identity
from otak.runs.saved_form import SavedForm

_READER = "otak reader of a field"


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


def reader_code(function: ot.Function) -> Callable[[Array], Any] | None:
    """Return quick code for what `as_formula` made of a reader in Python; None for any other function.

    OpenTURNS takes fifty times as long to make a field of a row as a short reader takes to read it.
    """
    if function.getEvaluation().getName() != _READER:
        return None
    connection = function.getEvaluation().getImplementation().getRightEvaluation().getImplementation()
    if class_name(reader := connection.getFieldToPointFunction()) != "PythonFieldToPointFunction":
        return None
    read = SavedForm(reader).python_objects[0]._exec  # noqa: SLF001 (OpenTURNS' documented hook)
    shape = reader.getInputMesh().getVerticesNumber(), reader.getInputDimension()
    return lambda table: [read(values) for values in table.reshape(-1, *shape).tolist()]


def as_formula(reader: ot.FieldToPointFunction) -> ot.Function:
    """Return a reader as a function of rows. It is a composition, since a connection may have no marginals."""
    function = on_points(reader)
    outputs = identity(function.getOutputDimension(), function.getOutputDescription())
    evaluation = ot.ComposedEvaluation(outputs.getEvaluation(), function.getEvaluation())
    evaluation.setName(_READER)
    return ot.Function(evaluation)


# Both are made of NumPy's functions, so that a pickle of them names no code of otak's.


def _from_row(function: Any) -> ot.PointToFieldFunction:
    mesh, dimension = function.getInputMesh(), function.getInputDimension()
    reshape = partial(np.resize, new_shape=(mesh.getVerticesNumber(), dimension))
    return ot.PythonPointToFieldFunction(mesh.getVerticesNumber() * dimension, mesh, dimension, reshape)


def _to_row(function: Any) -> ot.FieldToPointFunction:
    mesh, dimension = function.getOutputMesh(), function.getOutputDimension()
    return ot.PythonFieldToPointFunction(mesh, dimension, mesh.getVerticesNumber() * dimension, np.ravel)
