"""Points and runs that the user brings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from otak._arguments import Array, as_table, check_same_length, column_names
from otak.inputs.space import InputSpace
from otak.kriging.model import MAX_DESIGN_SIZE
from otak.learning.analysis import Analysis, Target
from otak.runs.formula import Formula
from otak.runs.ledger import CALLED, GIVEN, UNASKED


def as_points(space: InputSpace, X: Any, name: str) -> Array:
    """Read a table of inputs."""
    points = as_table(X, name, space.dimension, names=space.names)
    if len(points) > MAX_DESIGN_SIZE:
        raise ValueError(f"{name} has {len(points)} points, past the limit of {MAX_DESIGN_SIZE}: thin it.")
    return points


def as_points_to_run(space: InputSpace, X: Any, name: str) -> Array:
    """Read a table of inputs that the model will be called at."""
    points = as_points(space, X, name)
    if (outside := space.outside_support(points)).any():
        where = "the support of the inputs" + ", or the range of the given values" * (space.given is not None)
        raise ValueError(f"Row {int(outside.argmax())} of {name} lies outside {where}: mend or remove it.")
    return points


def as_runs(analysis: Analysis, target: Target, X: Any, Y: Any) -> tuple[Array, Array]:
    """Read tables of inputs and outputs, and return the points and their records for the ledger."""
    points, columns = as_points(analysis.space, X, "X"), len(analysis.ledger.owner)
    formula = target.formula
    if (
        formula is not None
        and not formula.is_identity
        and _are_the_simulators(Y, len(points), formula, target.output_names)
    ):
        outputs = as_table(Y, "Y", len(formula.names), finite=False, names=formula.names)
        check_same_length(points, outputs)
        return points, np.hstack([formula.observed(outputs, points), outputs])
    outputs = as_table(Y, "Y", columns, finite=False, names=target.output_names)
    check_same_length(points, outputs)
    return points, outputs


def _are_the_simulators(Y: Any, rows: int, formula: Formula, event_names: Sequence[str]) -> bool:
    """Tell the simulator's outputs from the event's: by their number, or if that is the same, by their names."""
    count, columns, table = len(formula.names), len(event_names), as_table(Y, "Y", finite=False)
    width = table.size if rows == 1 else table.shape[1]
    if table.size and width not in (count, columns):
        raise ValueError(f"Y has dimension {width}: give the simulator's {count} outputs, or the event's {columns}.")
    if width != columns or not table.size:
        return width == count
    names = column_names(Y, width, "")
    if sorted(names) == sorted(formula.names):
        return True
    if not formula.needs_names or (sorted(names) == sorted(event_names) and not are_default_names(names)):
        return False
    if formula.is_declared and count == columns:
        return True
    raise ValueError(
        f"Y has {width} columns, which could be the simulator's outputs or the event's. Say which, with the "
        f"description of an ot.Sample or the columns of a data frame: {list(formula.names)} for the simulator's, "
        f"or {list(event_names)} for the event's."
    )


def are_default_names(names: Sequence[str]) -> bool:
    """Tell whether these are the names that OpenTURNS gives the outputs of any function, and so say nothing."""
    return all(re.fullmatch(r"y\d+", name) for name in names)


def set_initial_design(analysis: Analysis, points: Array, outputs: Array | None) -> None:
    """Put the user's design in the ledger. Before learning begins it replaces an earlier one; real calls stay."""
    ledger, scales = analysis.ledger, analysis.space.scales
    if analysis.progress is None:
        ledger.keep((ledger.status == CALLED).any(axis=1))
    elif outputs is not None:
        _check_not_contradicted(analysis, points, outputs[:, : len(ledger.owner)])
    for index, x in enumerate(points):
        if outputs is None:
            ledger.request(x, scales)
        else:
            known = np.bincount(ledger.owner, ~np.isnan(outputs[index, : len(ledger.owner)])) > 0
            ledger.include(x, outputs[index], np.where(known | ~known.any(), GIVEN, UNASKED), scales)
    analysis.initial_rows = sorted({row for x in points if (row := ledger.find(x, scales)) is not None})
    analysis.stop_reason = None


def _check_not_contradicted(analysis: Analysis, points: Array, outputs: Array) -> None:
    """Refuse other outputs for an initial design that has been learnt from already."""
    ledger = analysis.ledger
    for x, y in zip(points, outputs, strict=True):
        row = ledger.find(x, analysis.space.scales)
        twins = [] if row is None else ledger.Y[(ledger.X[row] == ledger.X).all(axis=1) & ledger.usable.all(axis=1)]
        if len(twins) and not np.isclose(twins, y, rtol=1e-9, atol=0).all(axis=1).any():
            raise ValueError(
                f"The analysis under way holds another output at {x.tolist()}: start a new algorithm, and a new "
                "checkpoint, from the corrected design."
            )
