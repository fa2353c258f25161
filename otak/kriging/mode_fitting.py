"""Fitting a model with hidden modes: the planes, the frame they are planes in, and the residual."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from otak.kriging import modes, selection, supporting_planes
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Search, fit_process
from otak.kriging.modes import EnvelopeTrend, PlaneSearch
from otak.kriging.selection import Data, Fit, Recipe
from otak.kriging.warps import Warp

_HANDICAP = 3.0  # per mode: each run chose its plane before it was left out


def mode_count(fit: Fit) -> int:
    return len(fit.process.trend.planes) if isinstance(fit.process.trend, EnvelopeTrend) else 1


def score(fit: Fit) -> float:
    return fit.score() - _HANDICAP * mode_count(fit)


def fit(data: Data, earlier: Fit | None) -> Fit | None:
    """Go on from the ``earlier`` planes and from fresh ones; return the better, unless it has a single mode."""
    starts = [earlier and refit(data, earlier, "none"), _afresh(data, earlier)]
    fits = [one for start in starts if start for one in _improvements(data, start) if mode_count(one) > 1]
    if not fits:
        return None
    best = max(fits, key=score)
    return max(best, _in_best_frame(data, best), key=score)


def refit(data: Data, old: Fit, search: Search) -> Fit | None:
    """Move the planes to suit new data, then refit as any model."""
    if not old.warp.accepts(data.y):
        return None
    trend = _trend(old)
    planes = PlaneSearch.like(old.process, trend, old.inputs(data.inputs), old.warp(data.y)).descend(trend.planes)[1]
    return selection.refit(
        Recipe(), data, replace(old, process=replace(old.process, trend=replace(trend, planes=planes))), search
    )


def _trend(fit: Fit) -> EnvelopeTrend:
    assert isinstance(fit.process.trend, EnvelopeTrend)
    return fit.process.trend


def _improvements(data: Data, start: Fit) -> list[Fit]:
    """Add or remove planes, then tune the residual; once more if their number changed."""
    fits = [start]
    while len(fits) == 1 or (len(fits) == 2 and mode_count(fits[1]) != mode_count(start)):
        old = fits[-1].process
        trend = PlaneSearch.like(old, modes.with_relevance(old), old.X, old.y).improved()
        fits.append(
            replace(start, process=fit_process(old.kernel, trend, old.X, old.y, data.noise, True, old, "nearby"))
        )
    return fits[1:]


def _afresh(data: Data, earlier: Fit | None) -> Fit | None:
    rng, X = np.random.default_rng(len(data.y)), data.inputs[data.evenest]
    # Planes that are exact are so without a warp, which a poor earlier fit may have taken.
    warp = earlier.warp if earlier and earlier.warp.accepts(data.y) and rng.random() < 0.5 else Warp()
    found = [supporting_planes.find(modes.blank_trend(X, side), X, warp(data.y), rng) for side in (1.0, -1.0)]
    trend = max(found, key=lambda pair: pair[0])[1]
    return _tuned(data, trend, data.evenest, warp) if len(trend.planes) > 1 else None


def _in_best_frame(data: Data, old: Fit) -> Fit:
    """Keep the grouping of the runs, and take the coordinates and the warp in which planes fit it best."""
    trend, tried = _trend(old), []
    labels = trend.modes(old.inputs(data.inputs))
    for (coordinates, X), warp in product(data.inputs.items(), data.warps):
        blank = replace(modes.blank_trend(X, trend.side), relevance=trend.relevance)
        search = PlaneSearch(blank, X, warp(data.y), np.eye(len(X)), 0.3)
        evidence, planes = search.descend(search.solve(labels)[0])
        tried.append((evidence + np.log(warp.slope(data.y)).sum(), replace(blank, planes=planes), coordinates, warp))
    return _tuned(data, *max(tried, key=lambda one: one[0])[1:])


def _tuned(data: Data, trend: EnvelopeTrend, coordinates: str, warp: Warp) -> Fit:
    process = fit_process(KERNELS["matern52"], trend, data.inputs[coordinates], warp(data.y), data.noise, True)
    first = Fit(process, coordinates, warp)
    return refit(data, first, "nearby") or first
