"""The family of smooth models: a choice of kernel, polynomial trend, coordinates and output warp."""

from __future__ import annotations

import numpy as np

from otak._arguments import Array
from otak.kriging.families.family import Family, FitInputs, value_score
from otak.kriging.kernels import KERNELS, Kernel
from otak.kriging.likelihood import Search, fit_process
from otak.kriging.models import Frame, TransformedProcess, student_log_density
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import NUGGET, Factors, Process
from otak.kriging.recipe import Recipe
from otak.kriging.trends import PolynomialTrend, Trend, spread
from otak.kriging.warps import Warp, plausible_warps

_KERNELS = ("matern52", "gaussian", "matern32", "additive")
_TRENDS = ("constant", "linear", "squares")
_SPARE_POINTS = 4  # beyond the trend's coefficients, to judge it by
_ENOUGH_TO_CHOOSE = 300  # runs


class Smooth(Family):
    name = "smooth"

    def applies(self, given: FitInputs) -> bool:
        data = given.data
        return data.threshold is None or not data.are_sides or len(np.unique(data.y)) > 2

    def fit(self, given: FitInputs, earlier: TransformedProcess | None) -> TransformedProcess:
        return choose(given.recipe, given.data, earlier)

    def refit(self, given: FitInputs, old: TransformedProcess, search: Search) -> TransformedProcess | None:
        return refit(given.recipe, given.data, old, search)


def fit_values(recipe: Recipe, X: Array, y: Array) -> Process:
    """Return the best smooth model of plain values, on the inputs as they are."""
    return choose(recipe, recipe.prepare(Observations.of_values({PHYSICAL: X}, y)), None).process


def refit(recipe: Recipe, data: Observations, old: TransformedProcess, search: Search) -> TransformedProcess | None:
    """Fit the kernel, trend, frame and warp of ``old`` to new data; None if they no longer suit."""
    if not old.warp.accepts(data.y) or old.frame.coordinates not in data.inputs:
        return None
    X = old.frame(data.inputs)
    kernel, trend = recipe.kernel or old.process.kernel, old.process.trend.suited_to(X)
    if len(X) < len(old.process.X) and trend.matrix(X).shape[1] >= len(X):  # runs have been held out
        return None
    process = fit_process(kernel, trend, X, old.warp(data.y), data.noise, recipe.kernel is None, old.process, search)
    return TransformedProcess(process, old.frame, old.warp)


def choose(recipe: Recipe, data: Observations, earlier: TransformedProcess | None) -> TransformedProcess:
    """Return the model with the best leave-one-out density, among those that the recipe leaves open.

    A full grid costs too much. So coordinates, trends and warps are compared under one kernel, and then the kernels
    on the best of those.
    """
    X = data.inputs[PHYSICAL]
    enough = max(_ENOUGH_TO_CHOOSE, 4 * X.shape[1], 2 * recipe.fewest_points(X))
    if len(X) > 1.3 * enough:
        # The cost is cubic in the points: choose on some of them, and start the full fit from there.
        on_subsample = choose(recipe, data.at(np.random.default_rng(0).permutation(len(X))[:enough]), earlier)
        if (fit := refit(recipe, data, on_subsample, "wide")) is not None:
            return fit
    kernels = [recipe.kernel] if recipe.kernel else [KERNELS[name] for name in _KERNELS]
    kernel_is_open = recipe.kernel is None
    fits = [fit] if earlier and (fit := refit(recipe, data, earlier, "wide")) else []

    def add(kernel: Kernel, coordinates: str, trend: Trend, warp: Warp, warm: Process | None) -> None:
        kind = (coordinates, trend.name, warp)
        known = [f for f in fits if (f.frame.coordinates, f.process.trend.name, f.warp) == kind]
        if not any(recipe.kernel or fit.process.kernel == kernel for fit in known):
            X = data.inputs[coordinates]
            process = fit_process(kernel, trend, X, warp(data.y), data.noise, kernel_is_open, warm)
            fits.append(TransformedProcess(process, Frame(coordinates), warp))

    leader = fits[0].process if fits else None
    for coordinates, trend, warp in _shortlist(recipe, data):
        warm = leader if leader and fits[0].frame.coordinates == coordinates else None
        add(leader.kernel if leader and kernel_is_open else kernels[0], coordinates, trend, warp, warm)
    best = max(fits, key=value_score)
    for kernel in kernels:
        add(kernel, best.frame.coordinates, best.process.trend, best.warp, best.process)
    unwarped = next((fit for fit in fits if fit.warp.name == "none"), None)
    if kernel_is_open and unwarped:  # a warp would hide that the output is a sum
        add(KERNELS["additive"], unwarped.frame.coordinates, unwarped.process.trend, unwarped.warp, unwarped.process)
    return max(fits, key=value_score)


def _shortlist(recipe: Recipe, data: Observations) -> list[tuple[str, Trend, Warp]]:
    """Rank coordinates, trends and warps by their leave-one-out density at a short and a long length scale."""
    if recipe.trend is not None:
        return [(PHYSICAL, recipe.trend_for(data.inputs[PHYSICAL]), Warp())]
    warps = plausible_warps(data.y, data.threshold, data.others)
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
    # The best of each kind of warp, or of each trend if there is no warp, so that near twins do not crowd out the rest.
    best = {
        (entry[2] if len(warps) > 1 else entry[1]).name: (score, entry)
        for score, entry in sorted(scored, key=lambda pair: pair[0])
    }
    return [entry for _, entry in sorted(best.values(), key=lambda pair: -pair[0])]


def _quick_scores(R: Array, ratio: float, F: Array, y: Array) -> Array:
    try:
        factors = Factors(R, ratio, F, y)
    except np.linalg.LinAlgError:
        return np.full(y.shape[1], -np.inf)
    residuals, variances = factors.leave_one_out()
    std = np.sqrt(np.multiply.outer(variances, factors.misfit / factors.freedom))
    return student_log_density(residuals, std).sum(axis=0)
