"""otak's own time and memory as a simulator's outputs grow: a history in 8 inputs, sampled ever more finely.

python python/benchmarks/outputs.py
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import openturns as ot

import otak


def measure(count):
    times, spent = np.linspace(0, 1, count), []
    waves = np.array([wave(k * np.pi * times) / k for k in (1, 2, 3) for wave in (np.sin, np.cos)])

    def history(X):
        started, X = time.perf_counter(), np.array(X)
        Y = np.exp(0.1 * X[:, :1]) * (X[:, 2:] @ waves + 2 * times) + 0.2 * X[:, 1:2] ** 2 * times
        spent.append(time.perf_counter() - started)
        return Y

    names = [f"y{k}" for k in range(count)]
    peak = ot.SymbolicFunction(names, [f"max({', '.join(names)})"])
    model = ot.ComposedFunction(peak, ot.PythonFunction(8, count, func_sample=history))
    ot.RandomGenerator.SetSeed(0)
    started = time.perf_counter()
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(8)))
    algorithm = otak.AK_SSAlgorithm(ot.ThresholdEvent(output, ot.Greater(), 7.0))
    algorithm.run()
    result, seconds = algorithm.getResult(), time.perf_counter() - started - sum(spent)
    peak_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts in kB
    return seconds, result.getCallsNumber(), result.getProbabilityEstimate(), peak_memory


if __name__ == "__main__":
    for count in (23, 300, 2000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(
                count, "outputs: {:.1f} s, {} calls, Pf {:.3e}, {:.2f} GB".format(*pool.submit(measure, count).result())
            )
