"""Model choice: kernel, trend, coordinates and output warp, by leave-one-out predictive density."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from otak._arguments import Array
from otak.kriging.fit import PHYSICAL, STANDARD, Fit, log_densities
from otak.kriging.kernels import KERNELS, Kernel
from otak.kriging.likelihood import Noise, Search, fit_process
from otak.kriging.process import NUGGET, Factors, Process
from otak.kriging.trends import PolynomialTrend, Trend, UserTrend, polynomial_twin, spread
from otak.kriging.user_kernels import OpenTURNSKernel
from otak.kriging.warps import Warp, plausible_warps
from otak.storage.registry import saved_as

_KERNELS = ("matern52", "gaussian", "matern32", "additive")
_TRENDS = ("constant", "linear", "squares")
_SPARE_POINTS = 4  # beyond the trend's coefficients, to judge it by
_FINALISTS = 3
_RECHOICE_GROWTH = 1.15
_RETUNE_GROWTH = 1.04
_ENOUGH_TO_CHOOSE = 300


@saved_as("recipe")
@dataclass(frozen=True, eq=False)
class Recipe:
    """What the user fixed of the model. With neither kernel nor trend, everything is chosen."""

    kernel: Kernel | None = None
    trend: Trend | None = None
    noise: Noise | float = None

    @property
    def is_open(self) -> bool:
        return self.kernel is None and self.trend is None

    def check_dimension(self, dimension: int) -> None:
        """Refuse a covariance model or a basis that was built for other inputs."""
        found = {}
        if isinstance(self.kernel, OpenTURNSKernel):
            found["covariance model"] = self.kernel.model.getInputDimension()
        if isinstance(basis := getattr(self.trend, "functions", None), ot.Basis) and basis.getSize():
            found["basis"] = basis.build(0).getInputDimension()
        for what, size in found.items():
            if size != dimension:
                raise ValueError(
                    f"The {what} has input dimension {size}, but there are {dimension} inputs: "
                    f"build it with dimension {dimension}."
                )

    def trend_for(self, X: Array) -> Trend:
        """Return the user's trend, else a constant, ready for this design."""
        trend = self.trend or PolynomialTrend("constant")
        if isinstance(trend, UserTrend) and isinstance(trend.functions, ot.Basis):
            trend = polynomial_twin(trend.functions) or trend
        return trend.suited_to(X)

    def fewest_points(self, X: Array) -> int:
        """Return the smallest design that can be fitted; ``X`` shows which inputs vary."""
        return max(2, self.trend_for(X).matrix(X).shape[1] + 1)


@saved_as("choice")
@dataclass(frozen=True, eq=False)
class Choice:
    """The best model, with the sizes of the design when it was chosen and when its length scales were tuned.

    ``source`` tells which surrogate it was made for. ``rivals`` are the best of other families, to start from.
    """

    best: Fit
    chosen_at: int
    tuned_at: int
    source: str = ""
    rivals: tuple[Fit, ...] = ()


@dataclass(frozen=True, eq=False)
class Data:
    """A design in each of the coordinates on offer, with outputs that are rounded to ``step`` unless it is 0.

    A ``threshold`` allows warps about it, that span the ``others``.
    """

    inputs: Mapping[str, Array]
    y: Array
    noise: Noise = None
    threshold: float | None = None
    others: Sequence[float] = ()
    step: float = 0.0

    @property
    def warps(self) -> list[Warp]:
        return [Warp()] if self.threshold is None else plausible_warps(self.y, self.threshold, self.others)

    @property
    def evenest(self) -> str:
        """The coordinates in which the points are most evenly spread."""
        return STANDARD if STANDARD in self.inputs else PHYSICAL

    def at(self, rows: Array) -> Data:
        noise = self.noise[rows] if isinstance(self.noise, np.ndarray) else self.noise
        return replace(self, inputs={name: X[rows] for name, X in self.inputs.items()}, y=self.y[rows], noise=noise)


def merge_duplicates(X: Array) -> Array:
    """Label the (n,) points so that those too close to tell apart share a label, counted from 0."""
    scaled = (X - X.mean(axis=0)) / spread(X)
    return connected_components(cdist(scaled, scaled, "chebyshev") < 1e-5, directed=False)[1]


def prepare(recipe: Recipe, inputs: Mapping[str, Array], y: Array, threshold: float | None = None) -> Data:
    """Gather the data for a fit. Without noise, duplicate points become one, with their mean output."""
    if not recipe.is_open or recipe.noise is not None:
        threshold = None  # a warp would distort the noise, or the model that the user named
    evenly_spread = inputs.get(STANDARD, inputs[PHYSICAL])  # a heavy tail would crush the other points together
    if not recipe.is_open:
        inputs = {PHYSICAL: inputs[PHYSICAL]}
    if isinstance(recipe.noise, str):
        return Data(inputs, y, "estimate", threshold)
    if recipe.noise is not None:
        return Data(inputs, y, np.broadcast_to(recipe.noise, y.shape).copy(), threshold)
    labels = merge_duplicates(evenly_spread)
    first, counts = np.unique(labels, return_index=True, return_counts=True)[1:]

    def merged(values: Array) -> Array:
        means = values[first]
        for label in np.flatnonzero(counts > 1):
            means[label] += (values[labels == label] - means[label]).mean(axis=0)
        return means

    return Data({name: merged(X) for name, X in inputs.items()}, merged(y), None, threshold)


def is_due(choice: Choice, size: int) -> bool:
    """Tell whether the design has grown enough to choose again."""
    return size >= _RECHOICE_GROWTH * choice.chosen_at


def is_due_for_tuning(choice: Choice, size: int) -> bool:
    return size >= _RETUNE_GROWTH * choice.tuned_at


