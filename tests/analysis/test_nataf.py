import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from otak.analysis import Nataf


def pair(rho):
    return [[1.0, rho], [rho, 1.0]]


def converted(first, second, rho):
    return Nataf([first, second], pair(rho)).getCopulaCorrelation()[0, 1]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.02, 2.5), st.floats(0.02, 2.5), st.floats(-0.98, 0.98), st.floats(-14, 25))
def test_lognormals_match_their_closed_form_in_any_units(s1, s2, r, log_unit):
    rho = np.expm1(r * s1 * s2) / np.sqrt(np.expm1(s1**2) * np.expm1(s2**2))
    assert converted(ot.LogNormal(log_unit, s1), ot.LogNormal(0.0, s2), rho) == pytest.approx(r, abs=1e-6)


@pytest.mark.parametrize("rho", [-0.999, -0.4, 1e-9, 0.7, 0.999])
def test_uniforms_match_their_closed_form(rho):
    found = converted(ot.Uniform(1e-6, 2e-6), ot.Uniform(-1e11, 3e11), rho)
    assert found == pytest.approx(2 * np.sin(np.pi * rho / 6), abs=1e-9)


@pytest.mark.parametrize("rho", [-0.8, 0.3, 0.9])
def test_fair_coins_match_the_arcsine_law(rho):
    found = converted(ot.Bernoulli(0.5), ot.Bernoulli(0.5), rho)
    assert found == pytest.approx(np.sin(np.pi * rho / 2), abs=1e-6)


def test_a_marginal_with_a_gap_matches_its_closed_form_against_a_normal():
    # X = Φ(Z) + 3·1[Z > z₀] has covariance 1 / (2√π) + 3φ(z₀) with Z.
    gapped = ot.Mixture([ot.Uniform(0.0, 0.3), ot.Uniform(3.3, 4.0)], [0.3, 0.7])
    covariance = 0.5 / np.sqrt(np.pi) + 3 * stats.norm.pdf(stats.norm.ppf(0.3))
    exact = 0.6 * gapped.getStandardDeviation()[0] / covariance
    assert converted(gapped, ot.Normal(), 0.6) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("marginal", "twin"),
    [
        (ot.Poisson(2.0), stats.poisson(2.0)),
        (ot.Binomial(20, 0.3), stats.binom(20, 0.3)),
        (ot.Bernoulli(0.01), stats.bernoulli(0.01)),
    ],
    ids=["Poisson", "Binomial", "Bernoulli"],
)
def test_counts_match_their_closed_form_against_a_normal(marginal, twin):
    # A unit step at z adds φ(z) to the covariance with Z.
    covariance = stats.norm.pdf(stats.norm.ppf(twin.cdf(np.arange(40)))).sum()
    assert converted(marginal, ot.Normal(), 0.2) == pytest.approx(0.2 * twin.std() / covariance, abs=1e-6)


def test_a_two_dimensional_quadrature_on_scipy_quantiles_confirms_the_root():
    r = converted(ot.Gumbel(), ot.WeibullMin(1.0, 0.8), -0.5)
    z, w = np.polynomial.hermite_e.hermegauss(60)
    first, second = stats.gumbel_r(), stats.weibull_min(0.8)
    x = first.isf(stats.norm.sf(np.maximum(z, -8)))[:, None]
    y = second.isf(stats.norm.sf(r * z[:, None] + np.sqrt(1 - r**2) * z))
    covariance = w @ ((x - first.mean()) * (y - second.mean())) @ w / (2 * np.pi)
    assert covariance / (first.std() * second.std()) == pytest.approx(-0.5, abs=1e-7)


@pytest.mark.slow
def test_samples_of_mixed_marginals_have_the_requested_correlations():
    ot.RandomGenerator.SetSeed(0)
    marginals = [
        ot.LogNormal(25.0, 0.6),
        ot.Gumbel(1e-6, 0.0),
        ot.Exponential(),
        ot.Mixture([ot.Poisson(3.0), ot.Triangular(0.0, 0.1, 1.0)]),
        ot.Poisson(1.5),
        ot.Histogram([0.0, 1.0, 5.0], [0.8, 0.05]),
    ]
    signs = np.array([1, -1, 1, 1, -1, 1])
    target = 0.45 * np.outer(signs, signs) + 0.55 * np.eye(6)
    sample = Nataf(marginals, target).getDistribution().getSample(60_000)
    assert np.corrcoef(np.array(sample).T) == pytest.approx(target, abs=0.015)


def test_the_transformations_invert_each_other_and_reach_independent_normals():
    nataf = Nataf([ot.LogNormal(25.0, 0.5), ot.LogNormal(-14.0, 1.0)], pair(0.6))
    r = nataf.getCopulaCorrelation()[0, 1]
    u = np.random.default_rng(0).normal(size=(20, 2))
    x = np.exp([25.0, -14.0] + [0.5, 1.0] * (u @ np.linalg.cholesky(pair(r)).T))
    np.testing.assert_allclose(nataf.getInverseTransformation()(u), x, rtol=1e-9)
    np.testing.assert_allclose(nataf.getTransformation()(x), u, atol=1e-8)


