"""The dependence of the inputs, as a map from independent standard normal points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import betaincinv, ndtr, ndtri, stdtr, stdtrit
from scipy.stats import chi2, f, qmc

from otak._arguments import Array

_LARGEST_CDF_ERROR = 0.008


@dataclass(frozen=True)
class Dependence:
    """``apply`` maps (m, d) independent points to normal scores, or to physical points; ``undo`` is its inverse."""

    apply: Callable[[Array], Array]
    undo: Callable[[Array], Array]
    gives_physical: bool = False


def dependence_of(law: ot.Distribution) -> Dependence:
    """Take the fastest map that suits the distribution."""
    if law.getDimension() == 1 or law.hasIndependentCopula():
        return Dependence(lambda u: u, lambda z: z)
    copula = law.getCopula()
    if _kind(copula) == "NormalCopula":
        return _linear(np.linalg.cholesky(np.array(copula.getShapeMatrix())).T)
    if _kind(standard := law.getStandardDistribution()) == "Student":
        return _student(copula, standard.getParameter()[0])
    if _kind(law) == "JointDistribution":
        forward, backward = _rosenblatt(copula)
        return Dependence(lambda u: ndtri(np.clip(forward(u), 0, 1)), lambda z: backward(ndtr(z)))
    return Dependence(*_rosenblatt(law), gives_physical=True)


def _kind(law: ot.Distribution) -> str:
    return str(law.getImplementation().getClassName())


def _linear(factor: Array) -> Dependence:
    return Dependence(lambda u: u @ factor, lambda z: z @ np.linalg.inv(factor))


def _student(copula: ot.Distribution, freedom: float) -> Dependence:
    """A spherical Student point is a normal one with another radius. Lower tails are used, to keep digits."""
    d = copula.getDimension()
    # The copula of a Student distribution reports a wrong shape matrix, but its transformation is right.
    correlate = _linear(stdtrit(freedom, np.array(copula.getInverseIsoProbabilisticTransformation()(np.eye(d)))))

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


def _rosenblatt(law: ot.Distribution) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return Rosenblatt's maps, once seen to give the marginals: in OpenTURNS 1.27, Dirichlet's do not."""
    forward, backward = ot.Function(ot.InverseRosenblattEvaluation(law)), ot.Function(ot.RosenblattEvaluation(law))
    remedy = "write these inputs as a function of independent ones"
    try:
        probe = np.array(forward(ndtri(qmc.Sobol(law.getDimension(), seed=0).random(4096))))
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"OpenTURNS has no Rosenblatt transformation of this {_kind(law)}: {remedy}.") from error
    for k, column in enumerate(probe.T):
        levels = np.quantile(column, np.linspace(0.02, 0.98, 25), method="lower")[:, None]
        errors = np.ravel(law.getMarginal(k).computeCDF(levels)) - (column <= levels).mean(axis=1)
        # Quasi-random points lose their edge as the inputs that one depends on grow in number.
        if np.abs(errors).max() > _LARGEST_CDF_ERROR * min(4, 1 + k / 2):
            raise ValueError(
                f"OpenTURNS' Rosenblatt transformation of this {_kind(law)} does not reproduce its marginal {k}, "
                f"so any probability would be wrong: {remedy}."
            )
    return lambda u: np.array(forward(u)), lambda x: np.array(backward(x))
