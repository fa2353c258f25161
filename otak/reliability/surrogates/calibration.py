"""How a surrogate's predictions of later runs really fared, and what follows for its doubt."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from otak._arguments import Array
from otak.storage.registry import saved_as

_LARGEST_ERROR = 4.0
_SURPRISE = 3.0
_NEAR = 2.5  # in U
_HALF_TRUST = 10  # tests


@saved_as("track record")
@dataclass(frozen=True, eq=False)
class TrackRecord:
    """``mean_square`` is the running one of the errors in standard deviations.

    A *test* is a run that was predicted near the limit state; ``tests`` holds their errors after calibration,
    positive where the run was safer. ``surprised`` says that one of the last runs contradicted its prediction.
    """

    mean_square: float = 1.0
    tests: Array = field(default_factory=lambda: np.empty(0))
    surprised: bool = False

    @property
    def distrust(self) -> float:
        """Falls from 1 as an average of the tests would gain in precision."""
        return float(1 / np.sqrt(1 + len(self.tests) / _HALF_TRUST))

    @property
    def inflation(self) -> float:
        """The factor on the standard deviation. It takes many tests to bring it under 1."""
        return float(max(np.sqrt(self.mean_square), min(1.0, 2 * self.distrust)))

    @property
    def drift(self) -> float:
        """The mean error of the later half of the tests, less what chance would give."""
        recent = self.tests[len(self.tests) // 2 :]
        mean = recent.sum() / (len(recent) + _HALF_TRUST)
        return float(mean * max(0.0, 1 - 2 / (mean**2 * (len(recent) + _HALF_TRUST) + 1e-300)))

    def after(self, errors: Array, scores: Array) -> TrackRecord:
        """Add the errors of new runs and the scores that were predicted for them, both before calibration."""
        mean_square, memory = self.mean_square, max(5.0, len(self.tests) / 4)
        for error in np.minimum(np.abs(errors), _LARGEST_ERROR):
            mean_square += (error**2 - mean_square) / memory
        tests = np.clip(errors / self.inflation, -_LARGEST_ERROR, _LARGEST_ERROR)[
            np.abs(scores) < _NEAR * self.inflation
        ]
        surprised = bool(np.abs(errors).max(initial=0) > _SURPRISE * max(1.0, self.inflation))
        return TrackRecord(mean_square, np.append(self.tests, tests), surprised)
