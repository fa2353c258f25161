"""Any law that can be sampled and has a density: a map that comes near it, and weights that make up the difference.

The map is a normal copula, on marginals read off a sample where the true ones are not at hand.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otak._arguments import Array, as_sample, class_name
from otak._interruption import poll
from otak.inputs.dependence import Dependence, Map, factor_given, linear, normal_given
from otak.inputs.marginals import REACH, Marginal, marginal_of, scores_of, values_of

_SAMPLE_SIZE = 4000
_SLOWEST_DRAW = 0.1  # seconds
_SEEN = np.linspace(-2.6, 2.6, 14)  # the scores that such a sample can place
_BEYOND = np.linspace(0, REACH - _SEEN[-1], 26)[1:]
_LEAST_GROWTH = 0.1  # of the slope in the tails, which had better be too heavy


def of_copula(copula: ot.Distribution) -> Dependence | None:
    """Return the map; None if the density is not all there is to the copula."""

    def log_density(z: Array) -> Array:
        return _log_pdf(copula, ndtr(z)) - (z * z + np.log(2 * np.pi)).sum(axis=1) / 2

    return _fitted(_copula_scores(copula), log_density)


def of_law(law: ot.Distribution) -> tuple[list[Marginal], Dependence] | None:
    """Return stand-in marginals and the map; None if the density is not all there is to the law."""
    sample, bounds = _sample(law), law.getRange()
    lower = np.where(list(bounds.getFiniteLowerBound()), bounds.getLowerBound(), -np.inf)
    upper = np.where(list(bounds.getFiniteUpperBound()), bounds.getUpperBound(), np.inf)
    marginals = [_stand_in(*column) for column in zip(sample.T, lower, upper, strict=True)]
    for k in () if law.isContinuous() else range(len(marginals)):
        marginals[k] = marginal_of(own) if (own := law.getMarginal(k)).isDiscrete() else marginals[k]

    dependence = _fitted(
        scores_of(marginals, sample),
        lambda z: _log_pdf(law, values_of(marginals, z)) + _log_slopes(marginals, z),
        lambda z: scores_of(marginals, values_of(marginals, z)),
    )
    return None if dependence is None else (marginals, dependence)


def of_conditional(law: ot.Distribution, marginals: Sequence[Marginal], k: int, value: float, own: Map) -> Dependence:
    """Return the map of the other inputs given that input ``k`` equals ``value``, as `dependence.normal_given` does."""
    others, constant = [*marginals[:k], *marginals[k + 1 :]], np.log(law.getMarginal(k).computePDF([value]))
    # With a discrete marginal, the density that OpenTURNS gives such a law is not that of its samples.
    copula = law.getCopula() if has_copula(law) else None

    def log_density(z: Array, given: Array) -> Array:
        if copula is not None:
            return _log_pdf(copula, ndtr(np.insert(z, k, given, axis=1))) - (z * z + np.log(2 * np.pi)).sum(axis=1) / 2
        return _log_pdf(law, np.insert(values_of(others, z), k, value, axis=1)) + _log_slopes(others, z) - constant

    def ratio(u: Array) -> Array:
        return _ratios(np.delete(u, k, axis=1), near.apply(u), factor, lambda z: log_density(z, own(u)))

    shape = _loosened(scores_of(marginals, _sample(law)) if copula is None else _copula_scores(copula))
    near, factor = normal_given(shape, k, own), factor_given(shape, k)
    ratios = ratio(np.random.default_rng(0).standard_normal((_SAMPLE_SIZE, len(marginals))))
    if not abs(ratios.mean() - 1) < 0.01 + 4.5 * min(ratios.std() / np.sqrt(_SAMPLE_SIZE), 0.1):
        raise ValueError(
            f"Given the value {value}, this {class_name(law)} has no density that can be sampled: write the other "
            "inputs as a function of the given one and of independent ones."
        )
    return replace(near, ratio=ratio)


def has_copula(law: ot.Distribution) -> bool:
    """Tell whether the law is written as marginals and a copula."""
    return class_name(law) == "JointDistribution" and bool(law.getImplementation().getCore().isCopula())


def _copula_scores(copula: ot.Distribution) -> Array:
    return ndtri(np.clip(_sample(copula), 1e-9, 1 - 1e-9))


def _sample(law: ot.Distribution) -> Array:
    """Draw the same sample each time, and leave the generators as they were. SciPy's laws use NumPy's."""
    states = ot.RandomGenerator.GetState(), np.random.get_state()
    try:
        ot.RandomGenerator.SetSeed(0)
        np.random.seed(0)
        blocks = []
        for size in (1, 3, *[_SAMPLE_SIZE // 100] * 100):
            poll()
            started = time.monotonic()
            blocks.append(law.getSample(size))
            if len(blocks) > 1 and (seconds := (time.monotonic() - started) / size) > _SLOWEST_DRAW:
                raise ValueError(
                    f"OpenTURNS takes {seconds:.2g} s for one draw of this {class_name(law)}, and otak needs "
                    "thousands: write these inputs as a function of independent ones."
                )
        return np.vstack(blocks)
    finally:
        ot.RandomGenerator.SetState(states[0])
        np.random.set_state(states[1])


def _stand_in(column: Array, lower: float, upper: float) -> Marginal:
    seen, tails = np.quantile(column, ndtr(_SEEN)), []
    for values, bound in ((-seen[::-1], -lower), (seen, upper)):
        inner, outer = (
            (values[-3] - values[-5]) / (2 * (step := _SEEN[1] - _SEEN[0])),
            (values[-1] - values[-3]) / (2 * step),
        )
        growth = np.clip(np.log((outer + 1e-300) / (inner + 1e-300)) / (2 * step), 0, 2) + _LEAST_GROWTH
        tail = values[-1] + outer * np.exp(growth * step) * np.expm1(growth * _BEYOND) / growth
        if np.isfinite(bound):
            tail = np.minimum(tail, bound - (bound - values[-1]) * ndtr(-_SEEN[-1] - _BEYOND) / ndtr(-_SEEN[-1]))
        tails.append(tail)
    z = np.concatenate([-_SEEN[-1] - _BEYOND[::-1], _SEEN, _SEEN[-1] + _BEYOND])
    return Marginal((z, np.concatenate([-tails[0][::-1], seen, tails[1]])), lower, upper)


def _log_slopes(marginals: Sequence[Marginal], z: Array) -> Array:
    return np.sum([marginal.log_slope(column) for marginal, column in zip(marginals, z.T, strict=True)], axis=0)


def _log_pdf(law: ot.Distribution, X: Array) -> Array:
    found = [np.empty(0)]
    for start in range(0, len(X), 1000):
        poll()
        found.append(np.ravel(law.computePDF(as_sample(X[start : start + 1000]))))
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(np.nan_to_num(np.concatenate(found), posinf=0.0), 0))


def _loosened(scores: Array) -> Array:
    """Return a little less correlation than a sample has, which keeps the weights bounded."""
    return 0.9 * np.corrcoef(scores.T) + 0.1 * np.eye(scores.shape[1])


def _ratios(u: Array, z: Array, factor: Array, log_density: Map) -> Array:
    """Return the true density of the scores ``z`` over that which ``u @ factor``, plus any shift, gives them."""
    constant = np.log(factor.diagonal()).sum() + len(factor) * np.log(2 * np.pi) / 2
    logs = log_density(np.clip(z, -REACH, REACH)) + (u * u).sum(axis=1) / 2 + constant
    return np.exp(np.minimum(logs, 300)) * (np.abs(z) < REACH).all(axis=1)


def _fitted(scores: Array, log_density: Map, seen: Map = np.asarray) -> Dependence | None:
    """Fit the normal copula to a sample's ``scores``, whose true ``log_density`` is known.

    ``seen`` maps scores to those that a sample would show, which differ for a discrete input.
    """
    factor = np.linalg.cholesky(_loosened(scores)).T
    dependence = replace(linear(factor), ratio=lambda u: _ratios(u, u @ factor, factor, log_density))
    assert dependence.ratio is not None
    # The weighted map must give the sample's law: a singular part, or a wrong density, shows here.
    u = np.random.default_rng(0).standard_normal((_SAMPLE_SIZE, scores.shape[1]))
    try:
        ratios = dependence.ratio(u)
    except (RuntimeError, TypeError):
        return None
    ours, theirs = (
        np.column_stack([np.ones(len(z)), z > 0, z.min(axis=1) > 0]) for z in (seen(dependence.apply(u)), scores)
    )
    terms = ratios[:, None] * ours
    noise = np.sqrt((terms.var(axis=0) + theirs.var(axis=0)) / _SAMPLE_SIZE)
    agrees = (np.abs(terms.mean(axis=0) - theirs.mean(axis=0)) < 0.01 + 4.5 * noise).all() and noise.max() < 0.1
    return dependence if agrees else None
