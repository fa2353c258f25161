"""The look that otak's drawings share. The colours are Okabe and Ito's, safe for colour-blind readers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otak._arguments import Array

BLUE, SKY, ORANGE, VERMILION, BLACK, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#000000", "#777777"
PALE_BLUE = "#CCE5F5"
_LONGEST_NAME = 32  # characters


def abridged(name: str) -> str:
    """Shorten a long name in its middle: names of one family mostly differ at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def graph(title: str, x_label: str, y_label: str) -> ot.Graph:
    drawing = ot.Graph()
    drawing.setTitle(title)
    drawing.setXTitle(x_label)
    drawing.setYTitle(y_label)
    drawing.setAxes(True)
    drawing.setLegendPosition("upper right")
    return drawing


def curve(x: Array, y: Array, color: str, legend: str, style: str = "solid") -> ot.Curve:
    line = ot.Curve(np.column_stack([x, y]).astype(float))
    line.setColor(color)
    line.setLegend(legend)
    line.setLineStyle(style)
    line.setLineWidth(2.0)
    return line


def cloud(x: Array, y: Array, color: str, legend: str, marker: str = "fcircle") -> ot.Cloud:
    points = ot.Cloud(np.column_stack([x, y]).astype(float))
    points.setColor(color)
    points.setLegend(legend)
    points.setPointStyle(marker)
    return points


def polygon(x: Array, y: Array, color: str, legend: str) -> ot.Polygon:
    area = ot.Polygon(np.column_stack([x, y]).astype(float))
    area.setColor(color)
    area.setEdgeColor(color)
    area.setLegend(legend)
    return area


def grid(graphs: Sequence[ot.Graph]) -> ot.GridLayout:
    """Lay graphs out in rows of at most three."""
    columns = 2 if len(graphs) == 4 else min(3, len(graphs))
    layout = ot.GridLayout(-(-len(graphs) // columns), columns)
    for index, drawing in enumerate(graphs):
        layout.setGraph(*divmod(index, columns), drawing)
    return layout


def add_zero_line(graph: ot.Graph, ticks: list[Array], values: Array, color: str, style: str, legend: str) -> None:
    """Draw where values on the grid of two lists of ``ticks`` change sign, if they do."""
    if values.min() < 0 < values.max():
        contour = ot.Contour(ot.Sample(ticks[0][:, None]), ot.Sample(ticks[1][:, None]), ot.Sample(values[:, None]))
        contour.setLevels([0.0])
        contour.setDrawLabels(False)
        contour.setIsFilled(False)
        contour.setColorBarPosition("")
        contour.setColor(color)
        contour.setLineStyle(style)
        contour.setLineWidth(2.0)
        contour.setLegend(legend)
        graph.add(contour)
