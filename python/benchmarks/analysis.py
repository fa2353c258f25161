"""Measure the accuracy and speed of Nataf, GaussianMixtureSensitivity and SROM.

Usage: python python/benchmarks/analysis.py [nataf] [sensitivity] [srom]
"""

import argparse
import time
import warnings

import numpy as np
import openturns as ot
from scipy import optimize

import otak

SEEDS = range(5)


def mixed_marginals(count):
    """Cycle through five families, with parameters that differ from one input to the next."""
    families = [
        lambda s: ot.LogNormal(0.0, 0.4 * s),
        lambda s: ot.Gumbel(s, 0.0),
        lambda s: ot.WeibullMin(1.0, 1.5 * s),
        lambda s: ot.Uniform(-s, s),
        lambda s: ot.Gamma(2.0 * s, 1.0),
    ]
    return [families[i % 5](1 + i / count) for i in range(count)]


def decaying_correlation(count):
    """A matrix with no zero entry, so that every pair needs its root."""
    distance = np.abs(np.subtract.outer(range(count), range(count)))
    return 0.2 + 0.8 * 0.5**distance


def nataf():
    def error(first, second, rho, exact):
        return abs(otak.Nataf([first, second], [[1, rho], [rho, 1]]).getCopulaCorrelation()[0, 1] - exact)

    grid = np.linspace(-0.95, 0.95, 20)
    worst = max(
        error(
            ot.LogNormal(0.0, s),
            ot.LogNormal(0.0, t),
            np.expm1(r * s * t) / np.sqrt(np.expm1(s * s) * np.expm1(t * t)),
            r,
        )
        for s, t in [(0.1, 0.3), (0.5, 1.0), (2.0, 2.0)]
        for r in grid
    )
    print(f"Nataf, lognormal closed form: largest error {worst:.1e}")
    worst = max(error(ot.Uniform(), ot.Uniform(), rho, 2 * np.sin(np.pi * rho / 6)) for rho in grid)
    print(f"Nataf, uniform closed form: largest error {worst:.1e}")

    ot.RandomGenerator.SetSeed(0)
    marginals, target = mixed_marginals(5), decaying_correlation(5)
    unconverted = ot.JointDistribution(marginals, ot.NormalCopula(ot.CorrelationMatrix(target)))
    for name, joint in (
        ("converted", otak.Nataf(marginals, target).getDistribution()),
        ("unconverted", unconverted),
    ):
        worst = np.abs(np.corrcoef(np.array(joint.getSample(1_000_000)).T) - target).max()
        print(f"Nataf, 5 mixed marginals, 1e6 draws, {name}: largest correlation error {worst:.4f}")

    start = time.perf_counter()
    otak.Nataf(mixed_marginals(50), decaying_correlation(50)).getDistribution()
    print(f"Nataf, 50 inputs: {time.perf_counter() - start:.2f} s")


def report_indices(name, distribution, model, exact, size=5000):
    errors, times, warned = [], [], 0
    for seed in SEEDS:
        ot.RandomGenerator.SetSeed(seed)
        x = np.array(distribution.getSample(size))
        start = time.perf_counter()
        analysis = otak.GaussianMixtureSensitivity(x, model(x))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = np.array([analysis.getFirstOrderIndices(), analysis.getTotalOrderIndices()])
        warned += bool(caught)
        times.append(time.perf_counter() - start)
        errors.append(np.abs(found - exact).max(axis=1))
    for order, column in zip(("first-order", "total"), np.transpose(errors), strict=True):
        print(f"{name}, largest {order} error: median {np.median(column):.4f}, worst {column.max():.4f}")
    print(f"{name}: median {np.median(times):.1f} s; {warned} of {len(SEEDS)} runs warned")


