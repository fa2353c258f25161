"""Hidden failure modes, as a trend: the soft least of many planes, averaged over a few fits.

Near a fit, the trend is linear in its planes, each of which counts at a point by its *gate*. So their doubt is one
more covariance, and Kriging does the rest. A few planes may share a curved mode, and those with no run stand idle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.kriging.trends import Effects, Trend
from otak.storage.registry import saved_as

_MAIN_MODE = 0.2  # its runs, over those of the largest


@saved_as("envelope trend")
@dataclass(frozen=True, eq=False)
class EnvelopeTrend(Trend):
    """A plane that all modes share, plus the least of ``planes`` (fits, planes, 1 + d); the greatest if ``side`` is −1.

    Planes act on (x − center) / width. ``relevance`` (d,) is how much they differ in each input, and those within
    about ``softness`` of the least share a point.
    """

    center: Array
    width: Array
    planes: Array
    side: float
    relevance: Array
    softness: float

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{'least' if self.side > 0 else 'greatest'}-of-modes"

    @property
    def scales(self) -> Array:
        """The (1 + d,) relative spreads of a plane's coefficients."""
        return np.append(1.0, self.relevance)

    def matrix(self, X: Array) -> Array:
        features = np.ones((len(X), X.shape[1] + 1))
        features[:, 1:] = (X - self.center) / self.width
        return features

    def ridge(self, shrinkage: float) -> Array:
        return shrinkage * np.append(0.0, np.ones(len(self.center)))

    def suited_to(self, X: Array) -> Trend:
        return self

    def effects(self, X: Array) -> Effects:
        features, fits = self.matrix(X), len(self.planes)
        values = self.planes @ features.T
        least, gates = soft_least(values, self.softness)
        level = self.side * least.mean(axis=0)
        rest = level - self.side * np.einsum("fkm,fkm->m", gates, values) / fits
        return Effects(gates.reshape(-1, len(X)).T / np.sqrt(fits), features * self.scales, level, rest)

    def as_function(self, shared: Array, changes: Array) -> ot.Function:
        """Return the trend natively, with these ``shared`` coefficients, and ``changes`` of those of its `effects`."""
        fits, count, size = self.planes.shape
        rows = np.vstack([shared, self.planes.reshape(-1, size), changes * self.scales / np.sqrt(fits)])
        slopes = rows[:, 1:] / self.width
        affine = ot.LinearFunction(self.center.tolist(), rows[:, 0].tolist(), ot.Matrix(slopes.tolist()))
        values, moves = (np.array([f"{letter}{k}" for k in range(fits * count)]).reshape(fits, -1) for letter in "pq")
        lines = ["var least; var total; var moved; var gate; trend := shared;"]
        for own, moved in zip(values, moves, strict=True):
            lines.append(f"least := min({', '.join(own)}); total := 0; moved := 0;")
            lines += [
                f"gate := exp((least - {p}) / {self.softness!r}); total += gate; moved += gate * {q};"
                for p, q in zip(own, moved, strict=True)
            ]
            lines.append(f"trend += ({self.side / fits!r}) * (least - {self.softness!r} * log(total)) + moved / total;")
        names = ["shared", *values.ravel().tolist(), *moves.ravel().tolist()]
        return ot.ComposedFunction(ot.SymbolicFunction(names, ["trend"], " ".join(lines)), affine)


def soft_least(values: Array, softness: float) -> tuple[Array, Array]:
    """Return the soft least of (..., planes, m) values, and the gates, which sum to 1 over the planes."""
    least = values.min(axis=-2, keepdims=True)
    gates = np.exp(np.maximum((least - values) / softness, -30))  # denormal numbers are slow
    total = gates.sum(axis=-2, keepdims=True)
    gates /= total
    return (least - softness * np.log(total))[..., 0, :], gates


def mode_count(trend: Trend, X: Array) -> int:
    """Return about how many main modes the points fall in: the gates' products have an eigenvalue for each."""
    if not isinstance(trend, EnvelopeTrend):
        return 1
    runs = np.linalg.svd(trend.effects(X).gates, compute_uv=False) ** 2
    return int((runs > _MAIN_MODE * runs[0]).sum())
