"""The error that a surrogate leaves on the failure probability.

Write U(x) for the signed U, negative where the surrogate predicts failure. The true margin, in standard deviations, is
taken to be

    U(x) + shared · Z + local · ε(x),

where Z is one standard normal variable for the whole limit state, and the ε(x) are independent ones. Z moves the
probability, while the ε(x) mostly cancel. Given Z, the probability is thus

    P(Z) = E[Φ(−(U(X) + shared · Z) / local)].

``shared`` is the root of the mean correlation of the surrogate's errors along the limit state. That is the surrogate's
own opinion, so it counts only as far as later runs have tested it. With s the `Calibration.remaining_uncertainty`,
which falls from 1 towards 0, ``shared`` is at least 0.6 s, and local² = (1 − s²)(1 − shared²).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE
from otak.learning.resampling import systematic_sample
from otak.reliability.sampling.candidates import Candidates
from otak.reliability.surrogates.interface import Surrogate

# The floor of ``shared`` before any test: for an error of the surrogate, and for noise, whose mean alone is shared.
_LEAST_SHARED = (0.6, 0.35)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """``shared`` and ``local`` are as above, in standard deviations.

    ``remaining_uncertainty`` is that of `Calibration`: 1 before any test, and falling with them. ``noise_share`` is
    the share of the variance that is noise of the simulator.
    """

    shared: float = 1.0
    local: float = 0.0
    remaining_uncertainty: float = 1.0
    noise_share: float = 0.0

    @classmethod
    def of(cls, surrogate: Surrogate, sample: Candidates) -> ErrorModel:
        remaining_uncertainty = surrogate.calibration.remaining_uncertainty
        correlation, noise_share = _along_limit_state(surrogate, sample)
        shared = max(np.sqrt(correlation), np.interp(noise_share, [0, 1], _LEAST_SHARED) * remaining_uncertainty)
        local = np.sqrt((1 - remaining_uncertainty**2) * max(1 - shared**2, 0))
        return cls(float(shared), float(local), remaining_uncertainty, noise_share)

    def changes(self, sample: Candidates, deviations: Array) -> Array:
        """Return P(−z) less the surrogate's own probability, for each z of ``deviations``."""
        edges, masses = sample.histogram
        middles = (edges[1:] + edges[:-1]) / 2
        chances = ndtr((self.shared * deviations[:, None] - middles) / max(self.local, 0.05))
        return (chances - (middles < 0)) @ masses

    def tail_bias(self, sample: Candidates) -> float:
        """Return P(0) less the surrogate's probability: in a tail, more points err into failure than out of it."""
        return float(self.changes(sample, np.zeros(1))[0]) if self.local else 0.0

    def noise_bias(self, sample: Candidates) -> float:
        """Return the part of `tail_bias` that noise gives. It is real, whereas the rest may be only doubt."""
        return replace(self, local=self.local * np.sqrt(self.noise_share)).tail_bias(sample)

    def root_mean_square(self, sample: Candidates) -> float:
        """Return the root mean square error of the probability, √(π/2 · (shared · M)² + (s · N)²).

        M = E[Φ(−|U|)] is the expected misclassified probability (Wang and Shafieezadeh 2019). If all errors were
        shared, it would be the mean absolute error, and √(π/2) M the standard deviation. N = E[sign(U) Φ(−|U|)] is the
        net misclassified probability, which counts for as long as tests have not shown whether it is real.
        """
        from_shared = np.sqrt(np.pi / 2) * self.shared * sample.misclassified.sum()
        return float(np.hypot(from_shared, self.remaining_uncertainty * sample.net_misclassified))


def _along_limit_state(surrogate: Surrogate, sample: Candidates) -> tuple[float, float]:
    """Return the mean correlation of the errors between points near the limit state, and the share of noise in them."""
    weights = (
        sample.weights * np.exp(-0.5 * np.minimum(sample.signed_u**2, 1e3)) * (np.abs(sample.signed_u) < PLAUSIBLE)
    )
    if not weights.any():
        return 1.0, 0.0
    rows, counts = systematic_sample(weights, 100)
    everyone, shares = np.arange(len(rows)), counts / counts.sum()
    found = surrogate.predict(surrogate.space.locate(sample.u[rows]))
    correlation = np.clip(shares @ found.correlation(everyone, everyone) @ shares, 0, 1)
    return float(correlation), float(shares @ (found.noise_share + np.zeros(len(rows))))
