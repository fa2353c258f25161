"""Draw the tutorial's figures, from the analysis that its first block of code makes."""

import os
import re
import shutil
import subprocess
import tempfile
import textwrap
from collections import Counter
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from style import FOLDER, save

from otak._graphs import BLACK, BLUE, GREY, ORANGE, PALE_BLUE, VERMILION
from otak.reliability.strategy import error_rule, guard, iteration

LOADS, TEMPERATURES = np.meshgrid(np.linspace(-10, 250, 400), np.linspace(-65, 85, 400))
GRID = np.column_stack([LOADS.ravel(), TEMPERATURES.ravel()])


def analyse():
    """Return the names that the code defines, and each iteration's situation, picks, and whether they are probes."""
    page = (FOLDER.parent / "tutorial.rst").read_text(encoding="utf-8")
    code, names, steps, decide = (
        re.search(r"code-block:: python\n((?:\n|    .*\n)+)", page)[1],
        {},
        [],
        iteration.decide,
    )

    def watched(before):
        now, move = decide(before)
        is_probe = any(name in guard.PROBES for name in Counter(now.spent) - Counter(before.spent))
        steps.append((before, np.reshape([x for x, _ in move.picks], (-1, 2)), is_probe))
        return now, move

    with mock.patch.object(iteration, "decide", watched):
        exec(textwrap.dedent(code), names)
    return names, steps


NAMES, STEPS = analyse()
RESULT, INPUTS = NAMES["result"], NAMES["inputs"]
FAILS = np.reshape([NAMES["margin"](x)[0] < 0 for x in GRID], LOADS.shape)
DENSITY = np.reshape(INPUTS.computePDF(GRID), LOADS.shape)
FIRST_PROBE = [is_probe for *_, is_probe in STEPS].index(True)


def plane(title):
    """Return axes with the true failure domain, and the inputs' spread."""
    figure, axes = plt.subplots(figsize=(6.6, 3.8))
    axes.contourf(LOADS, TEMPERATURES, FAILS, [0.5, 1], colors=["#F6DDD0"])
    axes.fill([], [], "#F6DDD0", label="true failure domain")
    axes.contour(LOADS, TEMPERATURES, DENSITY / DENSITY.max(), np.exp([-4.5, -2, -0.5]), colors=GREY, linewidths=0.5)
    axes.plot([], [], color=GREY, linewidth=0.5, label="inputs, 1 to 3 deviations")
    axes.set(title=title, xlabel="load", ylabel="temperature")
    return figure, axes


def add_surrogate(axes, now):
    margins = now.surrogate.central(now.space.at(GRID)).reshape(LOADS.shape)
    axes.contour(LOADS, TEMPERATURES, margins, [0], colors=BLUE, linewidths=1.5)
    axes.plot([], [], color=BLUE, label="predicted limit state")


def add_runs(axes, steps):
    axes.plot(*STEPS[0][0].ledger.X.T, "s", color=GREY, markersize=5, label="initial design")
    for are_probes, marker, color, label in ((False, "o", ORANGE, "picks"), (True, "^", BLACK, "the guard's runs")):
        if points := [x for _, picks, is_probe in steps if is_probe == are_probes for x in picks]:
            axes.plot(*np.transpose(points), marker, color=color, markersize=5, label=label)


def finish(figure, name):
    figure.legend(loc="outside right upper")
    save(figure, f"tutorial_{name}")


def design():
    figure, axes = plane("The initial design")
    add_runs(axes, [])
    finish(figure, "design")


def doubt():
    (figure, axes), now = plane("U after the initial design"), STEPS[0][0]
    found = now.surrogate.predict(now.space.at(GRID))
    u = np.reshape(np.abs(found.mean) / found.std, LOADS.shape)
    axes.contourf(LOADS, TEMPERATURES, u, [0, 2], colors=[BLUE], alpha=0.25)
    axes.fill([], [], BLUE, alpha=0.25, label="|U| < 2")
    add_surrogate(axes, now)
    add_runs(axes, STEPS[:1])
    finish(figure, "u")


def picks():
    figure, axes = plane("When the stopping rule first holds")
    add_surrogate(axes, STEPS[FIRST_PROBE][0])
    add_runs(axes, STEPS[:FIRST_PROBE])
    finish(figure, "picks")


def stop():
    figure, axes = plt.subplots(figsize=(6.6, 3))
    calls, errors = np.transpose([(len(now.ledger), error_rule.relative_error(now, now.sample)) for now, *_ in STEPS])
    errors, probes = np.minimum(errors, 10), np.array([is_probe for *_, is_probe in STEPS])
    axes.semilogy(calls, errors, color=GREY, linewidth=0.8)
    axes.plot(calls[:-1][~probes[:-1]], errors[:-1][~probes[:-1]], "o", color=ORANGE, label="a pick follows")
    axes.plot(calls[probes], errors[probes], "^", color=BLACK, label="the guard's turn")
    axes.axhline(STEPS[0][0].tolerance, color=VERMILION, linestyle="--", label="tolerance")
    axes.set(title="The surrogate's own error on the probability", xlabel="model calls", ylabel="relative error")
    finish(figure, "stop")


def guarded():
    figure, axes = plane("At convergence")
    add_surrogate(axes, STEPS[-1][0])
    add_runs(axes, STEPS)
    finish(figure, "guard")


def history():
    figure, axes = plt.subplots(figsize=(6.6, 3))
    calls, estimates, lower, upper = np.array(RESULT.getProbabilityHistory()).T
    axes.fill_between(calls, lower, upper, color=PALE_BLUE, label="95 % interval")
    axes.semilogy(calls, np.where(estimates > 0, estimates, np.nan), color=BLUE, label="estimate")
    axes.axhline((DENSITY * FAILS).sum() / DENSITY.sum(), color=VERMILION, linestyle="--", label="truth")
    axes.set(title="The estimate", xlabel="model calls", ylabel="probability of failure", ylim=(1e-4, 1e-1))
    finish(figure, "history")


def report():
    """The picture of the report needs Chromium."""
    (FOLDER / "tutorial_result.txt").write_text(f"{RESULT}\n", encoding="utf-8")
    NAMES["algo"].verify(100)
    if browser := shutil.which("chromium"):
        with tempfile.TemporaryDirectory() as folder:
            NAMES["algo"].getResult().exportToHTMLFile(page := Path(folder, "note.html"))
            picture = f"--screenshot={FOLDER / 'tutorial_report.png'}"
            options = ["--headless", "--disable-background-networking", "--hide-scrollbars", "--window-size=800,760"]
            if hasattr(os, "geteuid") and os.geteuid() == 0:
                options.append("--no-sandbox")  # as root, it does not start otherwise
            subprocess.run([browser, *options, picture, page.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    for draw in (design, doubt, picks, stop, guarded, history, report):
        draw()
