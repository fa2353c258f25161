"""Optimisation, global fit, noise and the speed of Kriging.

python python/benchmarks/surrogates.py [optimisation] [global_fit] [noise] [speed]
"""

import sys
import time
import warnings

import numpy as np
import openturns as ot
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from surrogate_problems import BRANIN_BOUNDS, BRANIN_MINIMUM, GLOBAL_FIT, branin

import otak


def optimisation():
    runs = []
    for seed in range(10):
        search = otak.AdaptiveKriging(BRANIN_BOUNDS, branin, None, otak.ExpectedImprovement(), random_state=seed)
        search.run(100)
        gaps = np.minimum.accumulate(search.qoi) / BRANIN_MINIMUM - 1
        runs.append((1 + np.argmax(gaps < 0.01) if gaps[-1] < 0.01 else np.inf, len(gaps), gaps[-1]))
    reached, calls, gap = np.median(runs, axis=0)
    print(f"Branin, median of 10 seeds: within 1 % after {reached} calls; stops after {calls}, {gap:.2%} above")


def global_fit():
    criteria = [otak.ExpectedImprovementGlobalFit(), otak.IMSEw(), otak.MMSEw(), otak.Pareto()]
    print("Test RMSE over the output's deviation, median of 5 seeds: hypercube, EIGF, IMSEw, MMSEw, Pareto")
    for name, (function, bounds, calls, is_local) in GLOBAL_FIT.items():
        tests = np.random.default_rng(0).uniform(
            bounds.getLowerBound(), bounds.getUpperBound(), (5000, bounds.getDimension())
        )
        errors = np.empty((5, 1 + len(criteria)))
        for seed, column in np.ndindex(errors.shape):
            search = otak.AdaptiveKriging(bounds, function, None, criteria[column - 1], random_state=seed)
            search.run(calls, initial_nsamples=calls // 3 if column else calls)
            errors[seed, column] = np.sqrt(np.mean((search.surrogate.predict(tests) - function(tests.T)) ** 2))
        cells = " ".join(f"{error:8.2g}" for error in np.median(errors, axis=0) / function(tests.T).std())
        print(f"{name:12} {calls:4} calls {cells}{'  (local feature)' * is_local}", flush=True)


def noise():
    ratios, coverages = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.uniform(BRANIN_BOUNDS.getLowerBound(), BRANIN_BOUNDS.getUpperBound(), (5150, 2))
        y = branin(X.T) + 5 * rng.normal(size=len(X))
        model = otak.Kriging(noise="estimate").fit(X[:150], y[:150])
        mean, std = model.predict(X[150:], return_std=True, include_noise=True)
        ratios.append(np.sqrt(model.getNoiseVariance()[0]) / 5)
        coverages.append(np.mean(np.abs(y[150:] - mean) < 1.96 * std))
    print(
        f"Noisy Branin, 150 points, 10 seeds: deviation {min(ratios):.2f} to {max(ratios):.2f} times the truth;",
        end=" ",
    )
    print(f"95 % intervals cover {min(coverages):.1%} to {max(coverages):.1%}")


def speed():
    rng = np.random.default_rng(0)
    X, tests = rng.random((1000, 10)), rng.random((100_000, 10))

    def function(X):
        return np.sin(3 * X[:, :5] + X[:, 5:] ** 2).sum(axis=1) + np.exp(X[:, 0] * X[:, 1]) + np.cos(X.sum(axis=1))

    def with_otak(*model):
        return otak.Kriging(*model).fit(X, function(X)).predict(tests, return_std=True)[0]

    def with_scikit_learn():
        model = GaussianProcessRegressor(ConstantKernel() * Matern(np.ones(10), nu=2.5), normalize_y=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.fit(X, function(X))
        return np.concatenate([model.predict(block, return_std=True)[0] for block in np.split(tests, 20)])

    def with_openturns():
        fitter = ot.GaussianProcessFitter(
            X, function(X)[:, None], ot.MaternModel([1.0] * 10, 2.5), ot.ConstantBasisFactory(10).build()
        )
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        conditional = ot.GaussianProcessConditionalCovariance(regression.getResult())
        for block in np.split(tests, 20):
            conditional.getConditionalMarginalVariance(block)
        return np.ravel(regression.getResult().getMetaModel()(tests))

    print("Fit 1,000 points in 10 inputs, then predict 1e5 with variance (Matérn 5/2, constant trend):")
    for name, task in {
        "otak": lambda: with_otak("matern52", "constant"),
        "otak, model chosen": with_otak,
        "scikit-learn": with_scikit_learn,
        "OpenTURNS": with_openturns,
    }.items():
        started = time.perf_counter()
        error = np.sqrt(np.mean((task() - function(tests)) ** 2))
        print(f"{name:20} {time.perf_counter() - started:6.1f} s, test RMSE {error:.5f}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (optimisation, global_fit, noise, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
