"""Where failed runs leave the model unknown."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array


class CrashZone:
    """The points whose nearest run failed. All coordinates are standard ones.

    A failure whose two nearest neighbours succeeded may be an accident, so it claims only the ball
    that reaches the first. Failures side by side claim all that is nearest to them.
    """

    def __init__(self, failed: Array, succeeded: Array) -> None:
        self.failed, self.succeeded = failed, succeeded
        to_success = cdist(failed, succeeded).min(axis=1, initial=np.inf)
        to_failure = (cdist(failed, failed) + np.diag(np.full(len(failed), np.inf))).min(axis=1, initial=np.inf)
        self._reach = np.where((cdist(failed, succeeded) < to_failure[:, None]).sum(axis=1) < 2, np.inf, to_success)

    def __bool__(self) -> bool:
        return len(self.failed) > 0

    def _distances(self, points: Array) -> tuple[Array, Array]:
        return cdist(points, self.failed), cdist(points, self.succeeded).min(axis=1, initial=np.inf)

    def depth(self, points: Array) -> Array:
        """Return a continuous (m,) function that is negative inside the zone."""
        to_failures, to_success = self._distances(points)
        return (to_failures - np.minimum(to_success[:, None], self._reach)).min(axis=1, initial=np.inf)

    def is_too_close(self, points: Array, ratio: float = 0.5) -> Array:
        """Flag the (m,) points whose distance to a failure is under ``ratio`` times that to a success."""
        to_failures, to_success = self._distances(points)
        return to_failures.min(axis=1, initial=np.inf) < ratio * to_success
