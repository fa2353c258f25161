import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr

from otak.inputs.space import InputSpace

R = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])
MARGINALS = [ot.Gumbel(2, 10), ot.Beta(2, 5, 0, 3)]
LAWS = {
    "independent": ot.JointDistribution(MARGINALS),
    "normal copula": ot.JointDistribution(MARGINALS, ot.NormalCopula(R)),
    "clayton": ot.JointDistribution(MARGINALS, ot.ClaytonCopula(2.0)),
    "student copula": ot.JointDistribution(MARGINALS, ot.StudentCopula(3.0, R)),
    "student": ot.Student(3.0, [1, 2], [1, 3], R),
    "normal": ot.Normal([1, 2], [1, 3], R),
    "mixture": ot.Mixture([ot.Normal(2), ot.Normal([2, 2], [1, 1])]),
    "discrete": ot.JointDistribution([ot.Poisson(3.0), ot.Uniform(0, 1)], ot.NormalCopula(R)),
    "gap": ot.JointDistribution([ot.Mixture([ot.Uniform(0, 1), ot.Uniform(2, 3)], [0.3, 0.7]), ot.LogNormal()]),
}
U = np.random.default_rng(0).normal(size=(20_000, 2))


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_standard_normal_points_map_to_the_distribution(law):
    space = InputSpace(law)
    ours, weights, theirs = space.locate(U).physical, space.ratios(U), np.array(law.getSample(len(U)))
    for corner in np.quantile(theirs, [0.05, 0.5, 0.9], axis=0):
        below = np.mean(weights * (ours <= corner).all(axis=1)), (theirs <= corner).all(axis=1).mean()
        assert below[0] == pytest.approx(below[1], abs=4 * np.sqrt(2 * below[1] * (1 - below[1]) / len(U)))
    assert np.min(law.computePDF(ours[:2000])) > 0


@pytest.mark.parametrize("name", ["independent", "normal copula", "clayton", "student copula", "student"])
def test_the_map_can_be_undone(name):
    space = InputSpace(LAWS[name])
    assert space.independent(space.locate(U[:200]).physical) == pytest.approx(U[:200], abs=1e-4)


def test_the_tables_hold_far_in_both_tails():
    z, law = np.linspace(-6.5, 6.5, 37), ot.LogNormal(0.0, 1.0)
    assert InputSpace(law).locate(z[:, None]).physical[:, 0] == pytest.approx(np.exp(z), rel=2e-6)
    x = InputSpace(ot.Exponential(2.0)).locate(z[:, None]).physical[:, 0]
    assert np.exp(-2 * x) == pytest.approx(ndtr(-z), rel=1e-5)


def test_a_distribution_on_a_simplex_is_reproduced():
    space = InputSpace(law := ot.Dirichlet([2, 3, 4]))
    mean = np.average(space.locate(U).physical, axis=0, weights=space.ratios(U) * np.ones(len(U)))
    assert mean == pytest.approx(list(law.getMean()), abs=0.005)
