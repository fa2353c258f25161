import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from otak.analysis import SROM, Nataf


def solve(*args, **kwargs):
    srom = SROM(*args, **kwargs)
    srom.run()
    return srom


def weights(*args, **kwargs):
    return np.array(solve(*args, **kwargs).getWeights())


def normal_points(size, dimension, seed=0):
    return np.random.default_rng(seed).normal(size=(size, dimension))


def plain_errors(p, x, rho, w1, w2, w3):
    """The three errors from their definitions, for standard normal marginals."""
    cdf = np.einsum("j,kji->ki", p, x[None] <= x[:, None])
    moments = np.array([p @ x, p @ x**2 - 1])
    cross = x.T @ (p[:, None] * x) - rho
    terms = w1 * (cdf - stats.norm.cdf(x)) ** 2, w2 * moments**2, np.triu(w3 * cross**2, 1)
    return np.array([term.sum() for term in terms])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 20), st.integers(1, 3), st.integers(0, 1000), st.booleans())
def test_slsqp_confirms_the_optimum_and_the_errors_under_any_weights(size, dimension, seed, tied):
    rng = np.random.default_rng(seed)
    x = normal_points(size, dimension, seed).round(0 if tied else 12)
    rho = 0.4 + 0.6 * np.eye(dimension)
    alpha, w1, w2, w3 = (rng.uniform(0.1, 2, s) for s in (3, x.shape, (2, dimension), rho.shape))
    w3 += w3.T
    target = ot.Normal([0.0] * dimension, ot.CovarianceMatrix(rho))
    srom = solve(x, target, error_weights=alpha, cdf_weights=w1, moment_weights=w2, correlation_weights=w3)
    reference = optimize.minimize(
        lambda p: alpha @ plain_errors(p, x, rho, w1, w2, w3),
        np.full(size, 1 / size),
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    p = np.array(srom.getWeights())
    assert p.min() >= 0
    assert p.sum() == pytest.approx(1, abs=1e-12)
    assert list(srom.getErrors()) == pytest.approx(plain_errors(p, x, rho, w1, w2, w3), abs=1e-12)
    assert alpha @ srom.getErrors() == pytest.approx(reference.fun, rel=1e-6, abs=1e-9)


def test_the_optimum_beats_equal_weights_with_zero_means():
    srom = solve(normal_points(200, 4), ot.Normal(4))
    alpha = np.array([1, 0.2, 0])
    assert alpha @ srom.getErrors() < 0.2 * alpha @ srom.getErrors([1 / 200] * 200)


def test_matching_one_cdf_gives_its_increments():
    found = weights([1.0, 0.1, 0.6], ot.Uniform(0.0, 1.0), error_weights=(1, 0, 0))
    assert found == pytest.approx([0.4, 0.1, 0.5], abs=1e-6)


def test_matching_two_moments_gives_the_gauss_hermite_rule_even_beside_an_outlier():
    found = weights([-np.sqrt(3), 0.0, np.sqrt(3)], ot.Normal(), error_weights=(0, 1, 0))
    assert found == pytest.approx([1 / 6, 2 / 3, 1 / 6], abs=1e-6)
    srom = solve([-2.0, -0.3, 0.5, 1.0, 1e4], ot.Normal(), error_weights=(0, 1, 0))
    assert srom.getErrors()[1] < 1e-6


def test_given_targets_replace_those_of_the_distribution():
    x = normal_points(60, 2)
    moments, rho = [[0.2, -0.1], [0.68, 0.26]], [[1, 0.5], [0.5, 1]]
    reduced = solve(x, ot.Normal(2), moments, rho, error_weights=(0, 1, 1)).getDistribution()
    assert list(reduced.getMean()) == pytest.approx([0.2, -0.1], abs=1e-5)
    assert np.array(reduced.getCovariance()) == pytest.approx(np.array([[0.64, 0.2], [0.2, 0.25]]), abs=1e-5)
    found = weights([1, 2, 3], ot.Normal(), cdf=[0.5, 0.7, 1], error_weights=(1, 0, 0), cdf_weights=[1, 2, 3])
    assert found == pytest.approx([0.5, 0.2, 0.3], abs=1e-6)


def test_the_correlation_target_of_a_nataf_distribution_is_the_physical_one():
    ot.RandomGenerator.SetSeed(0)
    joint = Nataf([ot.LogNormal()] * 2, [[1, 0.5], [0.5, 1]]).getDistribution()
    reduced = solve(joint.getSample(300), joint, error_weights=(0, 1, 1)).getDistribution()
    assert reduced.getPearsonCorrelation()[0, 1] == pytest.approx(0.5, abs=1e-4)


def test_the_correlation_target_follows_any_other_copula():
    # On uniform marginals, this copula has correlation θ/3.
    ot.RandomGenerator.SetSeed(0)
    joint = ot.JointDistribution([ot.Uniform()] * 2, ot.FarlieGumbelMorgensternCopula(0.9))
    reduced = solve(joint.getSample(50), joint, error_weights=(0, 1, 1)).getDistribution()
    assert reduced.getPearsonCorrelation()[0, 1] == pytest.approx(0.3, abs=0.01)


def test_units_offsets_and_constant_columns_make_no_difference():
    x = normal_points(30, 2)
    moved = np.column_stack([1e-6 * x[:, 0], 1e11 + 1e8 * x[:, 1], np.full(30, 0.1), np.zeros(30)])
    marginals = [ot.Normal(0.0, 1e-6), ot.Normal(1e11, 1e8), ot.Dirac(0.1), ot.Dirac(0.0)]
    expected = weights(x, ot.Normal(2), error_weights=(1, 1, 1))
    assert weights(moved, marginals, error_weights=(1, 1, 1)) == pytest.approx(expected, abs=1e-6)


def test_repeated_points_share_their_probability_and_a_single_point_takes_all():
    assert weights([0, 1, 1], ot.Bernoulli(0.6)) == pytest.approx([0.4, 0.3, 0.3], abs=1e-4)
    assert weights([[0.0, 1.0]], ot.Normal(2)) == [1.0]


def test_a_target_without_variance_is_matched_on_its_cdf_alone():
    cauchy = ot.Student(1.0)
    with pytest.raises(ValueError, match=r"no finite variance.*error_weights=\(1, 0, 0\)"):
        SROM([-1, 0, 1], cauchy)
    srom = solve([-1, 0, 1], cauchy, error_weights=(1, 0, 0))
    assert list(srom.getWeights()) == pytest.approx([0.25, 0.25, 0.5], abs=1e-6)
    assert np.isnan(srom.getErrors()[1])


def test_the_distribution_keeps_column_names_and_survives_pickling():
    frame = pd.DataFrame(normal_points(10, 2), columns=["load", "span"])
    srom = pickle.loads(pickle.dumps(solve(frame, ot.Normal(2))))
    reduced = srom.getDistribution()
    assert reduced.isDiscrete()
    assert list(reduced.getDescription()) == ["load", "span"]
    assert list(reduced.getMean()) == pytest.approx(np.array(srom.getWeights()) @ frame.to_numpy())


def test_results_are_refused_before_the_run():
    with pytest.raises(RuntimeError, match=r"run\(\)"):
        SROM([0.0, 1.0], ot.Normal()).getWeights()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.zeros((4, 3))}, "dimension 3"),
        ({"samples": []}, "0 points"),
        ({"samples": np.zeros((10_001, 2))}, "10,001 points"),
        ({"distribution": 3}, "OpenTURNS distribution"),
        ({"moments": [[2, 0], [1, 1]]}, "negative variance"),
        ({"moments": [0, 0]}, "needs two"),
        ({"correlation": [[1, 2], [2, 1]]}, "outside"),
        ({"cdf": np.full((4, 2), 2)}, "probabilities"),
        ({"error_weights": (1, 0.2)}, "three numbers"),
        ({"error_weights": (1, -1, 0)}, "non-negative"),
        ({"error_weights": (0, 0, 0)}, "nothing to match"),
        ({"cdf_weights": [1, 2, 3]}, "broadcast"),
        ({"correlation_weights": [[1, 2], [3, 1]]}, "symmetric"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SROM(**{"samples": normal_points(4, 2), "distribution": ot.Normal(2), **change})


def test_small_units_keep_their_atoms_apart():
    law = ot.LogNormal(np.log(1e-15), 0.5)
    srom = SROM(law.getSample(20), law)
    srom.run()
    assert srom.getDistribution().getStandardDeviation()[0] == pytest.approx(
        law.getStandardDeviation()[0], rel=0.3, abs=0
    )
    assert ot.ResourceMap.GetAsScalar("Distribution-SupportEpsilon") == 1e-14


def test_the_target_correlation_inside_a_block_has_its_closed_form():
    pair = ot.JointDistribution([ot.LogNormal(0, 1)] * 2, ot.NormalCopula(ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1])))
    law = ot.BlockIndependentDistribution([ot.Normal(), pair])
    exact, points = np.eye(3), law.getSample(20)
    exact[1, 2] = exact[2, 1] = np.expm1(0.5) / np.expm1(1)
    errors = [SROM(points, law, correlation=target).getErrors([0.05] * 20)[2] for target in (None, exact)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_matching_at_mid_step_is_optimal_and_removes_the_bias_of_the_mean():
    law, means = ot.Gamma(2.0, 1.0), {False: [], True: []}
    for _ in range(20):
        points = law.getSample(30)
        for mid_step, found in means.items():
            srom = SROM(points, law, mid_step=mid_step)
            srom.run()
            found.append(srom.getDistribution().getMean()[0] / 2 - 1)
    assert np.mean(means[False]) > 0.03 > 0.01 > abs(np.mean(means[True]))
    weights = np.array(srom.getWeights())
    for other in np.random.default_rng(0).dirichlet(np.ones(30), 20):
        assert np.dot(srom.getErrors(0.999 * weights + 0.001 * other), [1, 0.2, 0]) > np.dot(
            srom.getErrors(), [1, 0.2, 0]
        )
