"""The Nataf model: marginals and Pearson correlations, joined by a normal copula."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot
from scipy.optimize import brentq

from otak.storage.registry import saved_as

from .._arguments import Array
from ._checks import as_correlation, as_marginals, marginal_label, mean_and_deviation, names_of
from ._pearson import HermiteSeries, pearson, reachable_range, truncation_error

_LARGEST_TRUNCATION_ERROR = 1e-4
_SMALLEST_EIGENVALUE = 1e-10


@saved_as("Nataf")
class Nataf:
    """Joint distribution with given marginals and given Pearson correlations.

    A normal copula's parameter is the correlation of the normal scores, not that of the physical
    variables. This class finds, for each pair, the parameter that yields the physical correlation
    (Liu and Der Kiureghian, 1986).

    Parameters
    ----------
    marginals : sequence of :class:`openturns.Distribution`
        One-dimensional distributions with finite variances. Discrete ones are allowed, and so are
        constants (:class:`openturns.Dirac`) that are correlated with nothing.
    correlation : :class:`openturns.CorrelationMatrix` or table of shape (d, d)
        Pearson correlations in physical space.

    Raises
    ------
    ValueError
        If a marginal has no variance, if a pair cannot reach its correlation, or if the copula's matrix
        is not positive definite.

    Examples
    --------
    >>> import openturns as ot
    >>> import otak
    >>> nataf = otak.Nataf([ot.LogNormal(0.0, 1.0)] * 2, [[1.0, 0.5], [0.5, 1.0]])
    >>> round(nataf.getCopulaCorrelation()[0, 1], 4)
    0.6201
    """

    def __init__(self, marginals: Any, correlation: Any) -> None:
        self._marginals = as_marginals(marginals, "marginals")
        target = as_correlation(correlation, names_of(self._marginals))
        self._copula_correlation = _convert_matrix(self._marginals, target)

    def getCopulaCorrelation(self) -> ot.CorrelationMatrix:
        """Get the parameter of the normal copula.

        Returns
        -------
        :class:`openturns.CorrelationMatrix`
            Correlations of the normal scores.
        """
        return ot.CorrelationMatrix(self._copula_correlation)

    def getDistribution(self) -> ot.Distribution:
        """Get the joint distribution.

        Returns
        -------
        :class:`openturns.Distribution`
            The marginals under the normal copula, ready for an :class:`openturns.RandomVector`.

        Notes
        -----
        In OpenTURNS 1.27, the ``getCovariance`` and ``getPearsonCorrelation`` of such a distribution are
        rough for skewed marginals. Check the correlations on a sample instead.
        """
        copula = ot.NormalCopula(self.getCopulaCorrelation())
        return ot.Distribution(ot.JointDistribution(self._marginals, copula))

    def getTransformation(self) -> ot.Function:
        """Get the map from physical space to standard space; every marginal must be continuous.

        Returns
        -------
        :class:`openturns.Function`
            Takes physical points to independent standard normal ones.
        """
        self._check_continuous()
        return self.getDistribution().getIsoProbabilisticTransformation()

    def getInverseTransformation(self) -> ot.Function:
        """Get the map from standard space to physical space; every marginal must be continuous.

        Returns
        -------
        :class:`openturns.Function`
            Takes independent standard normal points to physical ones.
        """
        self._check_continuous()
        return self.getDistribution().getInverseIsoProbabilisticTransformation()

    def _check_continuous(self) -> None:
        for i, marginal in enumerate(self._marginals):
            if not marginal.isContinuous():
                raise ValueError(
                    f"Marginal {marginal_label(marginal, i)} is not continuous, so no one-to-one map to "
                    "standard space exists. Sample from getDistribution() instead."
                )


def _convert_matrix(marginals: list[ot.Distribution], target: Array) -> Array:
    labels = [marginal_label(marginal, i) for i, marginal in enumerate(marginals)]
    series = {}
    for i, (marginal, label) in enumerate(zip(marginals, labels, strict=True)):
        _, deviation = mean_and_deviation(marginal, label)
        if np.count_nonzero(target[i]) == 1:
            continue
        if deviation == 0:
            raise ValueError(f"Marginal {label} is constant, with zero variance: set its correlations to 0.")
        series[i] = HermiteSeries(marginal, label)

    converted = np.eye(len(marginals))
    for i, j in np.argwhere(np.triu(target, 1)):
        pair = f"marginals {labels[i]} and {labels[j]}"
        converted[i, j] = converted[j, i] = _convert_pair(series[i], series[j], target[i, j], pair)

    smallest = np.linalg.eigvalsh(converted)[0]
    if smallest < _SMALLEST_EIGENVALUE:
        cause = (
            "The given matrix is not positive definite either: its correlations contradict one another."
            if np.linalg.eigvalsh(target)[0] < _SMALLEST_EIGENVALUE
            else "No normal copula gives these marginals all these correlations at once: weaken some."
        )
        raise ValueError(
            "The correlation matrix is not positive definite after conversion to the normal copula "
            f"(smallest eigenvalue {smallest:.3g}). {cause}"
        )
    return converted


def _convert_pair(first: HermiteSeries, second: HermiteSeries, target: float, pair: str) -> float:
    def excess(r: float) -> float:
        return pearson(first, second, r) - target

    if abs(target) < 1 and excess(-1.0) < 0 < excess(1.0):
        root = float(brentq(excess, -1.0, 1.0, xtol=1e-13))
        if truncation_error(first, second, root) < _LARGEST_TRUNCATION_ERROR:
            return root
    lowest, highest = reachable_range(first, second)
    inside = lowest < target < highest and abs(target) < 1
    raise ValueError(
        f"The correlation {target:g} between {pair} is {'too near an end of' if inside else 'outside'} "
        f"their reachable range, ({lowest:.4f}, {highest:.4f}), ends excluded: weaken it, or change the "
        "marginals."
    )
