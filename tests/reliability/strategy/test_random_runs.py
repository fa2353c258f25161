"""Random runs, and whole analyses on surrogates that are wrong on purpose."""

import time
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from analytic import Analytic, ledger_of, normal_space, situation
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from support import assert_covers, assert_right, event_of, solve, solve_quietly

from otak import AK_SSAlgorithm, LearningFunction
from otak.learning.loop import CALLBACK_FIRED
from otak.reliability.sampling import estimator
from otak.reliability.strategy import random_runs, refinement
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.interface import RunState

RUNS = [[0.0, 0.0], [3.5, 0.0]]
DISCREDITED = Calibration(is_discredited=True)


def plane(std, calibration=None, **spent):
    return situation(
        Analytic(normal_space(), lambda X: 3 - X[:, 0], std, 1.0, calibration or Calibration()), RUNS, **spent
    )


def test_an_easy_model_has_none_a_hard_one_a_third_and_a_discredited_surrogate_nothing_else():
    counts = [random_runs.count_due(now, 9) for now in (plane(0.1, refinement=9), plane(0.1, refinement=30))]
    assert [*counts, random_runs.count_due(plane(0.1, DISCREDITED), 9)] == [0, 3, 9]


@pytest.mark.parametrize("now", [plane(0.1), plane(1e-9, DISCREDITED)], ids=["within the candidates", "beyond them"])
def test_the_rank_of_a_run_is_the_probability_beyond_it_over_that_of_failure(now):
    draws = random_runs.draw(now, 20)
    ranks, exact = np.array([(one.rank, ndtr(-one.x[0]) / ndtr(-3)) for one in draws]).T
    assert np.abs(np.log(ranks / exact)).mean() < 0.25
    assert 6 <= (ranks < 1).sum() <= 14
    assert len(random_runs.correction(replace(now, draws=tuple(draws))).ranks) == 0  # none has been run


@pytest.mark.parametrize("scatter", [0.75, 1.3])
def test_the_scatter_of_the_chains_does_not_pass_for_a_correction(scatter):
    def scattered(now):
        return replace(now, sample=replace(now.sample, weights=scatter * now.sample.weights), is_steady=True)

    before = plane(1e-9, DISCREDITED)
    draws = tuple(random_runs.draw(before, 30))
    after = replace(before, ledger=ledger_of([one.x for one in draws], [3 - one.x[0] for one in draws]), draws=draws)
    factor = random_runs.correction(after).quantiles(0.5)
    assert random_runs.correction(scattered(after)).quantiles(0.5) == pytest.approx(factor, rel=0.03)


def test_runs_that_were_ranked_among_safe_points_do_not_correct_the_probability_of_failure():
    now = plane(0.1)
    draws = random_runs.draw(now, 6)
    draws[:2] = [replace(one, sought=RunState.SAFE) for one in draws[:2]]
    now = replace(now, ledger=ledger_of([one.x for one in draws], np.ones(6)), draws=tuple(draws))
    assert len(random_runs.correction(now).ranks) == 4


class FirstCandidate(LearningFunction):
    def evaluate_function(self, distributions, n_add, surrogate, population, qoi=None, samples=None):
        return population[:n_add], np.zeros(n_add), False


def test_random_runs_join_the_picks_of_a_users_function_once_the_surrogate_is_discredited():
    situations = plane(0.5, refinement=30), plane(0.5, DISCREDITED)
    moves = [refinement.refine(replace(now, function=FirstCandidate())) for now in situations]
    assert [(len(move.picks), len(move.draws)) for move in moves] == [(1, 0), (2, 1)]


class Plane:
    """Least squares on the inputs, with a standard deviation that is made up."""

    def __init__(self, std):
        self.std = std

    def fit(self, X, y):
        self.coefficients = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y, rcond=None)[0]

    def predict(self, X, return_std=False):
        return self.coefficients[0] + X @ self.coefficients[1:], np.full(len(X), self.std)


class Shifted(Plane):
    def predict(self, X, return_std=False):
        mean, std = super().predict(X)
        return mean - 0.8, std


class InverseDistance:
    """A plane, and its residuals weighted by distance. It passes through the runs, and claims to be exact."""

    def fit(self, X, y):
        self.plane, self.X = Plane(0.0), X
        self.plane.fit(X, y)
        self.residuals = y - self.plane.predict(X)[0]

    def predict(self, X, return_std=False):
        weights = 1 / (cdist(X, self.X) ** 4 + 1e-12)
        return self.plane.predict(X)[0] + weights @ self.residuals / weights.sum(axis=1), np.zeros(len(X))


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", [Plane(1e-6), Plane(0.3), Shifted(1e-3), InverseDistance()])
def test_the_interval_holds_on_a_surrogate_that_is_wrong(surrogate):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    exact = weights @ ndtr(-2.8 - 0.3 * np.sin(2 * nodes) - 0.15 * nodes**2) / weights.sum()
    algorithm = AK_SSAlgorithm(event_of("2.8 - x1 + 0.3*sin(2*x2) + 0.15*x2^2", ot.Normal(3)))
    algorithm.setSurrogate(surrogate)
    algorithm.setMaximumCallsNumber(100)
    result = solve_quietly(algorithm)
    assert_covers(result, exact, 0.95, within=8)
    assert result.getProbabilityEstimate() == pytest.approx(exact, rel=0.1 if result.getHasConverged() else 0.6)


@pytest.mark.slow
def test_modes_in_megapascals_and_metres_are_both_found():
    model = "min(300 * (3.2 - (x1 + x2 + x3) / sqrt(3)), 0.01 * (3.1 - (x4 + x5 - x6) / sqrt(3)))"
    result = solve(AK_SSAlgorithm(event_of(model, ot.Normal(6))))
    assert_right(result, 1 - ndtr(3.2) * ndtr(3.1))
    assert result.getCallsNumber() < 90
    assert result.getDiagnosis()[0] == "about 2 hidden modes"


@pytest.mark.slow
def test_noise_that_puts_the_tolerance_out_of_reach_is_named_long_before_the_budget_is_spent():
    rng, calls = np.random.default_rng(0), []
    model = ot.PythonFunction(2, 1, lambda x: calls.append(x) or [3 - x[0] + 0.4 * rng.normal()])
    algorithm = AK_SSAlgorithm(event_of(model))
    algorithm.setMaximumCallsNumber(300)
    with pytest.raises(RuntimeWarning, match=r"noise puts the tolerance of 0.03 out of reach.*about 0\.\d+") as advice:
        algorithm.run()
    assert len(calls) < 120
    algorithm.setSurrogateTolerance(1.3 * float(str(advice.value).split("about ")[1].split()[0]))
    assert_right(solve(algorithm), ndtr(-3 / np.hypot(1, 0.4)), 0.35)


@pytest.mark.slow
def test_the_stop_callback_cuts_into_the_last_simulation(monkeypatch):
    blocks, draw = [], estimator._by_importance

    def endless(*arguments):
        while len(blocks) < 500:
            blocks.append(draw(*arguments))
            time.sleep(0.01)

    monkeypatch.setattr(estimator, "_by_importance", endless)
    algorithm = AK_SSAlgorithm(event_of("3 - x1 + sin(3*x2)"))
    algorithm.setMaximumCallsNumber(14)
    algorithm.setStopCallback(lambda: len(blocks) > 0)
    result = solve_quietly(algorithm)
    assert (result.getCallsNumber(), result.getStopReason()) == (14, CALLBACK_FIRED)
    assert len(blocks) < 500
