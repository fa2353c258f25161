"""Calibrating a surrogate's standard deviation on how it predicted later runs.

Each new run gives a standardised error z = (observed − predicted) / σ, from the fit that had not seen it. If σ were
right, z would have mean 0 and variance 1.
"""

from __future__ import annotations

from dataclasses import dataclass, field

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

    A *test* is a run whose sign was in doubt when it was predicted. ``tests`` holds their z after calibration, which is
    positive where the run was safer than predicted.
    """

    mean_square: float = 1.0
    tests: Array = field(default_factory=lambda: np.empty(0))
    surprised: bool = False

    @property
    def remaining_uncertainty(self) -> float:
        """The standard error of the mean of n tests, relative to its value before any: (1 + n / 10)^(−1/2)."""
        return float(1 / np.sqrt(1 + len(self.tests) / _PRIOR_TESTS))

    @property
    def inflation(self) -> float:
        """The factor on σ: the root mean square of z, but under 1 only as far as `least_factor` allows."""
        return float(max(np.sqrt(self.mean_square), least_factor(self.remaining_uncertainty)))

    @property
    def bias(self) -> float:
        """The mean z of the later half of the tests, shrunk to 0 unless it is more than chance would give."""
        recent = self.tests[len(self.tests) // 2 :]
        weight = len(recent) + _PRIOR_TESTS
        mean = recent.sum() / weight
        return float(mean * max(0.0, 1 - 2 / (mean**2 * weight + 1e-300)))

    def after(self, errors: Array, signed_u: Array) -> Calibration:
        """Add the z of new runs, and the signed U that was predicted for them, both before calibration."""
        mean_square, window = self.mean_square, max(_PRIOR_TESTS / 2, len(self.tests) / 4)
        for error in np.minimum(np.abs(errors), LARGEST_ERROR):
            mean_square += (error**2 - mean_square) / window
        are_tests = np.abs(signed_u) < PLAUSIBLE * self.inflation
        tests = np.clip(errors[are_tests] / self.inflation, -LARGEST_ERROR, LARGEST_ERROR)
        surprised = bool(np.abs(errors).max(initial=0) > PLAUSIBLE * max(1.0, self.inflation))
        return Calibration(mean_square, np.append(self.tests, tests), surprised)
