"""Correcting a standard deviation by how the predictions of later runs fared."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array

_MEMORY = 0.8  # the weight of a prediction error falls by this factor with each later one
_LARGEST_ERROR = 4.0
_SURPRISE = 3.0


def inflation(mean_square: float) -> float:
    return max(1.0, float(np.sqrt(mean_square)))


def updated(mean_square: float, errors: Array) -> tuple[float, bool]:
    """Add standardized errors to their running mean square, and tell whether one came as a surprise."""
    surprised = bool(errors.max(initial=0) > _SURPRISE * inflation(mean_square))
    for error in np.minimum(errors, _LARGEST_ERROR):
        mean_square = _MEMORY * mean_square + (1 - _MEMORY) * error**2
    return mean_square, surprised
