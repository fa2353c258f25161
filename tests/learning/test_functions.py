import numpy as np
import openturns as ot
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr
from scipy.stats import norm

import otak
from otak.kriging.process import Process
from otak.learning import scores

FUNCTIONS = [
    otak.UFunction(),
    otak.WeightedUFunction(),
    otak.ExpectedFeasibility(),
    otak.UncertaintyReduction(),
    otak.ExpectedImprovement(),
    otak.ExpectedImprovementGlobalFit(),
    otak.IMSEw(),
    otak.MMSEw(),
    otak.Pareto(),
]
RNG = np.random.default_rng(0)
X, POPULATION = RNG.normal(size=(14, 2)), RNG.normal(size=(400, 2))
Y = np.sin(2 * X[:, 0]) + X[:, 1]
MODEL = otak.Kriging("matern52", "constant").fit(X, Y)
MEAN, STD = MODEL.predict(POPULATION, return_std=True)
CASES = [(0.3, 0.5), (-1.0, 2.0), (4.0, 1.0), (0.0, 0.1)]


class Fixed:
    def __init__(self, mean, std):
        self.mean, self.std = np.array(mean, dtype=float), np.array(std, dtype=float)

    def predict(self, X, return_std=False):
        return self.mean[:, None], self.std


def pick(function, count=1, surrogate=MODEL, population=POPULATION, qoi=Y):
    return function.evaluate_function(ot.Normal(2), count, surrogate, population, qoi=qoi, samples=X)


def expectation(f, mean, std, kinks):
    return quad(lambda y: f(y) * norm.pdf(y, mean, std), mean - 10 * std, mean + 10 * std, points=kinks)[0]


@pytest.mark.parametrize(("mean", "std"), CASES)
def test_expected_feasibility_equals_its_integral(mean, std):
    score = pick(otak.ExpectedFeasibility(0.2, 1.5), 1, Fixed([mean], [std]), POPULATION[:1])[1][0]
    width = 1.5 * std
    assert score == pytest.approx(
        expectation(lambda y: max(width - abs(y - 0.2), 0), mean, std, [0.2 - width, 0.2, 0.2 + width])
    )


@pytest.mark.parametrize(("mean", "std"), CASES)
def test_expected_improvement_equals_its_integral(mean, std):
    score = pick(otak.ExpectedImprovement(), 1, Fixed([mean], [std]), POPULATION[:1], Y - Y.min() + 0.1)[1][0]
    assert score == pytest.approx(expectation(lambda y: max(0.1 - y, 0), mean, std, [0.1]))


@pytest.mark.parametrize(("u", "share"), [(0.0, 0.5), (1.0, 0.3), (2.0, 0.9)])
def test_the_misclassification_removed_equals_its_integral(u, share):
    left = expectation(lambda m: ndtr(-abs(m) / np.sqrt(1 - share)), u, np.sqrt(share), [0])
    assert scores.misclassification_removed(np.array(u), np.array(share)) == pytest.approx(ndtr(-u) - left)


def squared_residuals():
    return (Y - np.ravel(MODEL.getValidation().getPredictions())) ** 2


def distances():
    ranges = np.ptp(np.vstack([POPULATION, X]), axis=0)
    return cdist(POPULATION / ranges, X / ranges)


def test_each_pointwise_function_picks_the_optimum_of_its_definition():
    nearest, u = distances().argmin(axis=1), np.abs(MEAN) / STD
    for function, score, best in [
        (otak.UFunction(), u, np.argmin),
        (otak.WeightedUFunction(), u * (1 - np.exp(-0.5 * (POPULATION**2).sum(axis=1))), np.argmin),
        (otak.ExpectedImprovementGlobalFit(), (MEAN - Y[nearest]) ** 2 + STD**2, np.argmax),
        (otak.MMSEw(rho=0.5), squared_residuals()[nearest] ** 0.5 * STD**2, np.argmax),
    ]:
        points, found, _ = pick(function)
        assert points[0] == pytest.approx(POPULATION[best(score)])
        assert found[0] == pytest.approx(score[best(score)], rel=1e-5)


def test_the_imsew_score_equals_refitting_with_the_point():
    points, found, _ = pick(otak.IMSEw())
    old = MODEL._fitted.processes[0]
    new = Process(
        old.kernel, old.trend, np.vstack([X, points]), np.append(Y, 0), old.lengths, old.variance, np.zeros(15)
    )
    bias = squared_residuals()[distances().argmin(axis=1)]
    assert found[0] == pytest.approx(np.mean(bias * new.predict(POPULATION)[1] ** 2), rel=1e-5)


def test_no_candidate_dominates_the_pareto_pick():
    weights = distances() ** -4.0
    bias = weights @ squared_residuals() / weights.sum(axis=1)
    index = cdist(pick(otak.Pareto())[0], POPULATION).argmin()
    assert not ((bias > bias[index]) & (STD[index] < STD)).any()


@pytest.mark.parametrize("function", FUNCTIONS, ids=repr)
def test_scores_are_finite_where_the_surrogate_is_sure(function):
    points, found, stop = pick(function, 2, Fixed([0, 1, -1], [0, 0, 0]), POPULATION[:3], Y - Y.min())
    assert points.shape == (2, 2)
    assert np.isfinite(found).all()
    assert isinstance(stop, bool)


def test_a_batch_is_spread_out_rather_than_the_best_scores():
    crowd = np.vstack([POPULATION, pick(otak.MMSEw())[0] + 1e-3 * np.random.default_rng(1).normal(size=(50, 2))])
    assert pdist(pick(otak.MMSEw(), 5, population=crowd)[0]).min() > 0.3


def test_each_stopping_rule_turns_at_its_threshold():
    sure = Fixed([1.0, -3.0], [0.4, 0.5]), POPULATION[:2], Y - Y.min() + 0.5
    for make in (otak.UFunction, otak.WeightedUFunction):
        assert [pick(make(limit), 1, *sure)[2] for limit in (2.4, 2.6)] == [True, False]
    score = pick(otak.ExpectedFeasibility(), 1, *sure)[1][0]
    assert [pick(otak.ExpectedFeasibility(eff_stop=k * score), 1, *sure)[2] for k in (1.1, 0.9)] == [True, False]
    assert [pick(otak.ExpectedImprovement(limit), 1, *sure)[2] for limit in (7.1, 6.9)] == [True, False]


@pytest.mark.parametrize("make", [otak.UFunction, otak.WeightedUFunction, otak.ExpectedImprovement, otak.IMSEw])
@pytest.mark.parametrize("value", [-1, float("nan"), "2"])
def test_a_bad_parameter_is_refused(make, value):
    with pytest.raises((ValueError, TypeError), match=r"_stop|rho"):
        make(value)