def sensitivity():
    def ishigami(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    exact = np.array([[v1, v2, 0], [v1 + v13, v2, v13]]) / (v1 + v2 + v13)
    report_indices("Ishigami", ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3), ishigami, exact)

    covariance, slopes = np.array([[1, 0.6, 0], [0.6, 1, -0.4], [0, -0.4, 1]]), np.array([1, 2, -1])
    parts = np.array([(covariance @ slopes) ** 2, slopes**2 / np.diag(np.linalg.inv(covariance))])
    normal = ot.Normal([0.0] * 3, ot.CovarianceMatrix(covariance))
    report_indices("Correlated linear", normal, lambda x: x @ slopes, parts / (slopes @ covariance @ slopes))

    # Too few points for this many kinked inputs: the total indices fail, and must say so.
    a = np.array([0, 1, 2, 4, 9, 9, 99, 99])
    v = 1 / (3 * (1 + a) ** 2)
    exact = np.array([v, v / (1 + v) * np.prod(1 + v)]) / (np.prod(1 + v) - 1)
    cube = ot.IndependentCopula(8)
    report_indices("g-function", cube, lambda x: np.prod((abs(4 * x - 2) + a) / (1 + a), 1), exact, 1000)

    ot.RandomGenerator.SetSeed(0)
    x, found = np.array(normal.getSample(2000)), []
    for units, unit in ((1, 1, 1), 1), ((1e-6, 1, 1e11), 1e-6):
        ot.RandomGenerator.SetSeed(0)
        analysis = otak.GaussianMixtureSensitivity(x * units, unit * np.sin(x @ slopes / 2))
        found.append([analysis.getFirstOrderIndices(), analysis.getTotalOrderIndices()])
    print(f"Units from 1e-6 to 1e11: largest change of an index {np.ptp(found, axis=0).max():.1e}")


def least_squares_optimum(x, marginals, correlation, alpha):
    """Solve the same problem from its definition, by SciPy's active-set non-negative least squares."""
    z = (x - [m.getMean()[0] for m in marginals]) / [m.getStandardDeviation()[0] for m in marginals]
    i, j = np.triu_indices(len(marginals), 1)
    cdf_rows = [(c <= c[:, None]) - np.array(m.computeCDF(c[:, None])) for c, m in zip(x.T, marginals, strict=True)]
    blocks = np.vstack(cdf_rows), np.hstack([z, z**2 - 1]).T, (z[:, i] * z[:, j] - correlation[i, j]).T
    A = np.vstack([np.sqrt(a) * block for a, block in zip(alpha, blocks, strict=True)])
    # The objective is homogeneous, so a penalty on Σq = 1 changes the scale of the solution and nothing else.
    R = np.linalg.qr(A, mode="r")
    q, _ = optimize.nnls(np.vstack([R, np.ones(len(x))]), np.r_[np.zeros(len(R)), 1], maxiter=30 * len(x))
    return np.sum((A @ q / q.sum()) ** 2)


def srom():
    ot.RandomGenerator.SetSeed(0)
    marginals, correlation = mixed_marginals(10), decaying_correlation(10)
    joint = otak.Nataf(marginals, correlation).getDistribution()
    x = np.array(joint.getSample(1000))
    for alpha in (1, 0.2, 0), (1, 0.2, 0.2):
        start = time.perf_counter()
        model = otak.SROM(x, joint, error_weights=alpha)
        model.run()
        elapsed = time.perf_counter() - start
        p = np.array(model.getWeights())
        best, equal = (np.dot(alpha, model.getErrors(weights)) for weights in (p, np.full(1000, 1e-3)))
        gap = best / least_squares_optimum(x, marginals, correlation, alpha) - 1
        print(
            f"SROM, 1,000 points in 10 dimensions, α = {alpha}: {elapsed:.2f} s; objective {best:.4f}, "
            f"{equal:.3f} with equal weights; relative gap to NNLS {gap:.1e}; "
            f"least probability {p.min():.1e}, sum − 1 = {p.sum() - 1:.1e}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nataf, sensitivity, srom)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    for name in chosen:
        parts[name]()
