"""The family of hidden modes: the least, or the greatest, of several Kriging models (see `competing`).

A search among `planes` finds the modes. Each plane is then given a kernel, with which it can bend, and the modes that
only stood for the bend of another are dropped.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from otak._arguments import Array
from otak.kriging import planes
from otak.kriging.competing import Competition, as_normal, compete
from otak.kriging.families.family import Family, FitInputs, noise_penalty
from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Search
from otak.kriging.models import (
    PLAUSIBLE,
    Comparison,
    Coordinates,
    Frame,
    LeafMargin,
    OriginalScales,
    TransformedProcess,
    student_log_density,
)
from otak.kriging.observations import Observations
from otak.kriging.process import Process
from otak.kriging.propagation import Sites
from otak.kriging.trends import PolynomialTrend
from otak.kriging.warps import Warp, plausible_warps

# The sweeps of expectation propagation, and how many of them fit the hyperparameters.
_EFFORT: dict[Search, tuple[int, int]] = {"wide": (7, 2), "nearby": (4, 1), "none": (3, 0)}
_PENALTY = 8.0  # runs that are sorted into modes to suit the fit gain about this much on pure noise too
# A first kernel: its length over that of the inputs' deviations, and its variance over the plane's misfit.
_FIRST_KERNEL = (2.0, 15.0)


@dataclass(frozen=True, eq=False)
class HiddenModes(TransformedProcess):
    """A transformed process that is a `Competition`. An event on it is a series or a parallel system of its modes."""

    process: Competition = field()

    @cached_property
    def leaves(self) -> list[TransformedProcess]:
        """The modes, each with its own scale."""
        spreads = self.process.cavities[0].std(axis=1) + np.sqrt(self.process.cavities[1].mean(axis=1))
        return [
            TransformedProcess(mode, self.frame, self.warp, OriginalScales(noise, spread), self.noise_is_output)
            for mode, noise, spread in zip(self.process.modes, self.process.noise_variances, spreads, strict=True)
        ]

    @cached_property
    def scale(self) -> float:
        return min(leaf.scale for leaf in self.leaves)

    @property
    def have_unlike_units(self) -> bool:
        """Whether a known mode can be three deviations nearer to failing than another, and still be the larger."""
        are_known = self.process.responsibilities.sum(axis=1) > self.process.X.shape[1]
        scales = np.array([leaf.scale for leaf in self.leaves])[are_known]
        return bool(scales.max(initial=0) > (1 + PLAUSIBLE) * scales.min(initial=np.inf))

    def margin(self, comparison: Comparison, of_leaf: LeafMargin) -> Array:
        margins = [of_leaf(leaf, comparison) for leaf in self.leaves]
        return np.min(margins, axis=0) if self.process.side * comparison.sign > 0 else np.max(margins, axis=0)

    def predict_observed(self, points: Coordinates, y: Array) -> tuple[Array, Array]:
        mean, std = np.array([leaf.predict(points) for leaf in self.leaves]).swapaxes(0, 1)
        mean, std = as_normal(mean, std**2 + self.process.noise_variances[:, None], self.warp(y), self.process.side)
        return mean, np.sqrt(np.maximum(std**2 - self.noise_variance, 0))

    @cached_property
    def log_densities(self) -> Array:
        """The density of competing risks, with Student's in place of each mode's normal one."""
        (mean, variance), y = self.process.left_out_modes, self.process.y
        std = np.sqrt(variance + (1e-6 * y.std()) ** 2)
        survivals = log_ndtr(np.maximum(self.process.side * (mean - y) / std, -PLAUSIBLE))
        densities = logsumexp(student_log_density(y - mean, std) - survivals, axis=0) + survivals.sum(axis=0)
        return np.asarray(densities.sum() + np.log(self.warp.slope(self.warp.inverse(y))).sum())

    def findings(self) -> list[str]:
        return [f"about {len(self.leaves)} hidden modes"]


class Modes(Family):
    name = "modes"

    def applies(self, given: FitInputs) -> bool:
        return given.may_be_irregular and given.data.y.ndim == 1 and given.smooth_fit_falls_short

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess | None:
        data, carried = given.data, self.refit(given, earlier, "nearby") if earlier else None
        fits = [carried, _bent(data, _search(data, carried))]
        best = max(filter(None, fits), key=lambda fit: self.score(fit, data), default=None)
        while best and (fewer := _without_least_mode(best, data)) and self.score(fewer, data) > self.score(best, data):
            best = fewer
        return best

    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> HiddenModes | None:
        assert isinstance(old, HiddenModes)
        data, before = given.data, old.process
        if not old.warp.accepts(data.y):
            return None
        X, y = old.frame(data.inputs), old.warp(data.y)
        known = {x.tobytes(): row for row, x in enumerate(before.X)}
        rows = np.array([known.get(x.tobytes(), -1) for x in X])
        sites = Sites(*(part[:, rows] * (rows >= 0) for part in before.sites))
        if (sites.precisions > 0).sum(axis=1).min() < 2:
            return None
        first_noise = np.median(before.cavities[1], axis=1) if search == "wide" else 0.0
        noise = np.maximum(before.noise_variances, first_noise) * (data.noise is not None)
        return _fitted(
            compete(before.modes, sites, noise, X, y, before.side, *_EFFORT[search], _rounding(data, old.warp)),
            old.frame,
            old.warp,
        )

    def penalty(self, fit: TransformedProcess) -> float:
        assert isinstance(fit, HiddenModes)
        return noise_penalty(fit) + _PENALTY + planes.MODE_PENALTY * (len(fit.leaves) - 1)


class _Found(NamedTuple):
    """Planes that were fitted to ``side * (warp(y) − origin)``, and their ``score`` in the output's own units."""

    score: float
    planes: planes.Planes
    coordinates: str
    warp: Warp
    side: float


