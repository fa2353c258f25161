"""A trend for hidden failure modes: the log-sum-exp minimum of affine functions, averaged over an ensemble of fits.

    m(x) = −τ log Σₖ exp(−pₖ(x) / τ),   where pₖ(x) = aₖ + bₖᵀx,

tends to minₖ pₖ(x) as the temperature τ falls. Its derivative by pₖ is the softmax weight gₖ(x), the *gate* of that
plane, as in a mixture of experts. Linearised about the fitted planes, their uncertainty is thus a covariance
Σₖ gₖ(x) gₖ(x′) (1 + xᵀx′), which is added to the kernel. A few planes may share a curved mode, and those with no run
stand idle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array
from otak.kriging.trends import Effects, Trend

_MAIN_MODE = 0.2  # the runs that a mode needs to be reported, over those of the largest


@dataclass(frozen=True, eq=False)
class EnvelopeTrend(Trend):
    """A shared plane, plus the minimum of ``planes`` (fits, planes, 1 + d), or their maximum if ``side`` is −1.

    Planes act on (x − center) / width. ``relevance`` (d,) is the prior scale of their slope in each input.
    """

    center: Array
    width: Array
    planes: Array
    side: float
    relevance: Array
    temperature: float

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
        minima, gates = soft_minimum(self._values(features), self.temperature, total=1 / np.sqrt(fits))
        return Effects(gates.reshape(-1, len(X)).T, features * self.scales, minima.sum(axis=0) * (self.side / fits))

    def offsets(self, X: Array, effects: Effects) -> Array:
        values = self._values(self.matrix(X)).reshape(-1, len(X))
        return effects.level - self.side * np.einsum("mk,km->m", effects.gates, values) / np.sqrt(len(self.planes))

    def _values(self, features: Array) -> Array:
        """Return the (fits, planes, m) values of the planes."""
        return (self.planes.reshape(-1, features.shape[1]) @ features.T).reshape(*self.planes.shape[:2], -1)

    def as_function(self, shared: Array, changes: Array) -> ot.Function:
        """Return the trend natively, with these ``shared`` coefficients, and ``changes`` of those of its `effects`."""
        fits, count, size = self.planes.shape
        rows = np.vstack([shared, self.planes.reshape(-1, size), changes * self.scales / np.sqrt(fits)])
        slopes = rows[:, 1:] / self.width
        affine = ot.LinearFunction(self.center.tolist(), rows[:, 0].tolist(), ot.Matrix(slopes.tolist()))
        values, moves = (np.array([f"{letter}{k}" for k in range(fits * count)]).reshape(fits, -1) for letter in "pq")
        lines = ["var trend; var least; var total; var moved; var gate; trend := shared;"]
        for own, moved in zip(values, moves, strict=True):
            lines.append(f"least := min({', '.join(own)}); total := 0; moved := 0;")
            lines += [
                f"gate := exp((least - {p}) / {self.temperature!r}); total += gate; moved += gate * {q};"
                for p, q in zip(own, moved, strict=True)
            ]
            lines.append(
                f"trend += ({self.side / fits!r}) * (least - {self.temperature!r} * log(total)) + moved / total;"
            )
        names = ["shared", *values.ravel().tolist(), *moves.ravel().tolist()]
        # The program ends with its value: one that assigns to a named output cannot be evaluated once it is saved.
        return ot.ComposedFunction(ot.SymbolicFunction(names, [" ".join([*lines, "trend"])]), affine)


def soft_minimum(values: Array, temperature: float, total: float = 1.0) -> tuple[Array, Array]:
    """Return the log-sum-exp minimum of (..., planes, m) values, and the gates, which sum to ``total``."""
    least = values.min(axis=-2, keepdims=True)
    # Predictions spend most of their time here. Single precision is enough for weights, and three times as fast.
    gates = np.empty(values.shape, np.float32)
    gaps = np.subtract(values, least)
    np.multiply(np.minimum(gaps, 30 * temperature, out=gaps), -1 / temperature, out=gates)  # denormal numbers are slow
    np.exp(gates, out=gates)
    sums = gates.sum(axis=-2, keepdims=True).astype(float)
    return (least - temperature * np.log(sums))[..., 0, :], gates * (total / sums)


def mode_count(trend: Trend, X: Array) -> int:
    """Return about how many main modes the points fall in: the gates' products have an eigenvalue for each."""
    if not isinstance(trend, EnvelopeTrend):
        return 1
    runs = np.linalg.svd(trend.effects(X).gates, compute_uv=False) ** 2
    return int((runs > _MAIN_MODE * runs[0]).sum())
