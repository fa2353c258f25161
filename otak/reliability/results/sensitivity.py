"""Derivatives of the probability by the parameters of the distribution, on the surrogate.

Mostly, the derivative is the mean of ∂ log f over the failure domain. That misses the probability which crosses an
edge of the density, so a parameter that may move one moves the points themselves instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otak._arguments import Array, as_sample, class_name
from otak.inputs.marginals import QUICK_QUANTILES, marginal_of
from otak.inputs.space import InputSpace
from otak.reliability.results.bounds import Bounds
from otak.reliability.sampling import estimator
from otak.reliability.sampling.subset import SubsetSimulation
from otak.reliability.surrogates.interface import Complement, Surrogate

_ENTRIES = 1_500_000  # of the sample, which has fewer points in many inputs
_MOST_POINTS = 200_000
_MOVE = 0.05  # of the failing points' spread
_MOST_PARAMETERS = 12  # of a marginal whose every change needs a new table


@dataclass(frozen=True, eq=False)
class _Sample:
    """Weighted physical points, those ``inside`` the rarer state, and the surrogate's word on others."""

    X: Array
    weights: Array
    inside: Array
    is_inside: Callable[[Array], Array] | None


def by_parameters(
    space: InputSpace, surrogate: Surrogate | None, bounds: Bounds, failing: Array
) -> Sequence[ot.PointWithDescription]:
    law, sample = space.distribution, _sample(space, surrogate, bounds, failing)
    try:
        groups = list(law.getParametersCollection())
    except (RuntimeError, TypeError):
        groups = []
    is_known = class_name(law) in ("JointDistribution", "Normal", "Student") or space.dimension == 1
    if not is_known or len(groups) < space.dimension:
        raise RuntimeError(f"A {class_name(law)} has no parameters per input: write it as an ot.JointDistribution.")
    sign, found = -1 if bounds.is_complement else 1, law.getParametersCollection()
    for k, group in enumerate(groups):
        derivatives = ot.PointWithDescription(group)
        for index in range(len(group)):
            derivatives[index] = np.nan
            with suppress(RuntimeError, TypeError, ValueError):  # OpenTURNS refuses the changed parameter
                derivatives[index] = sign * _derivative(space, sample, groups, k, index)
        found[k] = derivatives
    return found


def _sample(space: InputSpace, surrogate: Surrogate | None, bounds: Bounds, failing: Array) -> _Sample:
    if surrogate is None:
        weight = np.nan if bounds.is_complement else bounds.probability / len(failing)
        return _Sample(space.locate(failing).physical, np.full(len(failing), weight), np.ones(len(failing), bool), None)
    rare, rng = Complement(surrogate) if bounds.is_complement else surrogate, np.random.default_rng(0)
    mixture = estimator.adapted_mixture(rare, [estimator.plausible_sample(rare, SubsetSimulation(), rng)], rng)
    u, ratios = mixture.draw(min(_MOST_POINTS, max(30_000, _ENTRIES // space.dimension)), rng)
    weights, inside = ratios * space.ratios(u), rare.mean(u) < 0
    weights *= bounds.probability / max(weights @ inside, 1e-300)
    return _Sample(space.locate(u).physical, weights, inside, lambda X: rare.central(space.at(X)) < 0)


def _derivative(space: InputSpace, sample: _Sample, groups: list[ot.PointWithDescription], k: int, index: int) -> float:
    law, value, is_marginal = space.distribution, groups[k][index], k < space.dimension
    is_alone = is_marginal and (space.dimension == 1 or (class_name(law) != "Student" and law.hasIndependentCopula()))

    def changed(step: float, whole: bool) -> ot.Distribution:
        other = ot.Distribution(law if whole else law.getMarginal(k))
        parameters, group = law.getParametersCollection(), ot.PointWithDescription(groups[k])
        group[index] = value + step
        parameters[k] = group
        if whole and space.dimension > 1:
            other.setParametersCollection(parameters)
        else:
            other.setParameter(group)
        if abs(other.getParametersCollection()[k if whole else 0][index] - value - step) > 1e-3 * abs(step):
            raise ValueError("The parameter is a whole number, or is tied to others.")
        return other

    step = 1e-5 * (min(abs(value), space.scales[k]) or space.scales[k] if is_marginal else abs(value) or 1.0)
    step = max(step, 1e-10 * abs(value))
    if is_marginal and _may_move_an_edge(law.getMarginal(k), changed(step, False)):
        # No run has tried a discrete input between its values.
        if len(groups[k]) > _MOST_PARAMETERS or not space.marginals[k].is_continuous:
            return np.nan
        return _by_moving_points(space, sample, k, lambda size: changed(size, False), step)
    X = as_sample(sample.X[sample.inside][:, [k] if is_alone else slice(None)])
    above, below = (np.ravel(changed(way * step, not is_alone).computeLogPDF(X)) for way in (1, -1))
    return float(sample.weights[sample.inside] @ (above - below) / (2 * step))


def _may_move_an_edge(marginal: ot.Distribution, other: ot.Distribution) -> bool:
    if marginal.isDiscrete():
        ours, theirs = (np.ravel(law.getSupport()) for law in (marginal, other))
        return bool(np.isin(ours, theirs).mean() < 0.9 or (len(ours) == len(theirs) and (ours != theirs).any()))
    ranges = [law.getRange() for law in (marginal, other)]
    lower = ranges[0].getFiniteLowerBound()[0] and ranges[0].getLowerBound() != ranges[1].getLowerBound()
    upper = ranges[0].getFiniteUpperBound()[0] and ranges[0].getUpperBound() != ranges[1].getUpperBound()
    return bool(lower or upper or class_name(marginal) not in QUICK_QUANTILES)


def _by_moving_points(
    space: InputSpace, sample: _Sample, k: int, changed: Callable[[float], ot.Distribution], step: float
) -> float:
    """Keep each point's rank in input k, and count those that cross the limit state."""
    if sample.is_inside is None:
        return np.nan
    scores = space.marginals[k].scores(sample.X[:, k])
    failing, trial = scores[sample.inside], 100 * step
    speed = np.sqrt(np.mean((marginal_of(changed(trial))(failing) - sample.X[sample.inside, k]) ** 2)) / trial
    step = (
        _MOVE * (sample.X[sample.inside, k].std() or 0.01 * abs(space.medians[k]) or 0.01) / speed if speed else trial
    )
    for _ in range(6):
        with suppress(RuntimeError, TypeError):  # too large a step for the parameter's range
            moved = [
                np.column_stack([sample.X[:, :k], marginal_of(changed(way * step))(scores), sample.X[:, k + 1 :]])
                for way in (1, -1)
            ]
            above, below = (sample.weights @ sample.is_inside(X) for X in moved)
            if abs(above - below) <= 0.3 * (above + below):
                return float((above - below) / (2 * step))
        step /= 4
    return np.nan
