"""The pictures of a design result."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import openturns as ot

from otak import _graphs
from otak._arguments import Array
from otak._graphs import BLACK, BLUE, GREY, ORANGE, PALE_BLUE, SKY, VERMILION


def search(history: Array) -> ot.Graph:
    """Draw the value of the surrogate's optimum against the calls, and mark those that missed a target."""
    graph = _graphs.graph("Search", "model calls", "value of the surrogate's optimum")
    calls, values, ratios = history[:, :3].T
    graph.add(_graphs.curve(calls, values, BLUE, "optimum"))
    if (missed := ratios > 1).any():
        graph.add(_graphs.cloud(calls[missed], values[missed], ORANGE, "not feasible", "times"))
    graph.add(_graphs.cloud(calls[-1:], values[-1:], VERMILION, f"final, {values[-1]:.5g}"))
    graph.setIntegerXTick(True)
    return graph


def feasible_set(plane: dict[str, Any], variables: Sequence[str], events: Sequence[str], path: Array) -> ot.Graph:
    """Draw what `slices.feasible_slice` returned, with the ``path`` of the search."""
    axes, ticks, excess = list(plane["axes"]), list(plane["ticks"]), plane["excess"].astype(float)
    variables = list(map(_graphs.abridged, variables))
    names, is_feasible = [*map(_graphs.abridged, events), "own constraints"], excess.min(axis=1) >= 0
    title = "Feasible set" + ", in a slice through the optimum" * (len(variables) > 2)
    graph = _graphs.graph(title, variables[axes[0]], variables[axes[1]] if len(axes) > 1 else "objective")
    if len(axes) == 1:
        points = np.column_stack([ticks[0], plane["values"]])
        graph.add(_graphs.curve(ticks[0], plane["values"], GREY, "objective"))
        path = np.column_stack([path[:, axes[0]], np.interp(path[:, axes[0]], *points.T)])
    else:
        points, path = np.column_stack([one.ravel() for one in np.meshgrid(*ticks)]), path[:, axes]
    if is_feasible.any():
        graph.add(
            _graphs.cloud(
                points[is_feasible, 0],
                points[is_feasible, 1],
                PALE_BLUE if len(axes) > 1 else BLUE,
                "feasible",
                "fsquare",
            )
        )
    if len(axes) > 1:
        looks = cycle([(color, style) for style in ("solid", "dashed") for color in (BLUE, VERMILION, SKY, ORANGE)])
        for name, column in zip(names, excess.T, strict=False):
            if column.min() < 0 < column.max():
                _graphs.add_zero_line(graph, ticks, column, *next(looks), name)
    graph.add(_graphs.cloud(path[:, 0], path[:, 1], GREY, "earlier optima", "plus"))
    graph.add(_graphs.cloud(path[-1:, 0], path[-1:, 1], BLACK, "optimum", "star"))
    graph.setLegendPosition("upper left")
    graph.setLegendCorner([1.0, 1.0])
    return graph
