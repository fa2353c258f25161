"""Calibrating a surrogate's standard deviation on how it predicted later runs.

Each new run gives a standardised error z = (observed − predicted) / σ, from the fit that had not seen it. If σ were
right, z would have mean 0 and variance 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otak._arguments import Array
from otak.kriging.models import PLAUSIBLE

LARGEST_ERROR = 4.0  # z is clipped here, so that one outlier does not swamp the record
_PRIOR_TESTS = 10  # the weight of the prior belief about the errors, in tests


def least_factor(remaining_uncertainty: float) -> float:
    """Return how much of σ tests cannot have ruled out: two standard errors, so all of it up to 30 tests."""
    return min(1.0, 2 * remaining_uncertainty)


@dataclass(frozen=True, eq=False)
class Calibration:
    """``mean_square`` is a moving average of z². ``surprised`` says that a last run contradicted its prediction.

    ``tests`` counts the runs whose sign was in doubt when they were predicted; only they lower the
    `remaining_uncertainty`. ``latest`` holds the last ten |z| of the average. Once over half of those, and at least
    three, exceed `LARGEST_ERROR`, no `inflation` makes up for it: σ ``is_discredited``, until at most two do.
    """

    mean_square: float = 1.0
    tests: int = 0
    latest: tuple[float, ...] = ()
    surprised: bool = False
    is_discredited: bool = False

    @property
    def remaining_uncertainty(self) -> float:
        """The standard error of the mean of n tests, relative to its value before any: (1 + n / 10)^(−1/2)."""
        return float(1 / np.sqrt(1 + self.tests / _PRIOR_TESTS))

    @property
    def inflation(self) -> float:
        """The factor on σ: the root mean square of z, but under 1 only as far as `least_factor` allows."""
        return float(max(np.sqrt(self.mean_square), least_factor(self.remaining_uncertainty)))

    def after(self, errors: Array, signed_u: Array) -> Calibration:
        """Add the z of new runs, and the signed U that was predicted for them, both before calibration.

        A run far from the limit state is left out if it came within half its margin: that error is harmless. But a
        discredited σ gets only random runs, which it may all call far. Those that it predicts well then speak for it.
        """
        surprised = bool(np.abs(errors).max(initial=0) > PLAUSIBLE * max(1.0, self.inflation))
        are_tests = np.abs(signed_u) < PLAUSIBLE * self.inflation
        errors = np.abs(errors)
        are_hits = self.is_discredited & (errors < LARGEST_ERROR)
        errors = errors[are_tests | are_hits | np.isinf(signed_u) | (errors > np.abs(signed_u) / 2)]
        mean_square, window = self.mean_square, max(_PRIOR_TESTS / 2, self.tests / 4)
        for error in np.minimum(errors, LARGEST_ERROR):
            mean_square += (error**2 - mean_square) / window
        latest = (*self.latest, *errors.tolist())[-_PRIOR_TESTS:]
        misses = sum(error > LARGEST_ERROR for error in latest)
        is_discredited = misses > 2 and misses > len(latest) / (5 if self.is_discredited else 2)
        return Calibration(mean_square, self.tests + int(are_tests.sum()), latest, surprised, is_discredited)
