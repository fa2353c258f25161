"""One instance of every distribution and copula class that OpenTURNS exports, and a few that users build from them."""

import numpy as np
import openturns as ot
from scipy import stats

ABSTRACT = {"DistributionImplementation", "EllipticalDistribution", "ArchimedeanCopula"}


def correlation(dimension, rho=0.6):
    return ot.CorrelationMatrix(np.full((dimension, dimension), rho) + (1 - rho) * np.eye(dimension))


def correlated(dimension=2):
    return ot.Normal([0] * dimension, correlation(dimension))


def data(law, size):
    ot.RandomGenerator.SetSeed(1)
    return law.getSample(size)


def formula(inputs, *outputs):
    return ot.SymbolicFunction(list(inputs), list(outputs))


def log_smoothed():
    smoother = ot.KernelSmoothing()
    smoother.setUseLogTransform(True)
    return smoother.build(data(ot.LogNormal(0, 0.4), 200))


def square():
    return ot.IntervalMesher([3, 3]).build(ot.Interval([-1, -1], [2, 2]))


def compound():
    return ot.CompoundDistribution(ot.Normal(), ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(1, 2)]))


def mixed():
    return ot.MixedHistogramFiniteDiscreteDistribution([[0.0, 1.0], [0.0, 1.0, 2.0]], [0, 1], [0.1, 0.2, 0.3, 0.4])


# The classes whose default instance is degenerate, or has no dependence.
CHOSEN = {
    "AliMikhailHaqCopula": lambda: ot.AliMikhailHaqCopula(0.7),
    "BlockIndependentCopula": lambda: ot.BlockIndependentCopula([ot.GumbelCopula(2.0), ot.GalambosCopula(1.0)]),
    "BlockIndependentDistribution": lambda: ot.BlockIndependentDistribution([correlated(), ot.Gumbel()]),
    "Binomial": lambda: ot.Binomial(10, 0.3),
    "CompositeDistribution": lambda: ot.CompositeDistribution(formula("x", "x + sin(2*x)"), ot.Normal()),
    "CompoundDistribution": compound,
    "CumulativeDistributionNetwork": lambda: ot.CumulativeDistributionNetwork(
        [correlated(), ot.Normal(2)], ot.BipartiteGraph([[0, 1], [0, 1]])
    ),
    "Dirichlet": lambda: ot.Dirichlet([2, 3, 4, 2]),
    "DiscreteCompoundDistribution": lambda: ot.DiscreteCompoundDistribution(ot.Bernoulli(0.4), ot.Poisson(5.0)),
    "EmpiricalBernsteinCopula": lambda: ot.EmpiricalBernsteinCopula(data(correlated(), 300), 10),
    "ExtremeValueCopula": lambda: ot.ExtremeValueCopula(formula("t", "t^3/2 - t/2 + 1")),
    "FiniteDiscreteDistribution": lambda: ot.FiniteDiscreteDistribution(data(correlated(), 50)),
    "GalambosCopula": lambda: ot.GalambosCopula(1.0),
    "Histogram": lambda: ot.Histogram([0, 1, 2, 4, 5], [0.3, 0.4, 0.0, 0.3]),
    "Hypergeometric": lambda: ot.Hypergeometric(30, 12, 10),
    "InverseWishart": lambda: ot.InverseWishart(ot.CovarianceMatrix(2), 9.0),
    "JoeCopula": lambda: ot.JoeCopula(0.5, 0.5, 0.5),
    "JointByConditioningDistribution": lambda: ot.JointByConditioningDistribution(
        ot.Normal(), ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(1, 2)])
    ),
    "JointDistribution": lambda: ot.JointDistribution([ot.Beta(), ot.LogNormal()], ot.Dirichlet([2, 3, 4])),
    "KPermutationsDistribution": lambda: ot.KPermutationsDistribution(3, 6),
    "KernelMixture": lambda: ot.KernelSmoothing().build(data(correlated(), 300)),
    "LinearCombinationDistribution": lambda: ot.LinearCombinationDistribution([ot.Gumbel(), ot.Uniform(), ot.Gamma()]),
    "MarginalDistribution": lambda: ot.MarginalDistribution(ot.Dirichlet([2, 3, 4, 2]), [0, 2]),
    "MarshallOlkinCopula": lambda: ot.MarshallOlkinCopula(0.3, 0.6),
    "MaximumDistribution": lambda: ot.MaximumDistribution([ot.Normal(), ot.Gumbel()]),
    "MaximumEntropyOrderStatisticsDistribution": lambda: ot.MaximumEntropyOrderStatisticsDistribution(
        [ot.Uniform(0, 2), ot.Uniform(0.5, 3)]
    ),
    "MixedHistogramFiniteDiscreteDistribution": mixed,
    "Mixture": lambda: ot.Mixture([ot.Normal(2), ot.Normal([3, 2], [0.5, 1])], [0.8, 0.2]),
    "Multinomial": lambda: ot.Multinomial(8, [0.2, 0.3]),
    "Normal": lambda: correlated(3),
    "NormalCopula": lambda: ot.NormalCopula(correlation(2)),
    "NormalGamma": lambda: ot.NormalGamma(0.0, 2.0, 4.0, 3.0),
    "OrdinalSumCopula": lambda: ot.OrdinalSumCopula([ot.FrankCopula(3.0), ot.GumbelCopula(2.0)], [0.4]),
    "ParametrizedDistribution": lambda: ot.ParametrizedDistribution(ot.LogNormalMuSigma(2.0, 0.5, 0.0)),
    "PlackettCopula": lambda: ot.PlackettCopula(4.0),
    "PointConditionalDistribution": lambda: ot.PointConditionalDistribution(correlated(3), [0], [0.7]),
    "PosteriorDistribution": lambda: ot.PosteriorDistribution(compound(), [[0.3], [1.2], [-0.5]]),
    "ProductDistribution": lambda: ot.ProductDistribution(ot.Gumbel(), ot.Uniform(1, 2)),
    "SklarCopula": lambda: ot.SklarCopula(ot.Mixture([ot.Normal(2), ot.Normal([2, 2], [1, 1])])),
    "Student": lambda: ot.Student(5.0, [0, 0], [1, 2], correlation(2)),
    "StudentCopula": lambda: ot.StudentCopula(4.0, correlation(2)),
    "TruncatedDistribution": lambda: ot.TruncatedDistribution(correlated(), ot.Interval([-1, -1], [4, 4])),
    "TruncatedOverMesh": lambda: ot.TruncatedOverMesh(correlated(), square()),
    "UniformOrderStatistics": lambda: ot.UniformOrderStatistics(3),
    "UniformOverMesh": lambda: ot.UniformOverMesh(square()),
    "Wishart": lambda: ot.Wishart(ot.CovarianceMatrix(2), 5.0),
    "ZipfMandelbrot": lambda: ot.ZipfMandelbrot(15, 1.2, 2.0),
}
BUILT = {
    "SciPy continuous": lambda: ot.Distribution(ot.SciPyDistribution(stats.johnsonsu(0.5, 2.0))),
    "SciPy discrete": lambda: ot.Distribution(ot.SciPyDistribution(stats.nbinom(5, 0.5))),
    "smoothed logarithms": log_smoothed,
    "smoothed, 4 inputs": lambda: ot.KernelSmoothing().build(data(correlated(4), 200)),
    "truncated, 3 inputs": lambda: ot.TruncatedDistribution(correlated(3), ot.Interval([-1] * 3, [4] * 3)),
    "Bernstein, 3 inputs": lambda: ot.EmpiricalBernsteinCopula(data(correlated(3), 200), 8),
    "sum of lognormals": lambda: ot.LogNormal(0, 0.5) + ot.LogNormal(0.2, 0.3) + ot.WeibullMin(1.0, 2.0),
    "an atom and a density": lambda: ot.Mixture([ot.Dirac(0.0), ot.Exponential()], [0.7, 0.3]),
}
EXPORTED = [
    name
    for name, kind in vars(ot).items()
    if isinstance(kind, type) and issubclass(kind, ot.DistributionImplementation) and name not in ABSTRACT
]
LAWS = {**{name: CHOSEN.get(name, getattr(ot, name)) for name in sorted(EXPORTED)}, **BUILT}

