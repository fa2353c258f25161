"""Where failed runs leave the model unknown."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array

NEXT_DOOR = 0.1
# The edge of a region that crashes is taken to lie in the middle third of the way from a failure to a success.
_EDGE_RATIO = 2.0


class CrashZone:
    """The points whose nearest run failed. All coordinates are standard ones.

    Failures side by side claim all that is nearest to them. One whose two nearest neighbours
    succeeded claims only the ball that reaches the first. One with a success next door, and no
    other failure, was an accident, and claims nothing.
    """

    def __init__(self, failed: Array, succeeded: Array) -> None:
        self.failed, self.succeeded = failed, succeeded
        to_successes = cdist(failed, succeeded)
        to_success = to_successes.min(axis=1, initial=np.inf)
        to_failure = (cdist(failed, failed) + np.diag(np.full(len(failed), np.inf))).min(axis=1, initial=np.inf)
        self._reach = np.where((to_successes < to_failure[:, None]).sum(axis=1) < 2, np.inf, to_success)
        self._reach[(to_success < 1.5 * NEXT_DOOR) & (to_failure > 3 * NEXT_DOOR)] = 0
        # Once runs next door to failures fail too, there is a region, and no more use in asking.
        self._is_region = (to_failure < 1.5 * NEXT_DOOR).sum() >= 4
        self._may_be_accident = (np.minimum(to_success, to_failure) > 1.5 * NEXT_DOOR) & ~self._is_region

    def possible_accidents(self, points: Array) -> Array:
        """Index the failures that a run next door could clear, first those that claim most of ``points``."""
        claims = np.bincount(cdist(points, self.failed).argmin(axis=1), minlength=len(self.failed))
        ranked = np.argsort(-claims, kind="stable")
        return ranked[(self._may_be_accident & (claims > 0.2 * claims.max()))[ranked]]

    def __bool__(self) -> bool:
        return len(self.failed) > 0

    def _distances(self, points: Array) -> tuple[Array, Array]:
        return cdist(points, self.failed), cdist(points, self.succeeded).min(axis=1, initial=np.inf)

    def depth(self, points: Array, at_its_widest: bool = False) -> Array:
        """Return a continuous (m,) function that is negative inside the zone.

        The edge of a region is only guessed to lie half way to the successes, so a bound takes it ``at_its_widest``.
        """
        to_failures, to_success = self._distances(points)
        if at_its_widest and self._is_region:
            to_success = _EDGE_RATIO * to_success
        return (to_failures - np.minimum(to_success[:, None], self._reach)).min(axis=1, initial=np.inf)

    def is_too_close(self, points: Array, ratio: float = 1 / _EDGE_RATIO) -> Array:
        """Flag the (m,) points whose distance to a failure is under ``ratio`` times that to a success."""
        to_failures, to_success = self._distances(points)
        return to_failures.min(axis=1, initial=np.inf) < ratio * to_success
