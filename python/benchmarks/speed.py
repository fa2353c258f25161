"""AK-MCS against the same method as a plain OpenTURNS loop, and its cost as the population grows.

    python python/benchmarks/speed.py

The problem is four-branch-6, with a Matérn 5/2 kernel, a constant trend and the stop min U ≥ 2.
"""

import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from unittest import mock

import numpy as np
import openturns as ot
from problems import REFERENCE
from threadpoolctl import ThreadpoolController, threadpool_limits

import otak

PROBLEM = REFERENCE["four-branch-6"]
BASIS = ot.ConstantBasisFactory(2).build()


def with_otak(size, seed=0):
    ot.RandomGenerator.SetSeed(seed)
    started = time.perf_counter()
    algorithm = otak.AK_MCSAlgorithm(PROBLEM.event(), size, 12, None, BASIS, ot.MaternModel([1.0, 1.0], 2.5), 2)
    algorithm.run()
    return time.perf_counter() - started, algorithm


def plain_loop(population, X):
    """Refit, then take mean and variance on the whole population, until min U ≥ 2."""
    started, g, covariance = time.perf_counter(), PROBLEM.function(), ot.MaternModel([1.0, 1.0], 2.5)
    Y, evaluated = g(X), []
    while True:
        fitter = ot.GaussianProcessFitter(X, Y, covariance, BASIS)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        result = regression.getResult()
        covariance, conditional = result.getCovarianceModel(), ot.GaussianProcessConditionalCovariance(result)
        mean = np.ravel(result.getMetaModel()(population))
        u = np.abs(mean) / np.sqrt(np.maximum(np.ravel(conditional.getConditionalMarginalVariance(population)), 1e-300))
        u[evaluated] = np.inf
        if u.min() >= 2:
            return time.perf_counter() - started, len(X), np.mean(mean < 0)
        evaluated.append(int(u.argmin()))
        X.add(population[evaluated[-1]])
        Y.add(g(population[evaluated[-1]]))


def measured_alone(size):
    """Return seconds, calls, Pf and the peak memory in GB of a fresh process."""
    import resource

    seconds, algorithm = with_otak(size)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, algorithm.getSimBudget(), algorithm.getFailureProbability(), peak / 1e9


def threads():
    """Compare one thread, all of them as otak uses them, and all of them left to BLAS."""
    X = np.random.default_rng(0).random((1000, 10))

    no_library = ThreadpoolController().select(user_api="none")

    def kriging():
        otak.Kriging("matern52", "constant").fit(X, np.sin(X.sum(axis=1))).predict(np.tile(X, (30, 1)), True)

    def best_of_three(task, context):
        with context:
            return min(timeit.repeat(task, number=1, repeat=3))

    for name, task in {"AK-MCS, 1e5 points": lambda: with_otak(100_000), "Kriging, 1,000 points": kriging}.items():
        one, ours = best_of_three(task, threadpool_limits(1)), best_of_three(task, nullcontext())
        theirs = best_of_three(task, mock.patch("otak._threads._blas", return_value=no_library))
        print(f"{name}: {one:.2f} s on one thread, {ours:.2f} s by default, {theirs:.2f} s with threads left to BLAS")


def main():
    seconds, algorithm = with_otak(100_000)
    print(f"otak, 1e5: {seconds:.2f} s, {algorithm.getSimBudget()} calls, Pf {algorithm.getFailureProbability():.3e}")
    slow, calls, probability = plain_loop(algorithm.getMonteCarloSamples(), algorithm.getDoE()[0][:12])
    print(f"plain loop: {slow:.1f} s ({slow / seconds:.0f} times), {calls} calls, Pf {probability:.3e}")
    for size in (1_000_000, 10_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            longer, calls, probability, peak = pool.submit(measured_alone, size).result()
        print(
            f"otak, {size:.0e} points: {longer:.1f} s ({longer / seconds:.1f} times), "
            f"{calls} calls, Pf {probability:.3e}, peak {peak:.2f} GB"
        )
    threads()


if __name__ == "__main__":
    main()