# OpenTURNS takes milliseconds for one draw of these.
SLOW_TO_SAMPLE = {
    "CumulativeDistributionNetwork": 5,
    "Epanechnikov": 20_000,
    "JoeCopula": 30_000,
    "BlockIndependentCopula": 30_000,
}


def problem(name, size=60_000):
    """Return an event on the law and one normal input, its probability by plain Monte Carlo, and that one's error."""
    law = ot.Distribution(LAWS[name]())
    dimension = law.getDimension()
    if law.isCopula():
        law = ot.JointDistribution([ot.Normal()] * dimension, law)
    ot.RandomGenerator.SetSeed(0)
    np.random.seed(0)
    size = min(size, SLOW_TO_SAMPLE.get(name, size))
    sample = np.array(law.getSample(size))
    weights = np.linspace(1, 0.6, dimension) / np.maximum(np.subtract(*np.quantile(sample, [0.9, 0.1], axis=0)), 0.1)
    totals, spread = sample @ weights, 0.15
    threshold = float(np.quantile(totals, 0.97))
    chances = stats.norm.sf(threshold - totals, scale=spread)  # the normal input is integrated out
    inputs = (
        ot.JointDistribution([law, ot.Normal()])
        if dimension == 1
        else ot.BlockIndependentDistribution([law, ot.Normal()])
    )
    model = ot.LinearFunction([0.0] * (dimension + 1), [0.0], ot.Matrix([[*weights, spread]]))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), threshold)
    return event, chances.mean(), chances.std() / chances.mean() / np.sqrt(size)
