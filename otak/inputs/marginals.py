"""One input, as a map from its normal score."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otak._arguments import Array, as_sample, class_name
from otak._interruption import poll

REACH = 7.6  # in standard deviations; the probability beyond it, 1e-14, is lost in rounding
_KNOTS = np.linspace(-REACH, REACH, 8193)
_SCORE_ERROR = 2e-4
_MOST_NODES = 50_000

# OpenTURNS finds the quantiles of most other laws by a root search each, which can take minutes for a table.
QUICK_QUANTILES = {
    *("Normal", "LogNormal", "Gumbel", "WeibullMin", "WeibullMax", "Uniform", "Exponential", "Gamma", "Beta"),
    *("Student", "Triangular", "Logistic", "Frechet", "GeneralizedExtremeValue", "GeneralizedPareto", "Pareto"),
    *("Rayleigh", "Laplace", "LogUniform", "TruncatedNormal", "Chi", "ChiSquare", "Arcsine", "Burr"),
}


class Marginal:
    """An increasing map between normal scores and values, linear between the ``nodes`` (scores, values)."""

    is_normal, is_continuous = False, True

    def __init__(self, nodes: tuple[Array, Array], lower: float, upper: float) -> None:
        self.nodes, self.lower, self.upper = nodes, lower, upper
        low, self.median, high = self(np.array([-1.0, 0.0, 1.0]))
        self.scale = (high - low) / 2 or float(np.ptp(nodes[1])) or 1.0

    def __call__(self, z: Array) -> Array:
        return np.interp(z, *self.nodes)

    def scores(self, x: Array) -> Array:
        return np.interp(x, *self._inverse)

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        values, which = np.unique(self.nodes[1], return_inverse=True)
        return values, np.bincount(which, self.nodes[0]) / np.bincount(which)

    def log_slope(self, z: Array) -> Array:
        """Return the logarithm of what turns a density of the value into one of the score."""
        scores, values = self.nodes
        return np.log(np.diff(values) / (np.diff(scores) + 1e-300) + 1e-300)[np.searchsorted(scores[1:-1], z)]

    def span(self, x: float) -> Array:
        """Return the least and the greatest score that give this value."""
        return self.scores(np.array([x, x]))

    def takes(self, x: Array) -> Array:
        return (self.lower <= x) & (x <= self.upper)

    def jumps(self) -> list[float]:
        """Return the scores where a discrete input leaves its median, or jumps after a long plateau."""
        return []

    def standardization(self) -> ot.Function:
        """Return the native function from a value to its standard coordinate."""
        if self.is_normal or not self.is_continuous:
            return ot.SymbolicFunction(["x"], [f"(x - ({float(self.median)!r})) / {float(self.scale)!r}"])
        return self._clamped(ot.PiecewiseLinearEvaluation(self._inverse[0].tolist(), self._inverse[1].tolist()))

    def _clamped(self, scores: ot.EvaluationImplementation) -> ot.Function:
        # Past the ends of a marginal, OpenTURNS raises or gives infinities.
        low, high = self.nodes[1][[0, -1]].tolist()
        return ot.ComposedFunction(ot.Function(scores), ot.SymbolicFunction(["x"], [f"max({low!r}, min({high!r}, x))"]))


class _Tabulated(Marginal):
    """A law with quick quantiles, on evenly spaced scores, which need no search."""

    def __init__(self, law: ot.Distribution) -> None:
        self.law, self.is_normal = law, class_name(law) == "Normal"
        table = np.maximum.accumulate(quantiles(law, _KNOTS))
        self._rises = np.diff(table)
        super().__init__((_KNOTS, table), *_bounds(law))
        low, self.median, high = quantiles(law, np.array([-1.0, 0.0, 1.0]))
        self.scale = (high - low) / 2 or self.scale

    def __call__(self, z: Array) -> Array:
        position = (z + REACH) * ((len(_KNOTS) - 1) / (2 * REACH))
        knot = np.minimum(position.astype(np.intp), len(_KNOTS) - 2)
        return self.nodes[1].take(knot) + (position - knot) * self._rises.take(knot)

    def standardization(self) -> ot.Function:
        if self.is_normal:
            return super().standardization()
        return self._clamped(ot.MarginalTransformationEvaluation([self.law], [ot.Normal()]))


class Discrete(Marginal):
    """The distinct ``values``, with their ``probabilities``: OpenTURNS' CDF of some discrete laws is wrong."""

    is_continuous = False

    def __init__(self, values: Array, probabilities: Array, lower: float = np.inf, upper: float = -np.inf) -> None:
        self._atoms, which = np.unique(values[probabilities > 0], return_inverse=True)
        self._masses = masses = np.bincount(which, probabilities[probabilities > 0]) / probabilities.sum()
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        self._steps = np.where(below < 0.5, ndtri(np.minimum(below, 0.5)), -ndtri(np.minimum(above, 0.5)))
        edges = np.clip(np.concatenate([[-REACH], self._steps, [REACH]]), -REACH, REACH)
        self._middles = ndtri((ndtr(edges[1:]) + ndtr(edges[:-1])) / 2)
        ends = np.array([-REACH, REACH])
        super().__init__((ends, self(ends)), min(lower, self._atoms[0]), max(upper, self._atoms[-1]))

    def __call__(self, z: Array) -> Array:
        return self._atoms[np.searchsorted(self._steps, z)]

    def scores(self, x: Array) -> Array:
        return np.interp(x, self._atoms, self._middles)

    def log_slope(self, z: Array) -> Array:
        return -(z * z + np.log(2 * np.pi)) / 2 - np.log(self._masses)[np.searchsorted(self._steps, z)]

    def span(self, x: float) -> Array:
        index = int(np.abs(self._atoms - x).argmin())
        return np.clip(np.concatenate([[-REACH], self._steps, [REACH]])[index : index + 2], -REACH, REACH)

    def takes(self, x: Array) -> Array:
        is_atom = np.abs(self(self.scores(x)) - x) <= 1e-12 * self.scale
        return super().takes(x) & (is_atom | (x < self._atoms[0]) | (x > self._atoms[-1]))

    def jumps(self) -> list[float]:
        jumps = []
        for side in (-1, 1):
            steps = np.sort(side * self._steps[(side * self._steps >= 0) & (np.abs(self._steps) < REACH - 1)])
            jumps += (side * steps[np.diff(steps, prepend=-np.inf) > 1]).tolist()
        return jumps


