"""Points and runs that the user brings."""

from __future__ import annotations

from typing import Any

import numpy as np

from otak._arguments import Array, as_table, check_same_length, column_names
from otak.inputs.space import InputSpace
from otak.kriging.model import MAX_DESIGN_SIZE
from otak.learning.run import Run
from otak.runs.ledger import CALLED, GIVEN, UNASKED


def as_points(space: InputSpace, X: Any, name: str) -> Array:
    """Read a table of inputs."""
    points = as_table(X, name, space.dimension)
    if len(points) > MAX_DESIGN_SIZE:
        raise ValueError(f"{name} has {len(points)} points, past the limit of {MAX_DESIGN_SIZE}: thin it.")
    columns = column_names(X, space.dimension, "")
    if sorted(columns) == sorted(space.names) and len(set(columns)) == len(columns):
        points = points[:, [columns.index(name) for name in space.names]]
    return points


def as_points_to_run(space: InputSpace, X: Any, name: str) -> Array:
    """Read a table of inputs that the model will be called at."""
    points = as_points(space, X, name)
    if (outside := space.outside_support(points)).any():
        raise ValueError(
            f"Row {int(outside.argmax())} of {name} lies outside the support of the inputs: mend or remove it."
        )
    return points


def as_runs(run: Run, X: Any, Y: Any) -> tuple[Array, Array]:
    """Read tables of inputs and outputs."""
    points = as_points(run.space, X, "X")
    outputs = as_table(Y, "Y", len(run.ledger.owner), finite=False)
    check_same_length(points, outputs)
    return points, outputs


def set_initial_design(run: Run, points: Array, outputs: Array | None) -> None:
    """Put the user's design in the ledger. Before the run has begun it replaces an earlier one; real calls stay."""
    ledger, scales = run.ledger, run.space.scales
    if run.progress is None:
        ledger.keep((ledger.status == CALLED).any(axis=1))
    elif outputs is not None:
        _check_not_contradicted(run, points, outputs)
    for index, x in enumerate(points):
        if outputs is None:
            ledger.request(x, scales)
        else:
            known = np.bincount(ledger.owner, ~np.isnan(outputs[index])) > 0
            ledger.include(x, outputs[index], np.where(known | ~known.any(), GIVEN, UNASKED), scales)
    run.initial_rows = sorted({row for x in points if (row := ledger.find(x, scales)) is not None})
    run.stop_reason = None


def _check_not_contradicted(run: Run, points: Array, outputs: Array) -> None:
    """Refuse other outputs for an initial design that the run has learnt from already."""
    ledger = run.ledger
    for x, y in zip(points, outputs, strict=True):
        row = ledger.find(x, run.space.scales)
        twins = [] if row is None else ledger.Y[(ledger.X[row] == ledger.X).all(axis=1) & ledger.usable.all(axis=1)]
        if len(twins) and not np.isclose(twins, y, rtol=1e-9, atol=0).all(axis=1).any():
            raise ValueError(
                f"The run under way holds another output at {x.tolist()}: start a new algorithm, and a new "
                "checkpoint, from the corrected design."
            )
