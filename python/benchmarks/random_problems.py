"""Problems made up at random: a shape of failure domain, seen through one of the flaws of real simulators.

Each number is another problem, so a range that was never run is a held-out test: `random_problems.py 1000 1100`.
With `--kind hidden` or `--kind series`, the problems are those of `hidden_regions.py` or `series_systems.py`.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import hidden_regions
import numpy as np
import openturns as ot
import series_systems
from further_models import scatter
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import otak

# Margins, from that of a plane, a coordinate along it, the margin of a second plane, and a scale.
SHAPES = {
    "curved": lambda first, along, second, scale: first + 0.1 * np.log(scale) * along**2,
    "wavy": lambda first, along, second, scale: first + 0.25 * np.sin(2 * along),
    "series": lambda first, along, second, scale: np.minimum(first, scale * second),
    "parallel": lambda first, along, second, scale: np.maximum(first - 0.5, scale * (0.5 - along)),
    "yielding": lambda first, along, second, scale: first - 0.7 * scale * np.maximum(along - 1.2, 0),
    "band": lambda first, along, second, scale: np.abs(first + 0.1) - 0.3,
}
# Outputs, from the margin, that coordinate, the second margin, and noise of unit variance.
FLAWS = {
    "none": lambda margin, along, second, noise: margin,
    "noise": lambda margin, along, second, noise: margin + 0.05 * noise,
    "rounding": lambda margin, along, second, noise: np.round(4 * margin),
    "remeshing": lambda margin, along, second, noise: margin + 0.15 * (2 * second % 1 - 0.5),
    "jump": lambda margin, along, second, noise: margin - 0.3 * (along > 0.7),
    "plateau": lambda margin, along, second, noise: np.minimum(margin, 0.6),
    "cap": lambda margin, along, second, noise: np.maximum(margin, -0.2),
    "failing code": lambda margin, along, second, noise: np.where(second < -0.2, -999, margin),
    "safe code": lambda margin, along, second, noise: np.where(along > 1, 1e30, margin),
    "verdict": lambda margin, along, second, noise: np.sign(margin),
}
REFERENCE_SIZE, WORST_REFERENCE = 1_000_000, 0.02


def made_up(number):
    """Return a name, the inputs, a vectorised model, and its probability of failure with the relative error of that."""
    rng = np.random.default_rng(number)
    dimension, index = int(rng.choice([2, 3, 4, 5, 6, 8])), rng.uniform(2, 4)
    shape, flaw = rng.choice(list(SHAPES)), rng.choice(list(FLAWS))
    is_uniform = (rng.random(dimension) < 0.2) & (np.arange(dimension) > 0)
    towards, across = np.linalg.qr(rng.normal(size=(dimension, 2)))[0].T
    angle, scale = np.radians(rng.uniform(35, 180)), np.exp(rng.uniform(-1.5, 1.5))

    def model(x):
        along = x @ across
        second = index + 0.1 - np.cos(angle) * x @ towards - np.sin(angle) * along
        return FLAWS[flaw](SHAPES[shape](index - x @ towards, along, second, scale), along, second, scatter(x, 1.0))

    width = np.sqrt(1 + index**2 / dimension)
    u = width * rng.normal(size=(REFERENCE_SIZE, dimension))
    weights = width**dimension * np.exp(-0.5 * (1 - width**-2) * (u * u).sum(axis=1))
    weights *= model(np.where(is_uniform, 3.5 * ndtr(u) - 1.75, u)) < 0
    inputs = ot.JointDistribution([ot.Uniform(-1.75, 1.75) if one else ot.Normal() for one in is_uniform])
    error = weights.std() / weights.mean() / np.sqrt(REFERENCE_SIZE) if weights.any() else np.inf
    return f"{number} {shape}, {flaw}, {dimension} inputs", inputs, model, weights.mean(), error


def event_of(inputs, model):
    function = ot.PythonFunction(inputs.getDimension(), 1, func_sample=lambda x: model(np.array(x))[:, None])
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(inputs)), ot.Less(), 0.0)


KINDS = {"flawed": made_up, "hidden": hidden_regions.made_up, "series": series_systems.made_up}


def measure(kind, caps, number):
    """Return the figures of one analysis as it reaches each cap in turn; None without a good reference."""
    name, inputs, model, pf, error = KINDS[kind](number)
    if error > WORST_REFERENCE:
        return None
    ot.RandomGenerator.SetSeed(number if kind == "series" else 0)
    algorithm, started, rows = otak.AK_SSAlgorithm(event_of(inputs, model)), time.process_time(), []
    for cap in caps:
        if not rows or not rows[-1][2]:
            algorithm.setMaximumCallsNumber(cap)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "AK-")
                algorithm.run()
        result = algorithm.getResult()
        off, interval = result.getProbabilityEstimate() / pf - 1, result.getProbabilityConfidenceInterval()
        ratio = interval.getUpperBound()[0] / max(interval.getLowerBound()[0], 1e-300)
        seconds = time.process_time() - started
        rows.append((result.getCallsNumber(), off, result.getHasConverged(), interval.contains([pf]), ratio, seconds))
    cells = [f"{calls:4} {off:+7.1%}{' ?'[not done]}{' !'[not holds]}" for calls, off, done, holds, *_ in rows]
    print(f"{name:46}", *cells, flush=True)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("--kind", default="flawed", choices=KINDS)
    parser.add_argument("--caps", type=int, nargs="+", default=[200], help="each analysis goes on from one to the next")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    numbers = range(options.first, options.end)
    print("calls and error at each cap; ? has not converged, and ! has an interval that misses")
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        results = [rows for rows in pool.map(partial(measure, options.kind, options.caps), numbers) if rows]
    for cap, rows in zip(options.caps, zip(*results, strict=True), strict=True):
        calls, off, converged, holds, ratios, seconds = map(np.array, zip(*rows, strict=True))
        print(
            f"cap {cap}, {len(rows)} problems: {np.exp(np.log(calls).mean()):.0f} calls, {converged.sum()} converged, "
            f"{(converged & (np.abs(off) <= 0.1)).sum()} of them within 10 %, "
            f"the worst {np.abs(off[converged]).max(initial=0):.1%} off; {holds.sum()} intervals hold, "
            f"with a median ratio of {np.median(ratios):.2f}; {seconds.sum() / calls.sum():.3f} s a call"
        )