class Listed(Marginal):
    """An input that takes listed values. Its score runs from −2 to 2, as its logarithm if that spans enough."""

    def __init__(self, values: Array) -> None:
        self._values = np.unique(values)
        low, high = self._values[[0, -1]].tolist()
        self.is_continuous = low < high
        spacing = np.geomspace if 0 < 3 * low < high else np.linspace
        self.nodes, self.lower, self.upper = (np.linspace(-2, 2, 201), spacing(low, high, 201)), low, high
        self.median, self.scale = float(self.nodes[1][100]), (high - low) / 4 or 1.0

    def __call__(self, z: Array) -> Array:
        return self._values[np.abs(np.clip(z, -2, 2)[:, None] - self.scores(self._values)).argmin(axis=1)]


def marginal_of(law: ot.Distribution) -> Marginal:
    if law.isDiscrete():
        atoms = law.getSupport(law.getRange())
        return Discrete(np.ravel(atoms), np.ravel(law.computePDF(atoms)), *_bounds(law))
    return _Tabulated(law) if class_name(law) in QUICK_QUANTILES else Marginal(_inverted_cdf(law), *_bounds(law))


def scores_of(marginals: Sequence[Marginal], X: Array) -> Array:
    """Turn (m, d) values into normal scores."""
    return np.column_stack([marginal.scores(column) for marginal, column in zip(marginals, X.T, strict=True)])


def values_of(marginals: Sequence[Marginal], z: Array) -> Array:
    """Turn (m, d) normal scores into values."""
    return np.column_stack([marginal(column) for marginal, column in zip(marginals, z.T, strict=True)])


def quantiles(law: ot.Distribution, z: Array) -> Array:
    """Return OpenTURNS' own values at these normal scores."""
    values = np.empty(len(z))
    for upper, side in ((False, z <= 0), (True, z > 0)):
        if side.any():
            # OpenTURNS 1.27 leaks each entry of an array that it makes a point of, but not those of a table.
            levels = as_sample(ndtr(-np.abs(z[side, None]))).asPoint()
            values[side] = np.ravel(law.computeQuantile(levels, upper))
    return values


def _bounds(law: ot.Distribution) -> tuple[float, float]:
    bounds = law.getRange()
    lower = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -np.inf
    return lower, bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else np.inf


def _inverted_cdf(law: ot.Distribution) -> tuple[Array, Array]:
    """Tabulate the CDF, halving each interval until it is straight in normal scores. That finds atoms and gaps too."""

    def scores(x: Array) -> Array:
        found = []
        for block in np.array_split(x, 1 + len(x) // 16):
            poll()
            found.append(np.ravel(law.computeCDF(as_sample(block[:, None]))))
        return np.clip(ndtri(np.clip(np.nan_to_num(np.concatenate(found)), 0, 1)), -REACH, REACH)

    x = np.linspace(law.getRange().getLowerBound()[0], law.getRange().getUpperBound()[0], 33)
    z = scores(x)
    is_open = np.ones(len(x) - 1, dtype=bool)
    for _ in range(90):
        cells = np.flatnonzero(is_open & (np.diff(z) > _SCORE_ERROR) & (np.diff(x) > 1e-15 * np.abs(x[1:])))
        if not len(cells):
            break
        if len(x) > _MOST_NODES:
            raise ValueError(f"The CDF of this {class_name(law)} is too rough to invert: check it, or smooth the law.")
        middle = (x[cells] + x[cells + 1]) / 2
        found, rise = scores(middle), z[cells + 1] - z[cells]
        # Far out, the CDF of a composite law is mostly rounding error, and matters little.
        allowed = _SCORE_ERROR * (1 + np.exp(np.clip(0, z[cells], z[cells + 1]) ** 2 / 2 - 9))
        is_bent = (np.abs(found - z[cells] - rise / 2) > 4 * allowed) | (rise > 0.3 + allowed)
        is_open[:] = False
        is_open[cells] = is_bent
        x, z, is_open = (
            np.insert(x, cells + 1, middle),
            np.insert(z, cells + 1, found),
            np.insert(is_open, cells + 1, is_bent),
        )
    centre = np.abs(z).argmin()
    z = np.append(np.minimum.accumulate(z[centre::-1])[:0:-1], np.maximum.accumulate(z[centre:]))
    # The last sliver before a gap may reach into it.
    is_gap = np.diff(z) == 0
    before, after = np.flatnonzero(~is_gap[:-1] & is_gap[1:]) + 1, np.flatnonzero(is_gap[:-1] & ~is_gap[1:]) + 1
    x[before], x[after] = x[before - 1], np.maximum(x[after + 1], x[after])
    kept = np.append(~is_gap, False) | np.append(False, ~is_gap)
    return z[kept], np.maximum.accumulate(x[kept])