def update(recipe: Recipe, data: Data, previous: Choice | None = None, rechoose: bool = False) -> Choice:
    """Refit the best model, or choose again if asked to or if the design has grown enough."""
    n = len(data.y)
    if previous is not None and not rechoose and not is_due(previous, n):
        retune = is_due_for_tuning(previous, n)
        best = refit(recipe, data, previous.best, "nearby" if retune else "none")
        if best is not None:
            return Choice(best, previous.chosen_at, n if retune else previous.tuned_at)
    return Choice(choose(recipe, data, previous.best if previous else None), n, n)


def refit(recipe: Recipe, data: Data, old: Fit, search: Search) -> Fit | None:
    """Fit the same kind of model on new data, or return None if it no longer applies."""
    if not old.warp.accepts(data.y) or old.coordinates not in data.inputs:
        return None
    X = old.inputs(data.inputs)
    kernel, trend = recipe.kernel or old.process.kernel, old.process.trend.suited_to(X)
    if len(X) < len(old.process.X) and trend.matrix(X).shape[1] >= len(X):  # runs were set apart
        return None
    cautious = recipe.kernel is None
    process = fit_process(kernel, trend, X, old.warp(data.y), data.noise, cautious, old.process, search)
    return Fit(process, old.coordinates, old.warp, old.axes)


def choose(recipe: Recipe, data: Data, earlier: Fit | None) -> Fit:
    X = data.inputs[PHYSICAL]
    enough = max(_ENOUGH_TO_CHOOSE, 4 * X.shape[1], 2 * recipe.fewest_points(X))
    if len(X) > 1.3 * enough:
        # The cost is cubic in the points: choose on some of them, and start the full fit from there.
        rough = choose(recipe, data.at(np.random.default_rng(0).permutation(len(X))[:enough]), earlier)
        if (fit := refit(recipe, data, rough, "wide")) is not None:
            return fit
    kernels = [recipe.kernel] if recipe.kernel else [KERNELS[name] for name in _KERNELS]
    cautious = recipe.kernel is None
    fits = [fit] if earlier and (fit := refit(recipe, data, earlier, "wide")) else []

    def add(kernel: Kernel, coordinates: str, trend: Trend, warp: Warp, warm: Process | None) -> None:
        kind = (coordinates, trend.name, warp)
        known = [f for f in fits if (f.coordinates, f.process.trend.name, f.warp) == kind]
        if not any(recipe.kernel or fit.process.kernel == kernel for fit in known):
            X = data.inputs[coordinates]
            process = fit_process(kernel, trend, X, warp(data.y), data.noise, cautious, warm)
            fits.append(Fit(process, coordinates, warp))

    # Frames are compared under one kernel, then kernels on the best frame: a full grid costs too much.
    leader = fits[0].process if fits else None
    for coordinates, trend, warp in _shortlist(recipe, data)[:_FINALISTS]:
        warm = leader if fits and leader and fits[0].coordinates == coordinates else None
        add(leader.kernel if leader and cautious else kernels[0], coordinates, trend, warp, warm)
    frame = max(fits, key=Fit.score)
    for kernel in kernels:
        add(kernel, frame.coordinates, frame.process.trend, frame.warp, frame.process)
    if cautious and (plain := next((fit for fit in fits if fit.warp.name == "none"), None)):  # a warp undoes a sum
        add(KERNELS["additive"], plain.coordinates, plain.process.trend, plain.warp, plain.process)
    return max(fits, key=Fit.score)


def _shortlist(recipe: Recipe, data: Data) -> list[tuple[str, Trend, Warp]]:
    """Rank coordinates, trends and warps by their score at a few fixed length scales."""
    warps = data.warps
    if recipe.trend is not None:
        return [(PHYSICAL, recipe.trend_for(data.inputs[PHYSICAL]), Warp())]
    ratio = NUGGET if data.noise is None else 1e-2
    latent = np.column_stack([warp(data.y) for warp in warps])
    latent -= np.median(latent, axis=0)
    jacobians = np.array([np.log(warp.slope(data.y)).sum(axis=0).mean() for warp in warps])
    scored: list[tuple[float, tuple[str, Trend, Warp]]] = []
    for coordinates, X in data.inputs.items():
        scaled = (X - X.mean(axis=0)) / (spread(X) * np.sqrt(X.shape[1]))
        grams = [KERNELS["matern52"].gram(scaled / length)[0] for length in (0.15, 1.0)]
        trends = [PolynomialTrend(name).suited_to(X) for name in _TRENDS]
        for trend in trends:
            F = trend.matrix(X)
            if trend.name == "constant" or F.shape[1] + _SPARE_POINTS <= len(X):
                scores = np.max([_quick_scores(R, ratio, F, latent) for R in grams], axis=0).reshape(len(warps), -1)
                scored += zip(
                    scores.mean(axis=1) + jacobians, ((coordinates, trend, warp) for warp in warps), strict=True
                )
    # One frame per kind of warp, so that near twins do not crowd out the rest.
    best = {frame[2].name: (score, frame) for score, frame in sorted(scored, key=lambda pair: pair[0])}
    ranked = best.values() if len(warps) > 1 else scored
    return [frame for _, frame in sorted(ranked, key=lambda pair: -pair[0])]


def _quick_scores(R: Array, ratio: float, F: Array, y: Array) -> Array:
    try:
        factors = Factors(R, ratio, F, y)
    except np.linalg.LinAlgError:
        return np.full(y.shape[1], -np.inf)
    residuals, variances = factors.leave_one_out()
    return log_densities(residuals, np.sqrt(np.multiply.outer(variances, factors.misfit / factors.freedom))).sum(axis=0)
