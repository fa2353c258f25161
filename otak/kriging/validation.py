"""The leave-one-out view of a Kriging model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otak import _graphs
from otak._arguments import Array, as_sample
from otak.storage.registry import saved_as


@saved_as("validation")
class KrigingValidation:
    """How well each output is predicted when its point is left out, at fixed hyperparameters.

    It comes from :meth:`Kriging.getValidation`. Each score is an ``ot.Point`` with one value per output.
    """

    def __init__(self, observed: Array, predicted: Array, names: Sequence[str]) -> None:
        self._observed, self._predicted, self._names = observed, predicted, list(names)

    def getPredictions(self) -> ot.Sample:
        """Return the prediction at each design point from all the others."""
        return as_sample(self._predicted, self._names)

    def computeR2Score(self) -> ot.Point:
        """Return 1 − Σ(y − ŷ)² / Σ(y − ȳ)²; NaN for a constant output."""
        return ot.Point(1 - _ratio(self._mean_square_error(), self._observed.var(axis=0)))

    def computeNRMSE(self) -> ot.Point:
        """Return the root mean square error over the range of the output; NaN for a constant output."""
        return ot.Point(_ratio(np.sqrt(self._mean_square_error()), np.ptp(self._observed, axis=0)))

    def computeCorrelation(self) -> ot.Point:
        """Return Pearson's correlation between outputs and predictions; NaN for a constant output."""
        y, predicted = (table - table.mean(axis=0) for table in (self._observed, self._predicted))
        return ot.Point(_ratio((y * predicted).mean(axis=0), y.std(axis=0) * predicted.std(axis=0)))

    def draw(self) -> ot.GridLayout:
        """Draw predictions against outputs, one graph per output."""
        graphs = []
        for y, predicted, name, r2 in zip(
            self._observed.T, self._predicted.T, self._names, self.computeR2Score(), strict=True
        ):
            graph = _graphs.graph(f"Leave-one-out, R² = {r2:.4f}", f"{name}, model", f"{name}, predicted")
            ends = np.array([y.min(), y.max()])
            graph.add(_graphs.curve(ends, ends, _graphs.GREY, "exact", "dashed"))
            graph.add(_graphs.cloud(y, predicted, _graphs.BLUE, "design points"))
            graph.setLegendPosition("upper left")
            graphs.append(graph)
        return _graphs.grid(graphs)

    def _mean_square_error(self) -> Array:
        return ((self._observed - self._predicted) ** 2).mean(axis=0)


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full(len(numerator), np.nan), where=denominator > 0)
