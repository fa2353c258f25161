"""The error that a surrogate leaves on the probability.

Along the limit state, the surrogate's error has a part that all points share, which moves the probability, and a
part that changes from point to point, which mostly cancels. How large the first is, the surrogate's own correlation
says, but only the runs that tested it can vouch for that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.surrogates.interface import PLAUSIBLE, Surrogate

_UNTESTED_COHERENCE = (0.6, 0.35)  # of a surrogate's error, and of noise, for which it is the statistics of a mean
_REAL_TAILS = 0.4  # the share of the surrogate's own variance that turns out to add to the probability


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """In standard deviations: ``shared`` and ``local`` are the two parts, and ``drift`` the mean that tests showed.

    ``scatter`` is the share of the variance that is the model's own noise.
    """

    shared: float = 1.0
    local: float = 0.0
    drift: float = 0.0
    distrust: float = 1.0
    scatter: float = 0.0

    @classmethod
    def of(cls, surrogate: Surrogate, sample: Candidates) -> ErrorModel:
        record = surrogate.record
        coherence, scatter = _coherence(surrogate, sample)
        shared = max(coherence, np.interp(scatter, [0, 1], _UNTESTED_COHERENCE) * record.distrust)
        local = np.sqrt((1 - record.distrust**2) * max(1 - shared**2, 0))
        return cls(float(np.hypot(shared, record.drift / 2)), float(local), record.drift, record.distrust, scatter)

    def changes(self, sample: Candidates, deviations: Array) -> Array:
        """Return what the probability gains if the shared error is each of these, towards failure."""
        near = sample.where(np.abs(sample.score) < PLAUSIBLE)
        chances = ndtr((self.shared * deviations[:, None] - self.drift - near.score) / max(self.local, 0.05))
        return (chances - (near.score < 0)) @ near.weights

    def correction(self, sample: Candidates) -> float:
        """Return what the local errors would add to the probability, since they do not cancel in a tail."""
        return float(self.changes(sample, np.zeros(1))[0]) if self.local else 0.0

    def likely_correction(self, sample: Candidates) -> float:
        """Return the same for an estimate. Noise adds in full, but Kriging's doubt overstates what fails."""
        share = self.scatter + _REAL_TAILS * (1 - self.scatter)
        likely, own = replace(self, local=self.local * np.sqrt(share)).correction(sample), sample.probability
        if not 0 < own < likely:
            return likely
        # More than the probability itself comes from far in those tails, which takes many tests to believe.
        return float(own * (likely / own) ** (1 - min(1, 2 * self.distrust) * (1 - self.scatter)))

    def root_mean_square(self, sample: Candidates) -> float:
        # For a Gaussian error, the standard deviation is √(π/2) times the mean absolute value.
        return float(np.hypot(np.sqrt(np.pi / 2) * self.shared * sample.doubt.sum(), self.distrust * sample.bias))


def _coherence(surrogate: Surrogate, sample: Candidates) -> tuple[float, float]:
    """Return the root of the mean correlation of the errors along the limit state, and the share of noise in them."""
    weights = sample.weights * np.exp(-0.5 * np.minimum(sample.score**2, 1e3)) * (np.abs(sample.score) < PLAUSIBLE)
    if not weights.any():
        return 1.0, 0.0
    rows, counts = systematic_sample(weights, 150)
    everyone = np.arange(len(rows))
    found, shares = surrogate.predict(surrogate.space.locate(sample.u[rows])), counts / counts.sum()
    coherence = np.sqrt(np.clip(shares @ found.correlation(everyone, everyone) @ shares, 0, 1))
    return float(coherence), float(shares @ (found.scatter + np.zeros(len(rows))))
