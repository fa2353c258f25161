"""Problems made up at random: a shape of failure domain, seen through one of the flaws of real simulators.

Each number is another problem, so a range that was never run is a held-out test: `random_problems.py 1000 1100`.
With `--kind hidden` or `--kind series`, the problems are those of `hidden_regions.py` or `series_systems.py`.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import hidden_regions
import numpy as np
import openturns as ot
import series_systems
from scipy.special import ndtr
from scoring import LEGEND, analyse, summary
from simulators.model import scatter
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
    runs = analyse(otak.AK_SSAlgorithm(event_of(inputs, model)), pf, caps)
    cells = [f"{run.calls:4} {run.error:+9.1%}{' ?'[not run.converged]}{' !'[not run.held]}" for run in runs]
    print(f"{name:46}", *cells, flush=True)
    return runs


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
    print(f"\n{LEGEND}")
    for cap, runs in zip(options.caps, zip(*results, strict=True), strict=True):
        print(f"At most {cap} calls,", summary([[run] for run in runs]))
