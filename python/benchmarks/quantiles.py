"""Quantiles and curves: calls, error and coverage.

python python/benchmarks/quantiles.py truss | fragility | coverage | rival [--seeds 10]
"""

import argparse
import os
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
import problems
from scipy.special import ndtr
from simulators import MODELS

import otak

TRUSS = MODELS["truss-deflection"]
QUANTILES = {0.99: 0.1093, 0.999: 0.1223, 0.9999: 0.1343}
# The last is by importance sampling, to 0.3 %.
EXCEEDANCES = {0.10: 4.31e-2, 0.11: 8.83e-3, 0.12: 1.517e-3, 0.14: 3.315e-5}
# Smooth, with kinks, and with dependence.
COVERAGE = [
    *(problems.REFERENCE[name] for name in ("four-branch-6", "oscillator", "rp8", "rp53")),
    *(problems.load("irregular")[name] for name in ("tresca", "weakest-link", "short-column")),
    problems.Problem(
        "dependent-kink", [["lognormal", 5, 1], ["gumbel", 3, 0.8], ["normal", 1, 0.3]],
        "max(x1, 1.6*x2) + x3", ">", 10, "made up", 0, "", [[0, 1, 0.5], [1, 2, -0.3]],
    ),
]  # fmt: skip


def solved(algorithm, seed):
    ot.RandomGenerator.SetSeed(seed)
    algorithm.run()
    return algorithm.getResult()


def deflection():
    function = ot.PythonFunction(10, 1, func_sample=lambda X: TRUSS.simulator(np.array(X)))
    return ot.CompositeRandomVector(function, ot.RandomVector(ot.JointDistribution(TRUSS.marginals)))


def report(name, results, errors):
    calls, converged = [one.getCallsNumber() for one in results], sum(one.getHasConverged() for one in results)
    figures = (
        f"calls {np.median(calls):.0f} (most {max(calls)}), error {np.median(errors):.2%} (most {max(errors):.2%})"
    )
    print(f"{name:24} {figures}, {converged} of {len(results)} converged", flush=True)


def truss(seeds):
    for level, exact in QUANTILES.items():
        results = [solved(otak.AK_QuantileAlgorithm(deflection(), level), seed) for seed in seeds]
        report(f"quantile {level}", results, [abs(one.getQuantileEstimate() / exact - 1) for one in results])
    event = ot.ThresholdEvent(deflection(), ot.Greater(), 0.0)
    results = [solved(otak.AK_CurveAlgorithm(event, list(EXCEEDANCES)), seed) for seed in seeds]
    exact = np.array(list(EXCEEDANCES.values()))
    report("four exceedances", results, [np.abs(one.getProbabilityEstimates() / exact - 1).max() for one in results])


def fragility(seeds):
    """The drift of a frame grows with the ground acceleration; its logarithm is normal, so the curve is known."""
    names, scatter = ["pga", "record", "mass", "stiffness", "capacity"], np.array([0.3, 0.1, 0.15, 0.2])
    model = ot.SymbolicFunction(names, ["capacity - 1.6 * pga^1.2 * record * (mass / stiffness)^0.6"])
    laws, values = [ot.LogNormal(0.0, sigma) for sigma in scatter], np.linspace(0.2, 1.4, 20)
    exact = ndtr(np.log(1.6 * values**1.2) / np.linalg.norm(scatter * [1, 0.6, 0.6, 1]))

    def event(first):
        inputs = ot.RandomVector(ot.JointDistribution([first, *laws]))
        return ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0)

    results = [solved(otak.AK_CurveAlgorithm(event(ot.LogNormal()), values, "pga"), seed) for seed in seeds]
    report("20 points", results, [np.abs(one.getProbabilityEstimates() / exact - 1).max() for one in results])
    for index in (0, 6, 12):
        results = [solved(otak.AK_SSAlgorithm(event(ot.Dirac(values[index]))), seed) for seed in seeds]
        report(
            f"at {values[index]:.2f} alone",
            results,
            [abs(one.getProbabilityEstimate() / exact[index] - 1) for one in results],
        )


def coverage(seeds):
    held = {"quantile": [], "curve": []}
    for problem in COVERAGE:
        function, law, sign = problem.function(), problem.distribution(), 1 if problem.operator == "<" else -1
        # Sobol' points: the noise of as many random ones would be half as wide as the intervals.
        outputs = np.asarray(function(ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, 2**22).generate()))[:, 0]
        tails = np.array([3e-2, 1e-2, 3e-3])
        values = sign * np.quantile(sign * outputs, tails)
        output = ot.CompositeRandomVector(function, ot.RandomVector(law))
        for seed in seeds:
            quantile = solved(otak.AK_QuantileAlgorithm(output, 0.5 - sign * (0.5 - tails[-1])), seed)
            held["quantile"].append(quantile.getConfidenceInterval().contains(values[-1:]))
            bounds = solved(otak.AK_CurveAlgorithm(problem.event(), values), seed).getProbabilityConfidenceIntervals()
            held["curve"] += list((np.array(bounds.getLowerBound()) <= tails) & (tails <= bounds.getUpperBound()))
        print(
            f"after {problem.name:16}",
            {name: f"{sum(flags)} of {len(flags)}" for name, flags in held.items()},
            flush=True,
        )


def rival(seeds):
    """gemseo-mlearning, given as many calls as otak took. It pins OpenTURNS 1.24, so $GEMSEO_PYTHON runs it."""
    script = Path(__file__).with_name("gemseo_quantile.py")
    for level, exact in QUANTILES.items():
        for seed in seeds:
            ours = solved(otak.AK_QuantileAlgorithm(deflection(), level), seed)
            command, started = (
                [os.environ["GEMSEO_PYTHON"], script, level, ours.getCallsNumber(), seed],
                time.perf_counter(),
            )
            theirs = float(subprocess.check_output([*map(str, command)], text=True).split()[-1])
            print(
                f"level {level}, {ours.getCallsNumber()} calls each:",
                f"otak {ours.getQuantileEstimate() / exact - 1:+.2%} in {ours.getTimeDuration():.0f} s,",
                f"gemseo {theirs / exact - 1:+.2%} in {time.perf_counter() - started:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["truss", "fragility", "coverage", "rival"])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "AK-")
    globals()[options.part](range(options.seeds))
