"""Rounded outputs: each tells the cell of a grid that the response lies in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from otak._arguments import Array
from otak.inputs.space import InputSpace
from otak.kriging.observations import PHYSICAL, SLIGHT, Observations
from otak.kriging.trends import spread
from otak.reliability.events.system import Component

_VALUES_ON_GRID = 7  # so many distinct outputs do not share a spacing by chance


@dataclass(frozen=True, eq=False)
class Grid:
    """The sorted, distinct ``values`` that were printed. Near the threshold, they are whole ``quantum``s apart."""

    values: Array
    quantum: float

    def are_adjacent(self, gaps: Array) -> Array:
        """Flag the gaps with no printable value in them: a quantum, or ten where digits pass a power of 10."""
        return np.asarray(np.isclose(np.divide.outer(gaps, [self.quantum, 10 * self.quantum]), 1, SLIGHT).any(axis=-1))

    def cells(self, y: Array) -> tuple[Array, Array]:
        """Return the bounds of what is printed as each of ``y``, which are among the values."""
        gaps = np.r_[0, np.diff(self.values), 0]
        gaps *= self.are_adjacent(gaps)
        usual = np.maximum(np.maximum(gaps[:-1], gaps[1:]), self.quantum)  # for a side on which no neighbour has come
        which = np.searchsorted(self.values, y)
        below, above = (np.where(side > 0, side, usual)[which] / 2 for side in (gaps[:-1], gaps[1:]))
        return y - below, y + above

    def printed(self, responses: Array) -> Array:
        """Round responses to the grid."""
        nearest = self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, responses)]
        low, high = self.cells(nearest)
        quanta = np.where((low <= responses) & (responses <= high), 0, np.round((responses - nearest) / self.quantum))
        return nearest + quanta * self.quantum

    def edge(self, component: Component) -> float:
        """Return the edge between the cells either side of the component's threshold."""
        value = self.printed(np.array([component.threshold]))
        if value[0] not in self.values:
            # Rounding errors must not decide the side of a value that may well be printed as the threshold itself.
            value = np.where(np.abs(value - component.threshold) < 1e-6 * self.quantum, component.threshold, value)
            low, high = value - self.quantum / 2, value + self.quantum / 2
        else:
            low, high = self.cells(value)
        return float((low if component.is_above(value)[0] else high)[0])


def grid_of(y: Array, threshold: float) -> Grid | None:
    """Return the grid that the outputs nearest to the threshold lie on, if they lie on one."""
    values = np.unique(y)
    near = values[np.argsort(np.abs(values - threshold))[:_VALUES_ON_GRID]]
    if len(near) < _VALUES_ON_GRID:
        return None
    quanta = np.diff(np.sort(near)).min() / np.arange(1, 11)
    with np.errstate(over="ignore", invalid="ignore"):  # a flag may be among so few values
        counts = np.divide.outer(near - near[0], quanta)
        are_whole = (np.abs(counts).max(axis=0) < 1e4) & (np.abs(counts - np.round(counts)).max(axis=0) < 1e-3)
    fitting = quanta[are_whole & (quanta > 1e-13 * abs(near[0]))]
    return Grid(values, float(fitting[0])) if len(fitting) else None


def read(data: Observations, component: Component, space: InputSpace) -> Observations:
    """A rounded output tells its cell, and the state changes at an edge between two cells."""
    values = data.fitted
    grid = None if space.is_discrete else grid_of(values.y, component.threshold)
    if grid is None or _is_linear(values, grid):
        return data
    low, high = np.zeros((2, len(data)))
    low[~data.held_out], high[~data.held_out] = grid.cells(values.y)
    data = data.with_intervals(~data.held_out, low, high)
    return data if component.others else replace(data, threshold=grid.edge(component))


def _is_linear(data: Observations, grid: Grid) -> bool:
    """A linear model of rounded or discrete inputs lies on a grid too, with no rounding of its own."""
    X, y = (table - table.mean(axis=0) for table in (data.inputs[PHYSICAL], data.y))
    X /= spread(X)
    residuals = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
    return len(y) > X.shape[1] + 3 and bool(np.abs(residuals).max() < SLIGHT * grid.quantum)
