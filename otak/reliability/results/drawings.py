"""The pictures of a reliability result."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import openturns as ot

from otak import _graphs
from otak._arguments import Array
from otak._graphs import BLACK, BLUE, GREY, ORANGE, PALE_BLUE, SKY, VERMILION, abridged
from otak.inputs.marginals import Marginal
from otak.kriging.models import CLASSICAL_U
from otak.reliability.results.outcome import Outcome
from otak.reliability.surrogates.interface import Surrogate

_GRID_SIZE = 200
_MOST_BARS = 12
_LINE_LENGTH = 54  # the characters that fit across a figure of the usual size


def side_by_side(layouts: Sequence[ot.GridLayout]) -> ot.GridLayout:
    """Join layouts of one graph each."""
    return _graphs.grid([layout.getGraph(0, 0) for layout in layouts])


def history(rows: Array) -> ot.Graph:
    """Draw (k, 4) rows of calls, probability and bounds, on a scale that stays near the estimates."""
    calls, estimates, lower, upper = rows.T
    known = estimates[estimates > 0] if estimates.any() else upper
    floor, ceiling = known.min() / 10, min(1.0, known.max() * 10) if estimates.any() else 1.0
    lower, estimates, upper = (np.clip(values, floor, ceiling) for values in (lower, estimates, upper))
    # Over a decade or two, the labels of a log scale are too wide for the figure.
    is_wide = upper.max() > 100 * lower.min()
    power = 0 if is_wide else int(np.floor(np.log10(estimates[-1])))
    lower, estimates, upper = (values / 10.0**power for values in (lower, estimates, upper))
    graph = _graphs.graph("Convergence", "model calls", "probability of failure" + f" (× 1e{power})" * bool(power))
    if len(rows) > 1:
        graph.add(
            _graphs.polygon(np.append(calls, calls[::-1]), np.append(lower, upper[::-1]), PALE_BLUE, "95 % interval")
        )
    if (has_estimate := rows[:, 1] > 0).any():
        graph.add(_graphs.curve(calls[has_estimate], estimates[has_estimate], BLUE, "estimate"))
    if has_estimate[-1]:
        graph.add(_graphs.cloud(calls[-1:], estimates[-1:], VERMILION, f"final, {rows[-1, 1]:.3g}"))
    else:
        graph.add(_graphs.cloud(calls[-1:], upper[-1:], VERMILION, f"upper bound, {rows[-1, 3]:.3g}", "triangledown"))
    graph.setLogScale(ot.GraphImplementation.LOGY if is_wide else ot.GraphImplementation.NONE)
    graph.setIntegerXTick(True)
    return graph


def shares(factors: Array, names: Sequence[str], title: str, of: str) -> ot.Graph:
    """Draw one labelled bar per name, largest on top; the smallest are pooled."""
    order = np.argsort(-factors, kind="stable")
    shown = _MOST_BARS if len(order) <= _MOST_BARS else min(_MOST_BARS, int(np.count_nonzero(factors)))
    bars = [(names[k], factors[k]) for k in order[:shown]]
    if len(order) > shown:
        bars.append((f"{len(order) - shown} others", factors[order[shown:]].sum()))
    graph = _graphs.graph(title, "share of the failure (%)", f"{of}, by rank")
    _add_bars(
        graph,
        [(f"{abridged(name)}: {100 * share:.1f} %", 100 * share) for name, share in bars],
        0.0,
        140 * max(share for _, share in bars) or 1.0,
    )
    return graph


def curve(values: Array, table: Array, name: str) -> ot.Graph:
    """Draw estimates and their intervals against values, on a log scale; an interval from 0, as a bound."""
    order, (estimates, lower, upper) = np.argsort(values), table
    known, bounded = order[lower[order] > 0], order[lower[order] == 0]
    graph = _graphs.graph("Probability of failure", abridged(name), "probability")
    if len(known) > 1:
        band = np.append(values[known], values[known][::-1]), np.append(lower[known], upper[known][::-1])
        graph.add(_graphs.polygon(*band, PALE_BLUE, "95 % interval"))
        graph.add(_graphs.curve(values[known], estimates[known], BLUE, ""))
    if len(known):
        graph.add(_graphs.cloud(values[known], estimates[known], BLUE, "estimate"))
    if len(bounded):
        graph.add(_graphs.cloud(values[bounded], upper[bounded], VERMILION, "upper bound", "triangledown"))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    graph.setLegendPosition("lower right" if estimates[order[0]] < estimates[order[-1]] else "lower left")
    return graph


def sensitivities(points: list[ot.PointWithDescription], inputs: Sequence[str]) -> list[ot.Graph]:
    """Draw one labelled bar per derivative: those of the marginals, then the others."""
    graphs = []
    for title, groups in (
        ("marginal", zip(inputs, points, strict=False)),
        ("other", (("", p) for p in points[len(inputs) :])),
    ):
        bars = [
            (f"{name} {re.sub(r'(_0)?_marginal_[0-9]+$', '', label)}", value)
            for name, p in groups
            for label, value in zip(p.getDescription(), p, strict=True)
        ]
        graph = _graphs.graph(f"Sensitivity of the probability: {title} parameters", "derivative", "parameters")
        reach = max([abs(value) for _, value in bars if np.isfinite(value)], default=0.0) or 1.0
        _add_bars(
            graph,
            [(f"{abridged(label)}: {value:.3g}", float(np.nan_to_num(value))) for label, value in bars],
            -1.1 * reach,
            2.6 * reach,
        )
        graphs.append(graph)
    return graphs


def _add_bars(graph: ot.Graph, bars: list[tuple[str, float]], left: float, right: float) -> None:
    for rank, (text, length) in enumerate(bars, start=1):
        graph.add(
            _graphs.polygon(length * np.array([0, 1, 1, 0]), -rank + np.array([-0.35, -0.35, 0.35, 0.35]), BLUE, "")
        )
        label = ot.Text([[max(length, 0.0), -rank]], [f" {text}"], "right")
        label.setColor(BLACK)
        label.setTextSize(1.0)
        graph.add(label)
    for text, length in bars:  # each label must end within the frame
        right = max(right, left + (max(length, 0.0) - left) / (1 - min(len(text) + 1, _LINE_LENGTH - 8) / _LINE_LENGTH))
    graph.setBoundingBox(ot.Interval([left, -len(bars) - 0.6], [right, -0.4]))
    graph.setTickLocation(ot.GraphImplementation.TICKX)
    graph.setGrid(False)
    graph.setLegendPosition("")


def limit_state(surrogate: Surrogate, outcome: Outcome, axes: list[int], design_points: Array) -> ot.Graph:
    """Draw the plane of two inputs through the first design point; for a single input, the margin."""
    space, names = surrogate.space, outcome.input_names
    anchor = design_points[0] if len(design_points) else space.medians
    shown = np.vstack([outcome.X, design_points, anchor])
    ticks = [_ticks(shown[:, axis], space.marginals[axis]) for axis in axes]
    mesh = [coordinate.ravel() for coordinate in np.meshgrid(*ticks)]
    X = np.tile(anchor, (len(mesh[0]), 1))
    X[:, axes] = np.column_stack(mesh)
    low, middle, high = (surrogate.shifted(space.at(X), shift) for shift in (-CLASSICAL_U, 0.0, CLASSICAL_U))
    if len(axes) == 1:
        graph = _margin_curve(ticks[0], low, middle, high, abridged(names[0]))
        evaluated = np.column_stack([outcome.X[:, 0], surrogate.shifted(space.at(outcome.X), 0.0)])
        design_points = np.column_stack([design_points, np.zeros(len(design_points))])
    else:
        title = "Limit state" + (", in a slice through the design point" if space.dimension > 2 else "")
        graph = _graphs.graph(title, *(abridged(names[axis]) for axis in axes))
        for values, color, style, legend in (
            (low, SKY, "dashed", "± 2 standard deviations"),
            (high, SKY, "dashed", ""),
            (middle, BLUE, "solid", "limit state"),
        ):
            _graphs.add_zero_line(graph, ticks, values, color, style, legend)
        evaluated, design_points = outcome.X[:, axes], design_points[:, axes]
    for points, color, marker, legend in (
        (evaluated[outcome.initial & ~outcome.crashed], GREY, "square", "initial points"),
        (evaluated[~outcome.initial & ~outcome.crashed], ORANGE, "fcircle", "added points"),
        (evaluated[outcome.crashed], VERMILION, "times", "failed runs"),
        (design_points, BLACK, "star", "design points"),
    ):
        if len(points):
            graph.add(_graphs.cloud(points[:, 0], points[:, 1], color, legend, marker))
    graph.setLegendPosition("upper left")
    graph.setLegendCorner([1.0, 1.0])
    return graph


def _ticks(values: Array, marginal: Marginal) -> Array:
    padding = 0.08 * np.ptp(values) or marginal.scale
    low, high = values.min() - padding, values.max() + padding
    if marginal.is_continuous:
        low, high = max(low, marginal.lower), min(high, marginal.upper)
    return np.linspace(low, high, _GRID_SIZE)


def _margin_curve(x: Array, low: Array, middle: Array, high: Array, name: str) -> ot.Graph:
    graph = _graphs.graph("Limit state", name, "scaled margin (negative fails)")
    graph.add(_graphs.polygon(np.append(x, x[::-1]), np.append(low, high[::-1]), PALE_BLUE, "± 2 standard deviations"))
    graph.add(_graphs.curve(x, middle, BLUE, "surrogate"))
    graph.add(_graphs.curve(x[[0, -1]], np.zeros(2), GREY, "threshold", "dashed"))
    return graph
