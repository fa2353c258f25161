"""The dependence of the inputs, as a map from independent standard normal points to each input's normal score."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import betaincinv, ndtr, ndtri, stdtr, stdtrit
from scipy.stats import chi2, f, qmc

from otak._arguments import Array, as_sample, class_name
from otak._interruption import poll
from otak.inputs.marginals import Marginal, scores_of

_LARGEST_CDF_ERROR = 0.008
Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Dependence:
    """``apply`` maps (m, d) independent points to normal scores, and ``undo`` is its inverse.

    If it only comes near the distribution, ``ratio`` gives the (m,) true density over the one that it has.
    """

    apply: Map
    undo: Map
    ratio: Map | None = None


INDEPENDENT = Dependence(lambda u: u, lambda z: z)


def side_by_side(parts: Sequence[Dependence], sizes: Sequence[int]) -> Dependence:
    """Join the maps of independent blocks."""

    def each(maps: Sequence[Map | None], points: Array) -> list[Array]:
        blocks = np.split(points, np.cumsum(sizes)[:-1], axis=1)
        return [one(block) for one, block in zip(maps, blocks, strict=True) if one]

    applies, undos, ratios = zip(*((part.apply, part.undo, part.ratio) for part in parts), strict=True)
    ratio = (lambda u: np.prod(each(ratios, u), axis=0)) if any(ratios) else None
    return Dependence(lambda u: np.hstack(each(applies, u)), lambda z: np.hstack(each(undos, z)), ratio)


def linear(factor: Array) -> Dependence:
    return Dependence(lambda u: u @ factor, lambda z: z @ np.linalg.pinv(factor))


def factor_given(shape: Array, k: int) -> Array:
    """Return the factor of the other scores' covariance, given that of input ``k``, under these correlations."""
    column, rest = np.delete(shape[k], k), np.delete(np.delete(shape, k, axis=0), k, axis=1)
    return np.linalg.cholesky(rest - np.outer(column, column)).T


def normal_given(shape: Array, k: int, own: Map) -> Dependence:
    """Map (m, d) points to the d − 1 other scores, given the (m,) scores of input ``k`` that ``own`` finds for them."""
    column, others = np.delete(shape[k], k), linear(factor_given(shape, k))
    middle = own(np.zeros((1, len(shape)))) * column
    return Dependence(
        lambda u: others.apply(np.delete(u, k, axis=1)) + np.outer(own(u), column),
        lambda z: np.insert(others.undo(z - middle), k, 0.0, axis=1),
    )


def student(copula: ot.Distribution, freedom: float) -> Dependence:
    """A spherical Student point is a normal one with another radius. Lower tails are used, to keep digits."""
    d = copula.getDimension()
    # The copula of a Student distribution reports a wrong shape matrix, but its transformation is right.
    correlate = linear(stdtrit(freedom, np.array(copula.getInverseIsoProbabilisticTransformation()(np.eye(d)))))

    def rescaled(points: Array, squared_radius: Callable[[Array], Array]) -> Array:
        squared = np.maximum((points**2).sum(axis=1, keepdims=True), 1e-12)
        return points * np.sqrt(squared_radius(squared) / squared)

    def student_radius(squared: Array) -> Array:
        return freedom * (1 / betaincinv(freedom / 2, d / 2, chi2.sf(squared, d) + 1e-30) - 1)

    def apply(u: Array) -> Array:
        y = correlate.apply(rescaled(u, student_radius))
        return -np.sign(y) * ndtri(stdtr(freedom, -np.abs(y)))

    def undo(z: Array) -> Array:
        y = -np.sign(z) * stdtrit(freedom, ndtr(-np.abs(z)))
        return rescaled(correlate.undo(y), lambda s: chi2.isf(f.sf(s / d, d, freedom), d))

    return Dependence(apply, undo)


def on_atoms(atoms: Array, probabilities: Array, marginals: Sequence[Marginal]) -> Dependence:
    """Rosenblatt's map of a discrete law: each input in turn narrows a range of the atoms, in their sorted order."""
    order = np.lexsort(atoms.T[::-1])
    atoms, totals = atoms[order], np.append(0, np.cumsum(probabilities[order]))
    is_first = np.vstack([np.ones(atoms.shape[1]), np.cumsum(np.diff(atoms, axis=0) != 0, axis=1)]) > 0
    scores = scores_of(marginals, atoms)

    def apply(u: Array) -> Array:
        low, high = np.zeros(len(u), int), np.full(len(u), len(atoms))
        for column, firsts in zip(u.T, is_first.T, strict=True):
            row = np.searchsorted(totals, totals[low] + ndtr(column) * (totals[high] - totals[low])) - 1
            edges = np.append(np.flatnonzero(firsts), len(atoms))
            block = np.searchsorted(edges, np.clip(row, low, high - 1), side="right")
            low, high = edges[block - 1], edges[block]
        return scores[low]

    return Dependence(apply, lambda z: z)


def rosenblatt(law: ot.Distribution, marginals: Sequence[Marginal] | None = None) -> Dependence:
    """Take OpenTURNS' maps of a copula, or of a law with these ``marginals``."""
    forward, backward = ot.Function(ot.InverseRosenblattEvaluation(law)), ot.Function(ot.RosenblattEvaluation(law))

    def apply(u: Array) -> Array:
        x = np.empty(u.shape)
        for start in range(0, len(u), 200):
            poll()
            x[start : start + 200] = forward(as_sample(u[start : start + 200]))
        if marginals is None:
            return ndtri(np.clip(x, 0, 1))
        return scores_of(marginals, x)

    def undo(z: Array) -> Array:
        x = ndtr(z) if marginals is None else np.column_stack([m(c) for m, c in zip(marginals, z.T, strict=True)])
        return np.array(backward(as_sample(x)))

    return Dependence(apply, undo)


def checked(dependence: Dependence, law: ot.Distribution, marginals: Sequence[Marginal]) -> Dependence:
    """Return the map once it is seen to give the marginals: in OpenTURNS 1.27, some Rosenblatt maps do not."""
    problem = f"This {class_name(law)} has no density, and OpenTURNS' Rosenblatt transformation of it"
    remedy = "write these inputs as a function of independent ones"
    try:
        scores = dependence.apply(ndtri(qmc.Sobol(law.getDimension(), seed=0).random(4096)))
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"{problem} fails: {remedy}.") from error
    levels = np.linspace(0.02, 0.98, 25)
    for k, (marginal, column) in enumerate(zip(marginals, scores.T, strict=True)):
        errors = (column[:, None] <= ndtri(levels)).mean(axis=0) - levels
        # Quasi-random points lose their edge as the inputs that one depends on grow in number.
        if marginal.is_continuous and not np.abs(errors).max() <= _LARGEST_CDF_ERROR * min(4, 1 + k / 2):
            raise ValueError(
                f"{problem} does not reproduce its marginal {k}, so any probability would be wrong: {remedy}."
            )
    return dependence
