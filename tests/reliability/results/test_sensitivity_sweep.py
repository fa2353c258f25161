"""Every parameter of the common marginals, against quadrature: within 10 %, or NaN, and seldom that.

The margin is c − (s·x + y), with y standard normal and x scaled, so Pf is an integral over the rank of x alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from otak.inputs.space import InputSpace
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.sensitivity import by_parameters
from otak.reliability.surrogates.interface import Prediction, Surrogate

MARGINALS = {
    "normal": ot.Normal(3, 2),
    "normal about zero": ot.Normal(1e-17, 1),
    "normal in large units": ot.Normal(2e11, 1e10),
    "lognormal": ot.LogNormal(0.5, 0.3, 1e-17),
    "lognormal in small units": ot.LogNormal(-14, 0.3, 0),
    "lognormal by its moments": ot.ParametrizedDistribution(ot.LogNormalMuSigma(3, 1, 0)),
    "Gumbel": ot.Gumbel(2, 5),
    "Weibull": ot.WeibullMin(2, 2.5, 1),
    "Weibull with a pole": ot.WeibullMin(2, 0.8, 0),
    "Weibull of maxima": ot.WeibullMax(2, 1.5, 1),
    "Frechet": ot.Frechet(1, 6, 0),
    "extreme value": ot.GeneralizedExtremeValue(0, 1, -0.2),
    "uniform": ot.Uniform(1, 2),
    "uniform by its moments": ot.ParametrizedDistribution(ot.UniformMuSigma(1, 2)),
    "log-uniform": ot.LogUniform(0, 1),
    "exponential": ot.Exponential(2, 1),
    "exponential with a small rate": ot.Exponential(1e-9, 0),
    "gamma": ot.Gamma(3, 2, 0),
    "gamma with a pole": ot.Gamma(0.6, 2, 0),
    "beta": ot.Beta(2, 3, -1, 2),
    "beta with poles": ot.Beta(0.7, 0.8, 0, 1),
    "triangular": ot.Triangular(0, 1, 3),
    "trapezoidal": ot.Trapezoidal(0, 1, 2, 4),
    "truncated normal": ot.TruncatedNormal(0, 1, -1, 2),
    "truncated Gumbel": ot.TruncatedDistribution(ot.Gumbel(1, 2), ot.Interval(1.0, 5.0)),
    "logistic": ot.Logistic(0, 2),
    "Laplace": ot.Laplace(0, 2),
    "Student": ot.Student(6, 1, 2),
    "Rayleigh": ot.Rayleigh(2, 0),
    "Pareto": ot.Pareto(1, 8, 0),
    "chi-square": ot.ChiSquare(4),
    "Poisson": ot.Poisson(2.5),
    "binomial": ot.Binomial(10, 0.3),
    "Bernoulli": ot.Bernoulli(0.1),
    "geometric": ot.Geometric(0.4),
}
SCORES = np.linspace(-7, 7, 1401)


@dataclass(eq=False)
class Exact(Surrogate):
    """A known margin. In standard coordinates it is flat beyond the support, and drifts where no run would go."""

    space: InputSpace
    margin: object
    is_standard: bool = False
    outputs = has_seen = states = None

    def predict(self, points):
        X, drift = points.physical.copy(), 0.0
        if self.is_standard and (first := self.space.marginals[0]).is_continuous:
            scores = points.standard[:, 0]
            X[:, 0] = first(scores)
            is_bounded = np.isfinite(np.where(scores < 0, first.lower, first.upper))
            drift = 0.5 * is_bounded * np.maximum(np.abs(scores) - 4, 0)
        return Prediction(self.margin(X) - drift, np.full(len(X), 1e-9), np.zeros(len(X), int), None)


def derivatives(law, margin, probability, is_standard=False):
    surrogate = Exact(InputSpace(law), margin, is_standard)
    bounds = replace(Bounds.unknown(), probability=probability)
    return [np.array(group) for group in by_parameters(surrogate.space, surrogate, bounds, np.empty((0, 2)))]


def tail(marginal, slope, level, correlation):
    """Return P[slope · x + y > level], where y has this correlation with the normal score of x."""
    if marginal.isDiscrete():
        atoms = np.sort(np.ravel(marginal.getSupport()))
        edges = np.clip(ndtri(np.append(0, np.minimum(np.ravel(marginal.computeCDF(atoms[:, None])), 1))), -8, 8)
        nodes, weights = np.polynomial.legendre.leggauss(40)
        x, widths = atoms[:, None], np.diff(edges)[:, None] / 2
        z, weights = edges[:-1, None] + widths * (1 + nodes), widths * weights
    else:
        z, weights = SCORES, SCORES[1] - SCORES[0]
        x = np.ravel(marginal.computeQuantile(ndtr(z)))
    given = ndtr((slope * x + correlation * z - level) / np.sqrt(1 - correlation**2))
    return np.sum(weights * given * np.exp(-z * z / 2)) / np.sqrt(2 * np.pi)


def by_quadrature(marginal, index, spread, probability_of):
    parameters = np.array(marginal.getParameter())
    step, ends = 1e-4 * (abs(parameters[index]) if abs(parameters[index]) > 1e-15 else spread), []
    for way in (-1, 1):
        other = ot.Distribution(marginal)
        other.setParameter(parameters + way * step * np.eye(len(parameters))[index])
        ends.append(probability_of(other))
    return (ends[1] - ends[0]) / (2 * step)


def errors(marginal, weight, correlation, is_standard):
    """Return the relative error of each derivative by a parameter of the marginal, at a probability of 1e-3."""
    spread = marginal.getStandardDeviation()[0]
    slope = weight / spread
    centre = slope * marginal.getMean()[0]
    level = brentq(lambda c: tail(marginal, slope, c, correlation) - 1e-3, centre, centre + 30, xtol=1e-3)
    copula = ot.NormalCopula(ot.CorrelationMatrix(2, [1, correlation, correlation, 1]))
    law = ot.JointDistribution([marginal, ot.Normal()], copula)

    def probability_of(other):
        return tail(other, slope, level, correlation)

    found = derivatives(law, lambda X: level - slope * X[:, 0] - X[:, 1], probability_of(marginal), is_standard)[0]
    names = marginal.getParameterDescription()
    return {
        name: found[index] / by_quadrature(marginal, index, spread, probability_of) - 1
        for index, name in enumerate(names)
        if name != "n"
    }


def is_bounded_above(marginal):
    return marginal.isContinuous() and marginal.getRange().getFiniteUpperBound()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "weight", "correlation", "is_standard"),
    [
        (list(MARGINALS), 1, 0, False),
        (list(MARGINALS), -1, 0, True),
        ([name for name, marginal in MARGINALS.items() if is_bounded_above(marginal)], 1, 0, True),
        (["normal", "lognormal", "Gumbel", "uniform", "triangular", "Poisson", "binomial", "Bernoulli"], 1, 0.5, False),
    ],
    ids=["physical", "standard, lower tail", "standard, upper bound", "under a copula"],
)
def test_every_derivative_is_right_or_nan_and_few_are_nan(names, weight, correlation, is_standard):
    found = {
        (name, parameter): error
        for name in names
        for parameter, error in errors(MARGINALS[name], weight, correlation, is_standard).items()
    }
    assert not {place: error for place, error in found.items() if abs(error) > 0.1}
    missing = [place for place, error in found.items() if np.isnan(error)]
    assert len(missing) <= 0.07 * len(found), missing


@pytest.mark.parametrize("name", ["normal about zero", "Poisson"])
def test_a_mean_near_zero_and_a_count_under_a_copula(name):
    assert np.abs(list(errors(MARGINALS[name], 1, 0.6, False).values())).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "marginal",
    [
        ot.Histogram([0.0, 1.0, 2.0], [0.3, 0.7]),
        ot.Mixture([ot.Uniform(0, 1), ot.Uniform(2, 3)]),
        ot.Mixture([ot.Normal(1, 1), ot.Dirac(3.0)]),
        ot.Gamma(0.1, 1, 0),
        ot.TruncatedNormal(0, 1, -4, 4),
    ],
    ids=["steps", "a gap", "an atom", "a strong pole", "far bounds"],
)
def test_an_awkward_law_gives_no_wrong_derivative(marginal):
    assert not [name for name, error in errors(marginal, 0.7, 0, False).items() if abs(error) > 0.1]


@pytest.mark.parametrize("inert", [ot.Normal(), ot.Uniform(0, 1), ot.Poisson(2.0)], ids=str)
def test_an_inert_input_has_derivatives_of_about_zero(inert):
    found = derivatives(ot.JointDistribution([inert, ot.Normal()]), lambda X: 3 - X[:, 1], ndtr(-3))
    assert found[0] == pytest.approx(0, abs=0.01 * ndtr(-3))


@pytest.mark.slow
def test_a_value_too_rare_for_the_sample_gives_no_wrong_derivative():
    law = ot.JointDistribution([ot.Bernoulli(1e-8), ot.Normal()])
    (found,) = derivatives(law, lambda X: 3 - X[:, 0] - X[:, 1], ndtr(-3))[0]
    assert np.isnan(found) or found == pytest.approx(ndtr(-2) - ndtr(-3), rel=0.1)


def test_failure_in_a_sliver_at_a_bound():
    (found,) = derivatives(ot.Uniform(0, 1), lambda X: 1 - 1e-5 - X[:, 0], 1e-5)
    assert found == pytest.approx([1e-5, 1], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "copula",
    [ot.ClaytonCopula(2.0), ot.FrankCopula(3.0), ot.FarlieGumbelMorgensternCopula(1e-17)],
    ids=["Clayton", "Frank", "near zero"],
)
def test_the_parameter_of_a_copula_with_a_discrete_input(copula):
    def probability(theta):  # that the count is 0 and the other input is below −2
        other = ot.Distribution(copula)
        other.setParameter([theta])
        return other.computeCDF([np.exp(-3), ndtr(-2)])

    theta, law = copula.getParameter()[0], ot.JointDistribution([ot.Poisson(3.0), ot.Normal()], copula)
    found = derivatives(law, lambda X: np.maximum(X[:, 0] - 0.5, X[:, 1] + 2), probability(theta))
    assert found[2][0] == pytest.approx((probability(theta + 1e-4) - probability(theta - 1e-4)) / 2e-4, rel=0.1)


@pytest.mark.slow
def test_the_degrees_of_freedom_of_a_student_law_are_one_parameter():
    def probability(nu):
        return ot.Student(nu, 0.0, np.sqrt(2.8)).computeComplementaryCDF(8.0)

    law = ot.Student(6.0, [0, 0], [1, 1], ot.CorrelationMatrix(2, [1, 0.4, 0.4, 1]))
    found = derivatives(law, lambda X: 8 - X.sum(axis=1), probability(6))
    exact = (probability(6.001) - probability(5.999)) / 0.002
    assert [group[0] for group in found] == pytest.approx([exact] * 3, rel=0.1)
