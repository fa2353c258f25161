"""The Pearson correlation that a normal copula gives two marginals.

Write a standardised marginal as h(Z) = Σ aₖ Hₖ(Z), with Z standard normal and Hₖ the orthonormal Hermite
polynomials. By Mehler's formula, two of them under a copula correlation r have correlation Σ aₖ bₖ rᵏ. So the
double integral of each pair comes down to single integrals, done once for each marginal.
"""

from __future__ import annotations

import numpy as np
import openturns as ot
from numpy.polynomial import Legendre
from scipy.special import ndtr, ndtri

from .._arguments import Array
from ._checks import mean_and_deviation

_TERMS = 1000
_PANEL_WIDTH = 0.25  # about one period of the last polynomial
_PANEL_TOLERANCE = 1e-10
_MOST_HALVINGS = 30
_MOST_PANELS = 1000  # past this many at once, halving chases rounding noise or negligible steps
_VARIANCE_TOLERANCE = 0.01

# Gauss–Lobatto nodes include the panel's ends, so a jump of the quantile cannot hide next to one.
_LEGENDRE = Legendre.basis(11)
_NODES = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
_WEIGHTS = 2 / (len(_NODES) * (len(_NODES) - 1) * _LEGENDRE(_NODES) ** 2)


class HermiteSeries:
    """One marginal, not constant, as a standardised function of a standard normal variable."""

    def __init__(self, marginal: ot.Distribution, label: str) -> None:
        self._marginal = marginal
        self._mean, self._deviation = mean_and_deviation(marginal, label)
        self._steps = _steps(marginal) if marginal.isDiscrete() else None
        # Some families compute 1 − p, and so have no finite quantile past 8 standard deviations.
        self._reach = 12.0
        if not np.isfinite(self(np.array([-self._reach, self._reach]))).all():
            self._reach = 8.0
        self.edges = self._find_edges()

        z, weights = (part.ravel() for part in _rule(self.edges[:-1], self.edges[1:]))
        values = self(z)
        shift = float(weights @ values)
        variance = float(weights @ (values - shift) ** 2)
        # OpenTURNS reports a finite variance for some distributions that have none.
        if not abs(variance - 1) < _VARIANCE_TOLERANCE:
            raise ValueError(
                f"Marginal {label}, {marginal}, has no finite variance, or tails too heavy to integrate: "
                "truncate it, or choose lighter tails."
            )
        self._mean += shift * self._deviation
        self._deviation *= np.sqrt(variance)
        self.coefficients = _project(z, weights * (values - shift) / np.sqrt(variance))
        self.remainder = max(0.0, 1 - float(self.coefficients @ self.coefficients))

    def __call__(self, z: Array) -> Array:
        """Map normal scores to standardised values."""
        if self._steps is not None:
            jumps, support = self._steps
            return (support[np.searchsorted(jumps, z)] - self._mean) / self._deviation
        z = np.clip(z, -self._reach, self._reach)
        if not self._marginal.isContinuous():  # atoms beside a density: upper-tail quantiles can fail
            values = np.reshape(self._marginal.computeQuantile(ndtr(np.minimum(z, 8).ravel())), z.shape)
            return (values - self._mean) / self._deviation
        values = np.empty(z.shape)
        for upper in (False, True):  # each side from its own tail, where probabilities keep their digits
            side = (z > 0) == upper
            if side.any():
                values[side] = np.ravel(self._marginal.computeQuantile(ndtr(-np.abs(z[side])), upper))
        return (values - self._mean) / self._deviation

    def _find_edges(self) -> Array:
        """Halve the panels that hold a kink or a jump, as mixtures and discrete marginals have."""
        edges = np.arange(-self._reach, self._reach + _PANEL_WIDTH / 2, _PANEL_WIDTH)
        lower, upper = edges[:-1], edges[1:]
        whole = self._integrate(lower, upper)
        for _ in range(_MOST_HALVINGS):
            middle = (lower + upper) / 2
            left, right = self._integrate(lower, middle), self._integrate(middle, upper)
            rough = np.abs(left + right - whole) > _PANEL_TOLERANCE
            edges = np.union1d(edges, middle[rough])
            if not 0 < rough.sum() <= _MOST_PANELS:
                break
            lower, upper = np.r_[lower[rough], middle[rough]], np.r_[middle[rough], upper[rough]]
            whole = np.r_[left[rough], right[rough]]
        return edges

    def _integrate(self, lower: Array, upper: Array) -> Array:
        z, weights = _rule(lower, upper)
        return (weights * self(z)).sum(axis=1)


def pearson(first: HermiteSeries, second: HermiteSeries, r: float) -> float:
    """Sum the series for the Pearson correlation under the copula correlation ``r``."""
    return float((first.coefficients * second.coefficients) @ np.cumprod(np.full(_TERMS, r)))


def truncation_error(first: HermiteSeries, second: HermiteSeries, r: float) -> float:
    """Bound, by Cauchy–Schwarz, the terms that `pearson` leaves out."""
    return abs(r) ** (_TERMS + 1) * (first.remainder * second.remainder) ** 0.5


def reachable_range(first: HermiteSeries, second: HermiteSeries) -> tuple[float, float]:
    """Integrate the correlations at r = −1 and r = 1 directly, since the series is slowest there."""
    bounds = []
    for sign in (-1, 1):
        edges = np.union1d(first.edges, sign * second.edges)
        z, weights = _rule(edges[:-1], edges[1:])
        bounds.append(float(np.sum(weights * first(z) * second(sign * z))))
    return bounds[0], bounds[1]


def _steps(marginal: ot.Distribution) -> tuple[Array, Array]:
    """The normal scores at which a discrete marginal jumps, and its values between them.

    OpenTURNS' upper-tail quantiles are one step short for some discrete families, Poisson among them.
    """
    support = np.unique(marginal.getSupport())
    below = np.ravel(marginal.computeCDF(ot.Sample(support[:, None])))
    return ndtri(np.clip(below[:-1], 0, 1)), support


def _rule(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Nodes and weights, one row per panel, for an expectation under the standard normal density."""
    half = (upper - lower)[:, None] / 2
    z = lower[:, None] + half * (_NODES + 1)
    return z, half * _WEIGHTS * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _project(z: Array, weighted_values: Array) -> Array:
    """Coefficients on H₁, H₂, ..., by the three-term recurrence."""
    coefficients = np.empty(_TERMS)
    previous, current = np.ones_like(z), z
    for k in range(1, _TERMS + 1):
        coefficients[k - 1] = weighted_values @ current
        previous, current = current, (z * current - k**0.5 * previous) / (k + 1) ** 0.5
    return coefficients