def _search(data: Observations, earlier: HiddenModes | None) -> _Found:
    """Grow planes from scratch, as a minimum or a maximum, and from the labels of an ``earlier`` fit.

    Then see if other coordinates or another warp suit the best of those modes better.
    """
    rng, warps = np.random.default_rng(len(data)), plausible_warps(data.y, data.threshold, data.others)
    inputs = {coordinates: _standardised(X) for coordinates, X in data.inputs.items()}

    def scored(found: planes.Planes, coordinates: str, warp: Warp, side: float) -> _Found:
        return _Found(found.score + np.log(warp.slope(data.y)).sum(), found, coordinates, warp, side)

    def from_scratch(coordinates: str, warp: Warp, side: float) -> _Found:
        return scored(planes.first_two(inputs[coordinates], _outputs(data, warp, side), rng), coordinates, warp, side)

    def from_labels(labels: Array, coordinates: str, warps: list[Warp], side: float) -> list[_Found]:
        fits = planes.labelled(inputs[coordinates], np.array([_outputs(data, warp, side) for warp in warps]), labels)
        return [scored(found, coordinates, warp, side) for found, warp in zip(fits, warps, strict=True)]

    def grown(start: _Found) -> _Found:
        _, found, coordinates, warp, side = start
        return scored(planes.grown(inputs[coordinates], _outputs(data, warp, side), found, rng), *start[2:])

    starts = [_best(from_scratch(data.standard_if_any, Warp(), side) for side in (1.0, -1.0))]
    if earlier is not None:
        labels, side = earlier.process.responsibilities, earlier.process.side
        starts += from_labels(labels, earlier.frame.coordinates, [earlier.warp], side)
    first = _best(map(grown, starts))
    labels = first.planes.responsibilities
    other = _best(found for name in inputs for found in from_labels(labels, name, warps, first.side))
    return grown(other) if other.score > first.score + planes.MODE_PENALTY else first


def _best(candidates: Iterable[_Found]) -> _Found:
    return max(candidates, key=lambda found: found.score)


def _rounding(data: Observations, warp: Warp) -> float:
    """Return the variance that rounding adds. Modes that were allowed less would each follow one step of the output."""
    return float(np.median(data.widths * warp.slope(data.y)) ** 2 / 12) if data.are_rounded else 0.0


def _origin(data: Observations, warp: Warp) -> float:
    return float(warp(np.median(data.y) if data.threshold is None else data.threshold))


def _outputs(data: Observations, warp: Warp, side: float) -> Array:
    return side * (warp(data.y) - _origin(data, warp))


def _widths(X: Array) -> Array:
    return np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)


def _standardised(X: Array) -> Array:
    return (X - X.mean(axis=0)) / _widths(X)


def _bent(data: Observations, found: _Found) -> HiddenModes | None:
    """Turn planes into Kriging models: the misfit of each goes to a kernel."""
    if len(found.planes) < 2:
        return None
    X, y, dimension = data.inputs[found.coordinates], found.warp(data.y), data.dimension
    precisions, shifts, scales, misfits = (part[0] for part in found.planes.guess)
    sites = Sites(precisions, found.side * shifts + precisions * _origin(data, found.warp))
    trend = replace(PolynomialTrend("linear").suited_to(X), width=_widths(X), shrinks=True)
    lengths, variances = _FIRST_KERNEL[0] * np.sqrt(dimension) * _widths(X), _FIRST_KERNEL[1] * misfits.ravel()
    modes = [
        Process(KERNELS["matern52"], trend, X, y, lengths, variance, np.zeros(len(y)), shrinkage=shrinkage)
        for variance, shrinkage in zip(variances, np.sqrt(variances * dimension / scales.ravel()), strict=True)
    ]
    noise = misfits.ravel() * (data.noise is not None)
    return _fitted(
        compete(modes, sites, noise, X, y, found.side, *_EFFORT["wide"], _rounding(data, found.warp)),
        Frame(found.coordinates),
        found.warp,
    )


def _without_least_mode(fit: TransformedProcess, data: Observations) -> HiddenModes | None:
    """Fit again without the mode that has the fewest runs. One mode alone is the smooth family's."""
    old = fit.process
    assert isinstance(old, Competition)
    if len(old.modes) == 2:
        return None
    kept = np.argsort(-old.responsibilities.sum(axis=1))[:-1]
    modes, sites = [old.modes[k] for k in kept], Sites(*(part[kept] for part in old.sites))
    fewer = compete(
        modes, sites, old.noise_variances[kept], old.X, old.y, old.side, *_EFFORT["nearby"], _rounding(data, fit.warp)
    )
    return _fitted(fewer, fit.frame, fit.warp)


def _fitted(process: Competition, frame: Frame, warp: Warp) -> HiddenModes | None:
    return HiddenModes(process, frame, warp) if len(process.modes) > 1 else None
