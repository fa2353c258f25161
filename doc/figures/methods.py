"""Draw the figures of the page on the method."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr
from style import save

import otak
from otak._graphs import BLACK, BLUE, GREY, ORANGE, PALE_BLUE, SKY, VERMILION
from otak.reliability.sampling.correction import Correction
from otak.reliability.strategy.guard import regions

LINE = np.linspace(-3, 3, 400)


def kriging():
    def model(x):
        return 1 + np.sin(1.4 * x) - 0.45 * x

    runs = np.array([-2.9, -2.4, -1.9, -0.3, 0.3, 1.0, 2.9])
    fit = otak.Kriging("matern52", "constant").fit(runs[:, None], model(runs))
    mean, std = fit.predict(LINE[:, None], return_std=True)
    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(6.6, 3.8), height_ratios=[2, 1])
    above.fill_between(LINE, mean - 2 * std, mean + 2 * std, color=PALE_BLUE, label="μ ± 2σ")
    above.plot(LINE, mean, color=BLUE, label="μ")
    above.plot(LINE, model(LINE), ":", color=BLACK, label="the model")
    above.plot(runs, model(runs), "s", color=GREY, label="runs")
    above.axhline(0, color=VERMILION, linewidth=0.8, label="threshold")
    below.plot(LINE, ndtr(-np.abs(mean) / (std + 1e-12)), color=ORANGE)
    below.set(xlabel="x", ylabel="Φ(−|U|)")
    figure.legend(loc="outside right upper")
    save(figure, "kriging")


def observations():
    runs = np.linspace(-2.7, 2.7, 10)
    response, at_runs = -LINE + 0.1 * LINE**2, -runs + 0.1 * runs**2
    figure, panels = plt.subplots(1, 3, sharey=True, figsize=(6.6, 2.4))
    capped = at_runs > 1
    readings = {
        "Rounded": (np.round(at_runs), np.round(at_runs) - 0.5, np.round(at_runs) + 0.5),
        "Capped": (np.minimum(at_runs, 1), np.minimum(at_runs, 1), np.where(capped, 9, at_runs)),
        "Pass or fail": (np.sign(at_runs), np.where(at_runs > 0, 0, -9), np.where(at_runs > 0, 9, 0)),
    }
    for axes, (title, (printed, low, high)) in zip(panels, readings.items(), strict=True):
        axes.vlines(runs, low, high, color=SKY, linewidth=4, label="what a run tells")
        axes.plot(LINE, response, ":", color=BLACK, label="response")
        axes.plot(runs, printed, "s", color=GREY, markersize=4, label="output")
        axes.axhline(0, color=VERMILION, linewidth=0.8, label="threshold")
        axes.set(title=title, xlabel="x", ylim=(-3, 4))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save(figure, "observations")


def modes():
    runs = np.array([-2.8, -2.4, -1.2, -0.2, 0.9, 1.9, 2.8])
    gentle, steep = (lambda x: 1 - 0.4 * x), (lambda x: 3 * (x + 2.2))
    figure, axes = plt.subplots(figsize=(6.6, 2.8))
    outputs, is_steep = np.minimum(gentle(runs), steep(runs)), steep(runs) < gentle(runs)
    axes.plot(LINE, np.minimum(gentle(LINE), steep(LINE)), color="#DDDDDD", linewidth=6, label="output")
    for mode, own, color, label in ((gentle, ~is_steep, BLUE, "mode 1"), (steep, is_steep, ORANGE, "mode 2")):
        axes.plot(LINE, mode(LINE), color=color, label=label)
        axes.plot(runs[own], outputs[own], "o", color=color)
        axes.plot(runs[~own], outputs[~own] + 0.35, "^", color=color, fillstyle="none")
    axes.plot([], [], "o", color=GREY, label="a value")
    axes.plot([], [], "^", color=GREY, fillstyle="none", label="a lower bound")
    axes.axhline(0, color=VERMILION, linewidth=0.8, label="threshold")
    axes.set(xlabel="x", ylim=(-2.2, 3))
    figure.legend(loc="outside right upper")
    save(figure, "modes")


def errors():
    figure, panels = plt.subplots(1, 2, sharey=True, figsize=(6.6, 2.4))
    wiggle = np.sqrt(2) * np.sin(9 * LINE + np.sin(5 * LINE))
    for axes, (title, error) in zip(
        panels, (("Shared: Pf moves", 1.0), ("Local: it mostly cancels", wiggle)), strict=True
    ):
        predicted = 3 + 0.05 * LINE**2
        true = predicted - 0.15 * error
        axes.fill_between(LINE, predicted, true, true < predicted, color=VERMILION, alpha=0.4, label="failure missed")
        axes.fill_between(LINE, predicted, true, true > predicted, color=SKY, alpha=0.6, label="safety missed")
        axes.plot(LINE, predicted, color=BLUE, label="predicted limit state")
        axes.plot(LINE, true, ":", color=BLACK, label="true one")
        axes.set(title=title, xlabel="$u_1$", ylim=(2.5, 3.8))
    panels[0].set_ylabel("$u_2$")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save(figure, "errors")


def random_runs():
    def rate(ranks):
        return ndtr(-np.log(ranks / 1.6) / 0.35)

    rng, grid = np.random.default_rng(1), np.geomspace(0.3, 6, 300)
    ranks = np.exp(rng.uniform(np.log(0.5), np.log(4.5), 40))
    failed = rng.random(40) < rate(ranks)
    low, factor, high = Correction(ranks, failed, 0.8).quantiles(np.array([0.025, 0.5, 0.975]))
    figure, axes = plt.subplots(figsize=(6.6, 2.6))
    axes.axvspan(low, high, color=PALE_BLUE, label="κ, 95 % interval")
    axes.axvline(factor, color=BLUE, label="κ, from the runs")
    axes.semilogx(grid, grid < 1, color=GREY, label="the surrogate's claim")
    axes.plot(grid, rate(grid), ":", color=BLACK, label="true rate r")
    axes.plot(ranks, failed, "o", color=ORANGE, markersize=4, label="random runs")
    axes.set(xlabel="rank ρ", ylabel="rate of failure", xticks=[0.5, 1, 2, 4], xticklabels=["0.5", "1", "2", "4"])
    axes.minorticks_off()
    figure.legend(loc="outside right upper")
    save(figure, "random_runs")


def guard():
    offset, angles = 3.5, np.radians(np.arange(45, 316, 6))
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    runs = np.array([[0, 0], [2.9, 0.8], [2.9, -1], [-1, 4.4], [0.8, -2], [-2.5, 1], [1.8, -4.3]])
    touched = (runs @ normals.T > offset).any(axis=0)
    best = 5.2 * normals[regions.best_cover(5.2 * normals @ normals.T > offset, 1.0 * ~touched, 0, 1)[0]]
    figure, axes = plt.subplots(figsize=(6.2, 3.8))
    for normal, is_touched in zip(normals, touched, strict=True):
        ends = offset * normal + np.outer([-9, 9], [-normal[1], normal[0]])
        axes.plot(*ends.T, color="#DDDDDD" if is_touched else ORANGE, linewidth=0.7, zorder=1 - is_touched)
    axes.axvspan(3, 6, color="#F6DDD0", label="known failure domain", zorder=2)
    axes.plot([], [], color="#DDDDDD", label="edge of a mode that a\nsafe run rules out")
    axes.plot([], [], color=ORANGE, label="edge of a mode that\ncould still be there")
    axes.plot(*runs.T, "s", color=GREY, label="safe runs", zorder=3)
    axes.plot(*best, "^", color=BLACK, markersize=9, label="the next probe", zorder=3)
    axes.set(xlim=(-6, 6), ylim=(-6, 6), xlabel="$u_1$", ylabel="$u_2$", aspect="equal")
    figure.legend(loc="outside right upper")
    save(figure, "guard")


if __name__ == "__main__":
    for draw in (kriging, observations, modes, errors, random_runs, guard):
        draw()
