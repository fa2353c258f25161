"""A small change of one parameter of a distribution, whatever its unit and its value."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import ndtri

from otak._arguments import Array, as_sample
from otak.inputs.marginals import REACH, Marginal

# What OpenTURNS raises for a parameter out of its range.
REFUSALS = (RuntimeError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class Change:
    """A law with one parameter a ``width`` below its value, and a ``width`` above."""

    below: ot.Distribution
    above: ot.Distribution
    step: float

    def of_log_density(self, X: Array) -> Array:
        """Return the (m,) derivatives of the log density at (m, d) points."""
        sample = as_sample(X)
        below, above = (np.asarray(law.computeLogPDF(sample))[:, 0] for law in (self.below, self.above))
        with np.errstate(invalid="ignore"):
            return (above - below) / (2 * self.step)

    def of_cdf(self, x: Array) -> Array:
        """Return the (m,) derivatives of the CDF, from the smaller tail so as to keep digits."""
        (below, beyond_below), (above, beyond_above) = _tails(self.below, x), _tails(self.above, x)
        return np.where(below < 0.5, above - below, beyond_below - beyond_above) / (2 * self.step)

    def tabulated(self, marginal: Marginal) -> tuple[Array, Array]:
        """Return normal scores of the unchanged ``marginal``, and the derivatives of the CDF there."""
        if not marginal.is_continuous:
            values = np.unique(self.below.getSupport())[:-1]
            return (_scores(self.below, values) + _scores(self.above, values)) / 2, self.of_cdf(values)
        knots = np.linspace(-REACH, REACH, 513)
        return knots, self.of_cdf(marginal(knots))

    def moves_bounds(self, marginal: Marginal) -> tuple[bool, bool]:
        """Tell whether probability crosses the lower bound of the unchanged ``marginal``, and the upper one.

        The laws' ranges would not do: in OpenTURNS 1.27, some keep theirs when a parameter is set.
        """
        lower, upper = (
            marginal.is_continuous and bool(np.isfinite(bound) and self.of_cdf(np.array([bound]))[0])
            for bound in (marginal.lower, marginal.upper)
        )
        return lower, upper


def of_marginal(law: ot.Distribution, index: int, marginal: Marginal, failing: Array) -> Change:
    """Change the CDF little, over the bulk and at the (m,) ``failing`` values, which may be very near a bound."""
    scores = marginal.nodes[0][np.abs(marginal.nodes[0]) < 5]
    if not law.isDiscrete() and not (law.isContinuous() and np.diff(scores).all()):
        raise ValueError("The law has an atom or a gap, whose edges no table of its CDF resolves.")
    low, high = marginal(np.array([-2.5, 2.5]))
    bulk = np.linspace(low, high, 33)[1:]

    def distance(change: Change) -> float:
        if law.isDiscrete():
            atoms = np.ravel(law.getSupport())[np.array(law.getProbabilities()) > 1e-12]
            if not np.isin(atoms, np.ravel(change.above.getSupport())).all():
                raise ValueError("No run has tried a discrete input between its values.")
        shifts = _scores(change.above, failing) - _scores(change.below, failing)
        return float(max(np.abs(change.of_cdf(bulk)).mean() * change.step, np.median(np.abs(shifts))))

    return _small_change(law, index, marginal.scale, distance)


def of_density(law: ot.Distribution, index: int, X: Array) -> Change:
    """Change the log density little at these (m, d) points."""
    return _small_change(law, index, 1.0, lambda change: float(np.abs(change.of_log_density(X)).mean() * change.step))


def _scores(law: ot.Distribution, x: Array) -> Array:
    """Return Φ⁻¹(F(x)) for (m,) values."""
    below, beyond = np.clip(_tails(law, x), 0, 1)
    return np.clip(np.where(below < 0.5, ndtri(below), -ndtri(beyond)), -REACH, REACH)


def _tails(law: ot.Distribution, x: Array) -> Array:
    sample = as_sample(x[:, None])
    return np.array([np.ravel(law.computeCDF(sample)), np.ravel(law.computeComplementaryCDF(sample))])


def _small_change(law: ot.Distribution, index: int, scale: float, distance: Callable[[Change], float]) -> Change:
    """Shrink a step that is large in any unit, until the law takes it and hardly changes.

    The value alone says nothing of a fitting step: a mean of 1e-17 is zero, and a rate of 1e-17 is not.
    """
    value = law.getParameter()[index]
    for size in np.pi * max(abs(value), scale, 1.0) * np.logspace(-4, -30, 27):
        if step := (value + size) - value:  # as floating point will have it
            with suppress(*REFUSALS):
                change = Change(_moved(law, index, -step), _moved(law, index, step), step)
                if distance(change) < 1e-3:
                    return change
    raise ValueError("The parameter cannot be changed a little in both directions.")


def _moved(law: ot.Distribution, index: int, step: float) -> ot.Distribution:
    other, parameters = ot.Distribution(law), law.getParameter()
    parameters[index] += step
    other.setParameter(parameters)
    if abs(other.getParameter()[index] - parameters[index]) > 1e-3 * abs(step):
        raise ValueError("The parameter is a whole number, or is tied to others.")
    return other
