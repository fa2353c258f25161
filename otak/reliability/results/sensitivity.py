"""Derivatives of the probability by the parameters of the distribution, on the surrogate: within 10 %, or NaN."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otak._arguments import Array, class_name
from otak.inputs.marginals import REACH
from otak.inputs.space import InputSpace
from otak.inputs.weighted import has_copula
from otak.reliability.results import parameters
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.derivatives import Derivative, Sample
from otak.reliability.sampling import estimator
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Complement, Surrogate

_TOLERANCE = 0.1
_NEGLIGIBLE = 0.05  # of a derivative's unit: about that share of Pf, when an input moves by a standard deviation
_ENTRIES = 10_000_000  # of the largest sample, which has fewer points in many inputs


def by_parameters(
    space: InputSpace, surrogate: Surrogate | None, bounds: Bounds, failing: Array
) -> Sequence[ot.PointWithDescription]:
    """Return a point of derivatives per input, then one for the dependence.

    A derivative is given if its error is within the tolerance, or if it is surely negligible, and so about 0.
    """
    groups, rng = _groups(space), np.random.default_rng(0)
    found = {(k, index): Derivative() for k, group in enumerate(groups) for index in range(len(group))}
    pending, largest = list(found), _ENTRIES // max(space.dimension, 10)
    for size in (largest // 8, largest):  # the first settles most
        if pending and (sample := _sample(space, surrogate, bounds, failing, size, rng)):
            estimators = _Estimators(sample, groups)
            found.update({place: estimators.derivative(*place) for place in pending})
            pending = [place for place in pending if np.isfinite(found[place].error) and not _is_precise(found[place])]
    for k, group in enumerate(groups):
        for index in range(len(group)):
            group[index] = (-1 if bounds.is_complement else 1) * _reported(found[k, index])
        groups[k] = group
    return groups


def _reported(found: Derivative) -> float:
    is_negligible = abs(found.value) + found.error <= _NEGLIGIBLE * found.unit
    return found.value if found.error <= _TOLERANCE * abs(found.value) or is_negligible else np.nan


def _is_precise(found: Derivative) -> bool:
    """Tell whether the error is so well within the tolerance that more work would be wasted."""
    return found.error <= 0.7 * _TOLERANCE * max(abs(found.value), _NEGLIGIBLE * found.unit)


def _groups(space: InputSpace) -> ot.PointWithDescriptionCollection:
    law = space.distribution
    if class_name(law) in ("JointDistribution", "Normal", "Student") or space.dimension == 1:
        with suppress(RuntimeError, TypeError):
            if len(groups := law.getParametersCollection()) >= space.dimension:
                return groups
    raise RuntimeError(f"A {class_name(law)} has no parameters per input: write it as an ot.JointDistribution.")


def _sample(
    space: InputSpace, surrogate: Surrogate | None, bounds: Bounds, failing: Array, size: int, rng: np.random.Generator
) -> Sample | None:
    """Draw about the rarer state, with weights that give it the result's probability; None if it is unknown."""
    if not bounds.probability or (surrogate is None and bounds.is_complement):
        return None
    if surrogate is None:
        u, counts = np.unique(failing, axis=0, return_counts=True)
        weights, margins = counts.astype(float), -np.ones(len(u))
    else:
        surrogate = Complement(surrogate) if bounds.is_complement else surrogate
        pilot = estimator.plausible_sample(surrogate, SubsetSimulation(), rng)
        u, ratios = estimator.adapted_mixture(surrogate, [pilot], rng).draw(size, rng)
        weights, margins = ratios * space.ratios(u), surrogate.mean(u)
    if not (total := weights @ (margins < 0)):
        return None
    return Sample(space, surrogate, _normal_scores(space, u), weights * bounds.probability / total, margins)


def _normal_scores(space: InputSpace, u: Array) -> Array:
    """Return each input's score under the copula. That of a discrete input says more than its value does."""
    return np.clip(space.parts[1].apply(np.clip(u, -REACH, REACH)), -REACH, REACH)


