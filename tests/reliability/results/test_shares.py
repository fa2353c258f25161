"""No share for what has no effect, and equal shares for ties."""

import numpy as np
import openturns as ot
import pytest
from support import counted, event_of, solve

import otak
from otak.reliability.surrogates.attribution import output_shares

x = np.random.default_rng(0).uniform(3, 3.3, 500)


@pytest.mark.parametrize(
    ("formula", "outputs", "shares"),
    [
        (lambda y: 3 - np.abs(y).max(axis=1), [x, 0.1 * x, -x, 0.1 * x], [1 / 2, 0, 1 / 2, 0]),
        (lambda y: 3 - y.max(axis=1), [x, x, 0 * x, x, -x], [1 / 3, 1 / 3, 0, 1 / 3, 0]),
        (lambda y: 9 - y[:, 0] - 2 * y[:, 1], [x, x, x], [1 / 5, 4 / 5, 0]),
        (lambda y: y[:, 0] - y[:, 1], [x, x, x, x], [1 / 2, 1 / 2, 0, 0]),
        (lambda y: np.where(y[:, 1] > 3, -1.0, 1.0), [x, x, x], [0, 1, 0]),
        (lambda y: -np.ones(len(y)), [x, x], [0, 0]),
    ],
    ids=["mirror images", "three that tie", "a sum", "a difference", "a verdict", "none matters"],
)
def test_shares_under_a_formula(formula, outputs, shares):
    Y = np.column_stack(outputs)
    found = output_shares(lambda y, _: formula(y), Y, Y[:, :0], np.ones(len(outputs)), 4000)
    assert found == pytest.approx(shares, abs=0.03)
    assert not found[np.equal(shares, 0)].any()


@pytest.mark.slow
def test_mirror_image_stress_points_share_equally():
    simulator, _ = counted(lambda x: [5 + x[0] + x[1], 0.3 + 0.01 * x[0], -5 - x[0] - x[1], 0.3 + 0.01 * x[0]], 2, 4)
    mises = ot.SymbolicFunction(list("abcd"), ["9 - max(sqrt(a^2 + 3 * b^2), sqrt(c^2 + 3 * d^2))"])
    result = solve(otak.AK_SSAlgorithm(event_of(ot.ComposedFunction(mises, simulator))))
    assert list(result.getOutputShares()) == pytest.approx([0.5, 0, 0.5, 0], abs=0.04)


@pytest.mark.slow
def test_components_that_tie_share_equally():
    simulator, _ = counted(lambda x: [3 - x[0], 9 + x[1], 1e3 * (3 - x[0])], 2, 3)
    outputs = ot.CompositeRandomVector(simulator, ot.RandomVector(ot.Normal(2)))
    union = ot.UnionEvent([ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), 0.0) for k in range(3)])
    assert list(solve(otak.AK_SSAlgorithm(union)).getOutputShares()) == pytest.approx([0.5, 0, 0.5], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_a_given_input_has_no_share(correlation):
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]]))
    law = ot.JointDistribution([ot.LogNormal(-2.0, 0.6), ot.LogNormal(0.0, 0.3), ot.LogNormal(0.0, 0.2)], copula)
    event = event_of("x1 * x2 / x3", law, ot.Greater(), 1.0)
    factors = solve(otak.AK_CurveAlgorithm(event, [0.35, 0.4], given=0)).getImportanceFactors()
    variances = np.array([0, 0.3**2 * (1 - correlation**2), 0.2**2])  # of the logarithms, given the first
    assert factors[0] == 0
    assert list(factors) == pytest.approx(variances / variances.sum(), abs=0.04)


@pytest.mark.slow
def test_a_constant_and_an_idle_discrete_input_have_no_share():
    law = ot.JointDistribution([ot.Normal(), ot.Dirac(2.0), ot.Bernoulli(0.4)])
    factors = solve(otak.AK_SSAlgorithm(event_of("3.5 - x1 - x2 + 0 * x3", law))).getImportanceFactors()
    assert list(factors) == pytest.approx([1, 0, 0], abs=0.01)


@pytest.mark.slow
def test_the_importance_factors_hold_when_failure_is_the_rule():
    result = solve(otak.AK_SSAlgorithm(event_of("0.8 * x1 + 0.6 * x2 + 0 * x3 - 3.5", ot.Normal(3))))
    assert list(result.getImportanceFactors()) == pytest.approx([0.64, 0.36, 0], abs=0.04)
