"""Probe: beside a run far out that failed, or nearly did, in a way that the other runs do not explain.

One such run shows a failure mode, but not its slope, and so not how near it comes. A fit may take it for a small
pocket, or for the bend of a mode that it knows, and be sure of that. A few runs beside it tell.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.inputs.marginals import REACH
from otak.reliability.sampling.estimator import failing_points
from otak.reliability.strategy.situation import Situation

NAME = "outliers"

_ENOUGH = 2  # runs beside an outlier


def probe(now: Situation) -> Array:
    """Step a standard normal vector away from each far run that lacks over half the margin that the others predict."""
    runs, failing = now.space.independent(now.ledger.X), failing_points(now.sample, 100)
    residuals = now.surrogate.relative_residuals(now.ledger)
    is_far = np.linalg.norm(runs, axis=1) > np.linalg.norm(failing, axis=1).max(initial=0)
    neighbours = (cdist(runs, runs, "sqeuclidean") < 2 * now.space.free.sum()).sum(axis=1) - 1
    outliers = np.flatnonzero(is_far & (neighbours < _ENOUGH) & (residuals > 1 / 2) & bool(len(failing)))
    starts = runs[outliers[np.argsort(-residuals[outliers])][: now.batch_size]]
    return np.clip(starts + now.context.rng(21).standard_normal(starts.shape) * now.space.free, -REACH, REACH)
