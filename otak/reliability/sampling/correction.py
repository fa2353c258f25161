"""The factor by which a surrogate's probability is off, from runs that were drawn at random.

The surrogate is only trusted to put points in order, from the likeliest to fail. The *rank* ρ of a point is the
probability of all the points before it, over the surrogate's own probability of failure P. A perfect surrogate has the
points of rank under 1 fail, and no others. In general they fail at some rate r(ρ), and whatever the surrogate,

    Pf = P ∫ r(ρ) dρ.

That integral is the correction factor of Dubourg, Sudret and Deheeger (2013). A run that is drawn at random among the
points of a given rank fails with probability r(ρ), so the signs of such runs measure it, with no use of the surrogate's
values or variance. They are few, so r is taken to be a probit curve, as a fragility is,

    r(ρ) = ceiling · Φ(−log(ρ / midpoint) / blur),    whose integral is    ceiling · midpoint · exp(blur² / 2),

and the posterior of its three parameters is worked out on a grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from otak._arguments import Array

_AXES = np.meshgrid(np.sinh(np.linspace(-6, 6, 61)) / 40, np.geomspace(0.02, 2.0, 16), [1.0, 0.8, 0.5, 0.2])
_OFFSETS, _BLURS, _CEILINGS = (axis.ravel() for axis in _AXES)  # the offsets are of the log midpoint
_LOG_FACTORS = _OFFSETS + np.log(_CEILINGS) + _BLURS**2 / 2
_ORDER = np.argsort(_LOG_FACTORS)
_LAPSE = 0.002  # the least chance of either state at any rank, so that no one run rules a curve out


@dataclass(frozen=True, eq=False)
class Correction:
    """The posterior of the factor, given the (n,) ``ranks`` of runs in the order drawn, and whether each ``failed``.

    ``doubt`` is the standard deviation of the log factor that is expected before any run.
    """

    ranks: Array
    failed: Array
    doubt: float

    @cached_property
    def _centre(self) -> float:
        """The log midpoint about which the grid is finest. The latest runs were drawn about there."""
        return float(np.median(np.log(self.ranks[len(self.ranks) * 3 // 4 :]))) if len(self.ranks) else 0.0

    @cached_property
    def _posterior(self) -> Array:
        """The prior is heavy-tailed, so that a few runs overrule it: the log factor is ``doubt`` times Student's t.

        So is the log blur, about twice the doubt, and a ceiling under 1 is unlikely. Older runs tested older
        surrogates, so the likelihood of run i of n has the weight min(2i / n, 1)².
        """
        priors = np.hypot(_OFFSETS, 1 / 40) * np.where(_CEILINGS < 1, 0.03, 1)  # the cells grow with the offset
        priors *= _student((self._centre + _LOG_FACTORS) / self.doubt) * _student(
            np.log(_BLURS / min(2 * self.doubt, 0.6))
        )
        rates = _CEILINGS * ndtr((self._centre + _OFFSETS - np.log(self.ranks)[:, None]) / _BLURS)
        chances = np.where(self.failed[:, None], rates, 1 - rates)
        weights = np.minimum(2 * np.arange(1, len(self.ranks) + 1) / max(len(self.ranks), 1), 1) ** 2
        return np.asarray(softmax(np.log(priors) + weights @ np.log(_LAPSE + chances)))

    def quantiles(self, levels: Array | float) -> Array:
        """Return quantiles of the factor."""
        masses = self._posterior[_ORDER]
        return np.exp(self._centre + np.interp(levels, np.cumsum(masses) - masses / 2, _LOG_FACTORS[_ORDER]))

    @property
    def relative_error(self) -> float:
        """The standard deviation of the log factor."""
        return _std(_LOG_FACTORS, self._posterior)

    def telling_ranks(self, levels: Array) -> Array:
        """Return these quantiles of a log-logistic law of ranks that covers those where the state is in doubt."""
        width = (self._posterior @ _BLURS + _std(_OFFSETS, self._posterior)) / 2
        return np.exp(
            self._centre
            + self._posterior @ (_OFFSETS + _LOG_FACTORS) / 2
            + min(width, 1) * np.log(levels / (1 - levels))
        )


def _student(z: Array) -> Array:
    """Return Student's density with five degrees of freedom, up to a constant."""
    return (1 + z * z / 5) ** -3


def _std(values: Array, chances: Array) -> float:
    return float(np.sqrt(chances @ (values - chances @ values) ** 2))