def test_form_on_the_distribution_gives_the_exact_index_of_a_lognormal_ratio():
    joint = Nataf([ot.LogNormal(2.0, 0.4), ot.LogNormal(0.0, 0.7)], pair(0.5)).getDistribution()
    margin = ot.SymbolicFunction(["r", "s"], ["log(r / s)"])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(joint)), ot.Less(), 0.0)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    form = ot.FORM(solver, event)
    form.run()
    covariance = np.log1p(0.5 * np.sqrt(np.expm1(0.16) * np.expm1(0.49)))
    exact = 2 / np.sqrt(0.16 + 0.49 - 2 * covariance)
    assert form.getResult().getHasoferReliabilityIndex() == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("table", [ot.CorrelationMatrix, ot.Sample, np.array, pd.DataFrame])
def test_any_table_type_serves_and_names_survive_pickling(table):
    marginals = [ot.Normal(), ot.Normal(3.0, 2.0)]
    marginals[0].setDescription(["load"])
    marginals[1].setDescription(["strength"])
    nataf = pickle.loads(pickle.dumps(Nataf(marginals, table(pair(0.3)))))
    assert nataf.getCopulaCorrelation()[0, 1] == pytest.approx(0.3)
    assert list(nataf.getDistribution().getDescription()) == ["load", "strength"]


def test_a_constant_is_accepted_only_when_uncorrelated():
    marginals = [ot.Dirac(2.0), ot.Normal()]
    assert Nataf(marginals, np.eye(2)).getDistribution().getRealization()[0] == 2.0
    with pytest.raises(ValueError, match="Marginal 0 is constant"):
        Nataf(marginals, pair(0.1))


def test_a_discrete_marginal_has_no_transformation():
    with pytest.raises(ValueError, match="Marginal 1 is not continuous"):
        Nataf([ot.Normal(), ot.Poisson(2.0)], pair(0.3)).getTransformation()


def test_an_unreachable_correlation_is_refused_with_the_pair_and_the_range():
    # The lowest correlation of two standard lognormals is −1/e.
    marginals = [ot.Normal(), ot.LogNormal(), ot.LogNormal()]
    with pytest.raises(ValueError, match=r"marginals 1 and 2 is outside .* \(-0\.3679, 1\.0000\)"):
        Nataf(marginals, [[1, 0, 0], [0, 1, -0.5], [0, -0.5, 1]])


def test_a_correlation_that_the_series_cannot_resolve_is_refused():
    with pytest.raises(ValueError, match="too near an end"):
        converted(ot.Bernoulli(0.5), ot.Bernoulli(0.5), 0.98)


def test_a_matrix_that_conversion_makes_indefinite_is_refused():
    with pytest.raises(ValueError, match=r"not positive definite after conversion.*No normal copula"):
        Nataf([ot.LogNormal()] * 3, 1.3 * np.eye(3) - 0.3)


@pytest.mark.parametrize(
    "marginal",
    [
        ot.Student(2.0),
        ot.Pareto(1.0, 1.5, 0.0),
        ot.Frechet(1.0, 1.5),
        ot.Burr(1.0, 1.5),
        ot.CompositeDistribution(ot.SymbolicFunction("x", "exp(x)"), ot.Exponential(1.5)),
    ],
    ids=lambda marginal: marginal.getClassName(),
)
def test_a_marginal_without_a_variance_is_refused(marginal):
    with pytest.raises(ValueError, match=r"(?s)Marginal 1.* no finite variance"):
        converted(ot.Normal(), marginal, 0.001)


@pytest.mark.parametrize(
    ("marginals", "correlation", "message"),
    [
        ([ot.Normal()] * 2, np.eye(3), "2 by 2"),
        ([ot.Normal()] * 2, [[4, 1], [1, 4]], "covariance"),
        ([ot.Normal()] * 2, [[1, 0.5], [0, 1]], "not symmetric"),
        ([ot.Normal()] * 2, pair(1.2), r"outside \[-1, 1\]"),
        ([ot.Normal()] * 2, pair(1.0), "ends excluded"),
        ([ot.Normal()] * 2, pair(np.nan), "NaN"),
        ([ot.Normal()] * 3, 1.9 * np.eye(3) - 0.9, "contradict"),
        ([ot.Normal(2), ot.Normal()], np.eye(2), "dimension 2"),
        ([stats.norm(), ot.Normal()], np.eye(2), "SciPyDistribution"),
        ([], [], "empty"),
    ],
)
def test_bad_input_is_refused_with_its_cause(marginals, correlation, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Nataf(marginals, correlation)
