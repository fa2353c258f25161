"""Stochastic reduced-order models: a few weighted points in place of a distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otak.storage.registry import saved_as

from .._arguments import Array, as_sample, as_table, column_names, column_order
from ._checks import as_marginals
from ._simplex import minimise_on_simplex
from ._targets import given_correlation, given_moments, joint_correlation, marginal_moments

_MOST_POINTS = 10_000
_MERGING = "Distribution-SupportEpsilon"


@saved_as("SROM")
class SROM:
    """Probabilities for given points, so that together they best imitate a distribution.

    The probabilities p minimise α₁e₁ + α₂e₂ + α₃e₃ (Grigoriu, 2009). Each error is a weighted sum of squares:
    e₁ on the marginal CDFs at the points, e₂ on the first two raw moments of each input, and e₃ on the cross
    moments of each pair. Moments are those of (X − mean) / standard deviation, with the target's mean and
    standard deviation, so that neither units nor a zero mean matter.

    Parameters
    ----------
    samples : table of shape (m, d)
        The points, at most 10,000.
    distribution : :class:`openturns.Distribution`, or a sequence of d independent marginals
        The source of every target that is not given below.
    moments : table of shape (2, d), optional
        Target raw moments: a row of E[X], then a row of E[X²].
    correlation : table of shape (d, d), optional
        Target Pearson correlations. They count only if α₃ is positive.
    cdf : table of shape (m, d), optional
        Target values of the marginal CDFs at the points.
    error_weights : sequence of 3 floats, default (1, 0.2, 0)
        α₁, α₂ and α₃.
    cdf_weights : float, or table of shape (d,), (m, 1) or (m, d), default 1
        Weights of the terms of e₁.
    moment_weights : float, or table of shape (d,), (2, 1) or (2, d), default 1
        Weights of the terms of e₂.
    correlation_weights : float, or symmetric table of shape (d, d), default 1
        Weights of the terms of e₃; the diagonal is not used.
    mid_step : bool, default False
        Match each target CDF half way up the reduced model's step, rather than at its top. At the top,
        a point takes all the probability below it, which puts the mean too high.

    Examples
    --------
    >>> import openturns as ot
    >>> import otak
    >>> srom = otak.SROM([0.2, 0.5, 1.0], ot.Uniform(0.0, 1.0), error_weights=(1, 0, 0))
    >>> srom.run()
    >>> [round(weight, 4) for weight in srom.getWeights()]
    [0.2, 0.3, 0.5]
    """

    _mid_step = False  # of those pickled before it existed

    def __init__(
        self,
        samples: Any,
        distribution: Any,
        moments: Any = None,
        correlation: Any = None,
        *,
        cdf: Any = None,
        error_weights: Any = (1.0, 0.2, 0.0),
        cdf_weights: Any = 1.0,
        moment_weights: Any = 1.0,
        correlation_weights: Any = 1.0,
        mid_step: bool = False,
    ) -> None:
        marginals = as_marginals(distribution, "distribution")
        is_joint = isinstance(distribution, (ot.Distribution, ot.DistributionImplementation, ot.PythonDistribution))
        self._joint = ot.Distribution(distribution if is_joint else ot.JointDistribution(marginals))
        names = list(self._joint.getDescription())
        self._points = as_table(samples, "samples", len(marginals), names=names)
        size, dimension = self._points.shape
        if not 0 < size <= _MOST_POINTS:
            raise ValueError(
                f"samples has {size:,} points, but must have 1 to {_MOST_POINTS:,}: memory grows as their "
                "number squared."
            )
        own = column_names(samples, dimension, "X")
        self._names = [own[column] for column in column_order(samples, names, "samples")]
        if self._names == [f"X{i}" for i in range(dimension)]:
            self._names = column_names(self._joint, dimension, "X")

        if np.shape(error_weights) != (3,):
            raise ValueError("error_weights must be three numbers: for the CDFs, moments and correlations.")
        self._alpha = _as_weights(error_weights, "error_weights", (3,))
        self._cdf_weights = _as_weights(cdf_weights, "cdf_weights", (size, dimension), self._names)
        self._moment_weights = _as_weights(moment_weights, "moment_weights", (2, dimension), self._names)
        pair_weights = _as_weights(correlation_weights, "correlation_weights", (dimension, dimension), self._names)
        if not np.allclose(pair_weights, pair_weights.T, atol=0):
            raise ValueError("correlation_weights must be symmetric: one weight for each pair of inputs.")
        self._pair_weights = np.triu(pair_weights, 1)
        if not self._alpha @ [w.any() for w in (self._cdf_weights, self._moment_weights, self._pair_weights)]:
            raise ValueError("The weights leave nothing to match: every term of the objective has weight 0.")

        self._cdf = _target_cdf(cdf, marginals, self._points, self._names)
        self._correlation = None if correlation is None else given_correlation(correlation, self._names)
        self._moments = None if moments is None else given_moments(moments, self._names)
        if self._moments is None:
            try:
                self._moments = marginal_moments(marginals)
            except ValueError as error:
                if self._alpha[1:].any():
                    raise ValueError(f"{error} Or match the CDFs alone: error_weights=(1, 0, 0).") from None
        self._mid_step = bool(mid_step)
        self._probabilities: Array | None = None

    def run(self) -> None:
        """Find the probabilities."""
        # Since Σp = 1, each error Σ pₖ vₖ − target is Σ pₖ (vₖ − target): the objective is pᵀHp.
        H = _cdf_form(self._points, self._cdf, self._alpha[0] * self._cdf_weights, self._mid_step)
        for alpha, make_terms in zip(self._alpha[1:], (self._moment_terms, self._cross_terms), strict=True):
            if alpha:
                terms = make_terms()
                H += alpha * terms @ terms.T
        self._probabilities = minimise_on_simplex(H)

    def getWeights(self) -> ot.Point:
        """Get the optimal probabilities.

        Returns
        -------
        :class:`openturns.Point`
            One for each point, in the order given; non-negative, with sum 1.
        """
        return ot.Point(self._solution())

    def getDistribution(self) -> ot.Distribution:
        """Get the reduced model.

        Returns
        -------
        :class:`openturns.Distribution`
            The discrete distribution on the points. OpenTURNS sorts its support and merges repeated points,
            so pair :meth:`getWeights` with the given samples, not with that support.
        """
        points = as_sample(self._points, self._names)
        # OpenTURNS merges points that are closer than an absolute distance, which must follow small units.
        usual, ranges = ot.ResourceMap.GetAsScalar(_MERGING), np.ptp(self._points, axis=0)
        ot.ResourceMap.SetAsScalar(_MERGING, usual * ranges[ranges > 0].min(initial=1.0))
        try:
            distribution = ot.FiniteDiscreteDistribution(points, self.getWeights())
        finally:
            ot.ResourceMap.SetAsScalar(_MERGING, usual)
        distribution.setDescription(self._names)
        return ot.Distribution(distribution)

    def getErrors(self, weights: Any = None) -> ot.Point:
        """Get the three errors, before their multiplication by α.

        Parameters
        ----------
        weights : sequence of m floats, optional
            Other probabilities to assess, such as equal ones. The default is the optimum.

        Returns
        -------
        :class:`openturns.Point`
            e₁, e₂ and e₃. The last two are NaN if the target has no variance.
        """
        p = self._solution() if weights is None else self._as_probabilities(weights)
        reached = np.column_stack([_sum_up_to(column, p, self._mid_step) for column in self._points.T])
        cdf_error = np.sum(self._cdf_weights * (reached - self._cdf) ** 2)
        if self._moments is None:
            return ot.Point([cdf_error, np.nan, np.nan])
        others = [np.sum((p @ terms) ** 2) for terms in (self._moment_terms(), self._cross_terms())]
        return ot.Point([cdf_error, *others])

    def _solution(self) -> Array:
        if self._probabilities is None:
            raise RuntimeError("There are no probabilities yet: call run() first.")
        return self._probabilities

    def _as_probabilities(self, weights: Any) -> Array:
        p = as_table(weights, "weights", 1).ravel()
        if len(p) != len(self._points) or p.min() < 0 or abs(p.sum() - 1) > 1e-6:
            raise ValueError(f"weights must be {len(self._points)} non-negative numbers that sum to 1.")
        return p

    def _standardised(self) -> tuple[Array, Array]:
        """The points in standard deviations from the mean, and the target variances: 1, or 0 if constant."""
        assert self._moments is not None
        mean, deviation = self._moments
        offsets = self._points - mean
        fallback = np.maximum(np.abs(mean), np.abs(offsets).max(axis=0))
        scale = np.where(deviation > 0, deviation, np.where(fallback > 0, fallback, 1.0))
        return offsets / scale, (deviation > 0).astype(float)

    def _moment_terms(self) -> Array:
        """A table T of shape (m, 2d) such that e₂ = |pᵀT|²."""
        z, variance = self._standardised()
        return np.hstack([z, z**2 - variance]) * np.sqrt(self._moment_weights).ravel()

    def _cross_terms(self) -> Array:
        """A table T of shape (m, pairs) such that e₃ = |pᵀT|²."""
        if self._correlation is None:  # on demand, since it can be slow and the default α leaves it out
            self._correlation = joint_correlation(self._joint)
        z, variance = self._standardised()
        i, j = np.nonzero(self._pair_weights)
        targets = self._correlation[i, j] * variance[i] * variance[j]
        return (z[:, i] * z[:, j] - targets) * np.sqrt(self._pair_weights[i, j])


def _as_weights(values: Any, name: str, shape: tuple[int, ...], names: Sequence[str] = ()) -> Array:
    if names and hasattr(values, "iloc") and values.shape[-1] == len(names):
        order = column_order(values, names, name)
        values = (
            values.iloc[order]
            if values.ndim == 1
            else values.iloc[order if name == "correlation_weights" else slice(None), order]
        )
    try:
        weights = np.broadcast_to(np.array(values, dtype=float), shape).copy()
    except (TypeError, ValueError):
        # A flat sequence is one column, as for every other table.
        if shape[1:] != (1,) or np.shape(values) != shape[:1]:
            raise ValueError(f"{name} must be a number, or numbers that broadcast to {shape}.") from None
        weights = as_table(values, name, 1)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"{name} must be finite and non-negative.")
    return weights


def _target_cdf(cdf: Any, marginals: list[ot.Distribution], points: Array, names: list[str]) -> Array:
    if cdf is None:
        return np.hstack([np.array(m.computeCDF(ot.Sample(points[:, [i]]))) for i, m in enumerate(marginals)])
    table = as_table(cdf, "cdf", len(marginals), names=names)
    if len(table) != len(points) or table.min() < 0 or table.max() > 1:
        raise ValueError(f"cdf must hold probabilities, in [0, 1], in the shape of samples, {points.shape}.")
    return table


def _sum_up_to(column: Array, values: Array, mid_step: bool) -> Array:
    """For each point, sum the values of the points at or below it; those at it count half, if ``mid_step``."""
    _, position = np.unique(column, return_inverse=True)
    steps = np.bincount(position, values)
    return (np.cumsum(steps) - mid_step * steps / 2)[position]


def _cdf_form(points: Array, cdf: Array, weights: Array, mid_step: bool) -> Array:
    """The matrix H with e₁ = pᵀHp.

    For one input, H[j, l] = Σₖ wₖ (1[xⱼ ≤ xₖ] − Fₖ)(1[xₗ ≤ xₖ] − Fₖ). Expanded, it is made of sums over the
    points above xⱼ or xₗ, which takes m² operations instead of m³.
    """
    H = np.zeros((len(points), len(points)))
    linear = np.zeros(len(points))
    for column, F, w in zip(points.T, cdf.T, weights.T, strict=True):
        above = _sum_up_to(-column, w, mid_step)
        H += np.minimum.outer(above, above)
        if mid_step:  # a half times a half is a quarter
            H -= np.equal.outer(column, column) * (_sum_up_to(-column, w, False) - above) / 2
        linear += _sum_up_to(-column, w * F, mid_step) - w @ F**2 / 2
    H -= np.add.outer(linear, linear)
    # The expansion cancels large terms; this much keeps its rounding from making H indefinite.
    H.flat[:: len(H) + 1] += np.finfo(float).eps * len(H) * weights.sum()
    return H
