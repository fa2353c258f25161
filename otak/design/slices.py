"""The feasible set in a plane through the optimum, for drawing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from otak.design.local_search import Optimum
from otak.design.survey import Survey

_TICKS = 21


def feasible_slice(optimum: Optimum, axes: Sequence[int] | None) -> dict[str, Any]:
    """Return the ``axes``, their ``ticks``, and on that grid the ``values`` and each constraint's ``excess`` of index.

    The indices are those of a `Survey`, shifted to be right at the optimum. The default axes are the two variables that
    are farthest from their bounds.
    """
    constraints, design, problem = optimum.constraints, optimum.design, optimum.constraints.problem
    if axes is None:
        movable = [k for k in np.argsort(np.abs(design - 0.5), kind="stable").tolist() if problem.widths[k]]
        axes = sorted(movable[:2])
    shares = np.linspace(0.01, 0.99, _TICKS if len(axes) > 1 else _TICKS * 4)
    mesh = np.column_stack([coordinate.ravel() for coordinate in np.meshgrid(*[shares] * len(axes))])
    designs = np.tile(design, (len(mesh) + 1, 1))
    designs[1:, axes] = mesh
    survey = Survey.of(constraints, designs, design)
    indices = survey.indices[1:] + (optimum.indices - survey.indices[0])
    excess = np.clip(indices - constraints.least_indices, -100, 100)
    for own in problem.constraints:
        if own["type"] == "ineq":
            excess = np.column_stack([excess, [own["fun"](one, *own["args"]).min() for one in designs[1:]]])
    return {
        "axes": tuple(axes),
        "ticks": problem.lower[axes, None] + problem.widths[axes, None] * shares,
        "values": problem.sign * problem.costs(designs[1:]),
        "excess": excess.astype(np.float32),
    }
