"""Asynchronous picks against batches, on 8 threads whose runs sleep from 1 to 10 units of time.

python python/benchmarks/workers.py [seconds per unit] [seeds]
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
from problems import REFERENCE
from simulators import MODELS

import otak

WORKERS = 8
PROBLEMS = {name: REFERENCE[name] for name in ("four-branch-6", "oscillator-rare", "rp25")}
PROBLEMS |= {name: MODELS[name] for name in ("truss-deflection", "layered-slope")}


def measure(problem, is_asynchronous, unit, seed):
    """Return the seconds, the calls and the error. Run times are log-uniform."""
    event, rng = problem.event(), np.random.default_rng(seed)
    quick = event.getFunction()

    def slow(x):
        time.sleep(unit * 10 ** rng.random())
        return quick(x)

    output = ot.CompositeRandomVector(ot.PythonFunction(quick.getInputDimension(), 1, slow), event.getAntecedent())
    ot.RandomGenerator.SetSeed(seed)
    algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(output, event.getOperator(), event.getThreshold()))
    algorithm.setBatchSize(WORKERS)
    algorithm.setAsynchronous(is_asynchronous)
    started = time.perf_counter()
    with ThreadPoolExecutor(WORKERS) as executor:
        algorithm.setExecutor(executor)
        algorithm.run()
    result = algorithm.getResult()
    return time.perf_counter() - started, result.getCallsNumber(), result.getProbabilityEstimate() / problem.pf - 1


if __name__ == "__main__":
    unit, seeds = float(sys.argv[1]) if sys.argv[1:] else 0.5, int(sys.argv[2]) if sys.argv[2:] else 2
    ratios = []
    for name, problem in PROBLEMS.items():
        runs = np.array([[measure(problem, mode, unit, seed) for seed in range(seeds)] for mode in (False, True)])
        (slow, fewer, _), (fast, more, _) = runs.mean(axis=1)
        ratios.append((slow / fast, more / fewer))
        print(f"{name:17} {slow:.0f} s and {fewer:.0f} calls, then {fast:.0f} s and {more:.0f} calls", end="; ")
        print(f"largest error {np.abs(runs[..., 2]).max():.1%}", flush=True)
    print("Wall time falls by {:.2f}, for {:.2f} times the calls".format(*np.exp(np.log(ratios).mean(axis=0))))