class _Estimators:
    """Picks, for each parameter, the estimators that hold for it."""

    def __init__(self, sample: Sample, groups: Sequence[ot.PointWithDescription]) -> None:
        self.sample, self.groups, self.space, self.law = sample, groups, sample.space, sample.space.distribution

    def derivative(self, k: int, index: int) -> Derivative:
        is_alone = self.space.dimension == 1
        with suppress(*parameters.REFUSALS):
            if class_name(self.law) == "Student" and not is_alone:
                return self._of_whole_law(self.groups[k].getDescription()[index])
            if is_alone or class_name(self.law) == "Normal" or has_copula(self.law):
                return self._of_marginal(k, index) if k < self.space.dimension else self._of_copula(index)
        return Derivative()

    def _of_whole_law(self, name: str) -> Derivative:
        """The marginals and the copula of a Student law share their degrees of freedom."""
        index, X = list(self.law.getParameterDescription()).index(name), self.sample.failing()
        return self.sample.by_likelihood_ratio(parameters.of_density(self.law, index, X[:100]).of_log_density(X))

    def _of_marginal(self, k: int, index: int) -> Derivative:
        sample, marginal = self.sample, self.space.marginals[k]
        # OpenTURNS takes Uniform(0, 1) for a copula, whose marginal has no parameters.
        law = self.law if self.space.dimension == 1 and self.law.isCopula() else self.law.getMarginal(k)
        if not np.array_equal(np.array(law.getParameter())[: len(self.groups[k])], self.groups[k]):
            return Derivative()  # OpenTURNS has rewritten the marginal as another law
        change = parameters.of_marginal(law, index, marginal, sample.failing(100)[:, k])
        knots, cdf_slopes = change.tabulated(marginal)
        if not marginal.is_continuous:  # the parameter may move probability to values too rare for the sample
            low, high = np.quantile(sample.z[:, k], [1e-4, 1 - 1e-4])
            if not np.abs(cdf_slopes) @ ((low < knots) & (knots < high)) > 0.9 * np.abs(cdf_slopes).sum():
                return Derivative()
        found, table = Derivative(), (k, knots, cdf_slopes, change.moves_bounds(marginal))
        if self._is_independent:  # this way takes no further prediction
            found = sample.up_to_bounds(sample.by_slices, *table)
        if not _is_precise(found):
            found = min(found, sample.up_to_bounds(sample.by_crossings, *table), key=lambda one: one.error)
        return found

    @cached_property
    def _is_independent(self) -> bool:
        return self.space.dimension == 1 or bool(self.law.hasIndependentCopula())

    def _of_copula(self, index: int) -> Derivative:
        sample, copula = self.sample, self.law.getCopula()
        if class_name(self.law) == "Normal" or class_name(copula) == "NormalCopula":
            # There are d²/2 correlations, so take the closed form: ∂log c/∂R = R⁻¹z zᵀR⁻¹ − R⁻¹.
            (precision, reduced), (i, j) = self._precision, np.transpose(np.tril_indices(len(sample.z.T), -1))[index]
            return sample.by_likelihood_ratio(reduced[i] * reduced[j] - precision[i, j])
        ranks = ndtr(sample.z[sample.inside])
        change = parameters.of_density(copula, index, ranks[:100])
        # Unless the density has an edge that moves, or is not all of the copula, its slopes have a mean of 0.
        u = np.random.default_rng(0).standard_normal((20_000, self.space.dimension))
        slopes = self.space.ratios(u) * change.of_log_density(ndtr(_normal_scores(self.space, u)))
        if not (np.isfinite(slopes).all() and abs(slopes.mean()) <= 4 * slopes.std() / np.sqrt(len(u))):
            return Derivative()
        return sample.by_likelihood_ratio(change.of_log_density(ranks))

    @cached_property
    def _precision(self) -> tuple[Array, Array]:
        """R⁻¹ of a normal copula, and the (d, m) R⁻¹z of the failing points."""
        correlation = np.eye(self.space.dimension) if self._is_independent else self.law.getCopula().getShapeMatrix()
        precision = np.linalg.inv(np.array(correlation))
        return precision, precision @ self.sample.z[self.sample.inside].T
