"""The moments and correlations that a reduced model aims at, from the user or from a distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from scipy.linalg import block_diag

from .._arguments import Array, as_table, class_name
from ._checks import as_correlation, as_marginals, marginal_label, mean_and_deviation
from ._pearson import HermiteSeries, pearson

_CORRELATION_SAMPLE_SIZE = 200_000


def marginal_moments(marginals: list[ot.Distribution]) -> Array:
    """Stack the means and the standard deviations, in shape (2, d)."""
    return np.array([mean_and_deviation(m, marginal_label(m, i)) for i, m in enumerate(marginals)]).T


def given_moments(moments: Any, names: list[str]) -> Array:
    """Turn the user's raw moments into means and standard deviations, in shape (2, d)."""
    table = as_table(moments, "moments", len(names), names=names)
    if len(table) != 2:
        raise ValueError(f"moments has {len(table)} row(s), but needs two: E[X], then E[X²].")
    mean, square = table
    variance = square - mean**2
    negative = np.flatnonzero(variance < -1e-14 * square)
    if negative.size:
        raise ValueError(
            f"moments gives input {negative[0]} a negative variance: the second row is the raw moment E[X²], "
            "that is, variance + mean²."
        )
    return np.array([mean, np.sqrt(np.maximum(variance, 0))])


def given_correlation(correlation: Any, names: list[str]) -> Array:
    """Check the user's target; a singular one is fine, since nothing is inverted."""
    matrix = as_correlation(correlation, names)
    if np.linalg.eigvalsh(matrix)[0] < -1e-6:
        raise ValueError("correlation is not positive semi-definite: its entries contradict one another.")
    return matrix


def joint_correlation(joint: ot.Distribution) -> Array:
    """Compute the Pearson correlations of a distribution; those of a constant input are zero."""
    dimension = joint.getDimension()
    if joint.hasIndependentCopula():
        return np.eye(dimension)
    kind = class_name(joint)
    if kind == "BlockIndependentDistribution":
        return block_diag(*map(joint_correlation, joint.getImplementation().getDistributionCollection()))
    if kind == "JointDistribution" and class_name(joint.getCopula()) == "BlockIndependentCopula":
        copulas, marginals = joint.getCopula().getImplementation().getCopulaCollection(), iter(as_marginals(joint, ""))
        blocks = [ot.JointDistribution([next(marginals) for _ in range(one.getDimension())], one) for one in copulas]
        return block_diag(*(joint_correlation(ot.Distribution(block)) for block in blocks))
    if kind == "JointDistribution" and class_name(joint.getCopula()) == "NormalCopula":
        # OpenTURNS' covariance of marginals under a copula is rough: 0.32 for 0.38 on two lognormals.
        return _under_normal_copula(joint)
    if "JointDistribution" not in repr(joint):
        covariance = np.array(joint.getCovariance())
    else:
        covariance = np.array(joint.getSample(_CORRELATION_SAMPLE_SIZE).computeCovariance())
    deviation = np.sqrt(np.diag(covariance))
    deviation[deviation == 0] = np.inf
    return covariance / np.outer(deviation, deviation)


def _under_normal_copula(joint: ot.Distribution) -> Array:
    marginals = [joint.getMarginal(i) for i in range(joint.getDimension())]
    varying = np.flatnonzero(marginal_moments(marginals)[1])
    shape = np.array(joint.getCopula().getShapeMatrix())
    pairs = [(i, j) for i in varying for j in varying if i < j and shape[i, j]]
    series = {i: HermiteSeries(marginals[i], marginal_label(marginals[i], i)) for i in np.unique(pairs)}
    matrix = np.eye(len(marginals))
    for i, j in pairs:
        matrix[i, j] = matrix[j, i] = pearson(series[i], series[j], shape[i, j])
    return matrix
