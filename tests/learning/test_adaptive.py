import copy

import numpy as np
import openturns as ot
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support import counted
from surrogate_problems import BRANIN_BOUNDS, BRANIN_MINIMUM, branin

import otak
from otak import AdaptiveKriging

SQUARE = ot.Interval([-2.0, -2.0], [2.0, 2.0])


def hill(x):
    return np.exp(-(x[0] ** 2) - 2 * x[1] ** 2) - 0.4


def fitting(model=hill, **options):
    return AdaptiveKriging(SQUARE, model, learning_function=otak.MMSEw(), **{"random_state": 1, **options})


@pytest.mark.slow
def test_expected_improvement_finds_the_minimum_of_branin_within_35_calls():
    found = []
    for seed in range(10):
        search = AdaptiveKriging(BRANIN_BOUNDS, branin, learning_function=otak.ExpectedImprovement(), random_state=seed)
        search.run(35)
        found.append(search.qoi.min())
    assert np.median(found) < 1.01 * BRANIN_MINIMUM


@pytest.mark.slow
@pytest.mark.parametrize("function", [None, otak.WeightedUFunction(), otak.ExpectedFeasibility()], ids=repr)
def test_a_reliability_criterion_learns_the_sign_and_says_why_it_stopped(function):
    search = AdaptiveKriging([ot.Normal(), ot.Uniform(-2, 2)], hill, learning_function=function, random_state=0)
    search.run(150)
    tests = np.random.default_rng(0).uniform(-2, 2, (5000, 2))
    assert np.mean((search.surrogate.predict(tests) < 0) != (hill(tests.T) < 0)) < 0.01
    assert "criterion" in search.getStopReason()
    assert len(search.samples) < 150


@pytest.mark.parametrize("function", [otak.IMSEw(), otak.Pareto(), otak.ExpectedImprovementGlobalFit()], ids=repr)
@pytest.mark.parametrize("foreign", [False, True])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_global_criteria_improve_any_surrogate(function, foreign):
    surrogate = GaussianProcessRegressor(Matern(nu=2.5), normalize_y=True) if foreign else otak.Kriging()
    search = AdaptiveKriging(SQUARE, hill, surrogate, function, n_add=5, random_state=0)
    search.run(45)
    tests = np.random.default_rng(0).uniform(-2, 2, (500, 2))
    assert search.surrogate is surrogate
    assert np.std(surrogate.predict(tests) - hill(tests.T)) < 0.15 * np.std(hill(tests.T))
    assert surrogate.predict(search.samples) == pytest.approx(search.qoi, abs=1e-3)


def test_samples_and_nsamples_run_the_constructor_and_count_the_whole_design():
    start = np.random.default_rng(0).uniform(-2, 2, (6, 2))
    function, calls = counted(hill)
    search = fitting(function, samples=start, nsamples=13, n_add=3)
    assert search.samples.shape == (13, 2)
    assert search.samples[:6] == pytest.approx(start)
    assert search.qoi == pytest.approx(hill(search.samples.T))
    assert len(calls) == search.getCallsNumber() == 13
    assert "number of samples" in search.getStopReason()


def test_repeated_runs_append_or_start_afresh_without_paying_twice():
    function, calls = counted(hill)
    search = fitting(function)
    search.run(10, initial_nsamples=7)
    search.run(14, samples=[[0.5, 0.5]])
    first = search.samples
    assert len(first) == 14
    assert first[10] == pytest.approx([0.5, 0.5])
    search.run(8, samples=first[:5], append_samples=False)
    assert len(search.samples) == 8
    assert search.samples[:5] == pytest.approx(first[:5])
    assert len(calls) == len(set(calls)) == 17


def test_the_start_is_a_latin_hypercube():
    search = fitting()
    search.run(12, initial_nsamples=12)
    assert np.sort(np.floor((search.samples + 2) * 3), axis=0).T.tolist() == [list(range(12))] * 2


def test_known_outputs_cost_no_call():
    start = np.random.default_rng(0).uniform(-2, 2, (9, 2))
    function, calls = counted(hill)
    search = fitting(function)
    search.setInitialDesign(start, hill(start.T))
    search.run(12)
    assert (len(calls), len(search.samples)) == (3, 12)


def test_qoi_name_picks_from_a_dictionary_or_a_description():
    described = ot.SymbolicFunction(["a", "b"], ["mass", "stress"], "mass := a; stress := a*b")
    for model in (described, lambda x: {"mass": x[0], "stress": x[0] * x[1]}):
        search = fitting(model, qoi_name="stress")
        search.run(11)
        assert search.qoi == pytest.approx(search.samples.prod(axis=1))


def test_it_stops_on_accuracy_and_on_time():
    search = fitting()
    search.setTargetAccuracy(0.02)
    search.run(200)
    assert "accuracy" in search.getStopReason()
    assert search.surrogate.getValidation().computeNRMSE()[0] <= 0.02
    hurried = fitting()
    hurried.setMaximumTimeDuration(0)
    hurried.run(200)
    assert "time" in hurried.getStopReason()
    assert hurried.getCallsNumber() <= 1


def test_random_state_or_the_openturns_seed_repeats_a_run():
    def design(random_state, seed):
        ot.RandomGenerator.SetSeed(seed)
        search = fitting(random_state=random_state)
        search.run(12)
        return search.samples.tolist()

    assert design(3, 0) == design(3, 1) != design(4, 1)
    assert design(None, 0) == design(None, 0) != design(None, 1)


@pytest.mark.slow
def test_ask_and_tell_a_checkpoint_and_a_copy_follow_the_path_of_run(tmp_path):
    straight = fitting()
    straight.run(15)
    sizes = []
    while True:
        outside = fitting(None, nsamples=15)
        outside.setCheckpoint(tmp_path / "run.xml")
        if not len(points := np.array(copy.deepcopy(outside).ask())):
            break
        outside.tell(outside.ask(), hill(points.T))
        sizes.append(len(outside.samples))
    assert sizes[-3:] == [13, 14, 15]
    assert np.array_equal(outside.samples, straight.samples)


def test_the_users_function_gets_the_candidates_and_decides():
    class Leftmost(otak.LearningFunction):
        def evaluate_function(self, distributions, n_add, surrogate, population, qoi=None, samples=None):
            assert population.shape == (50, 2)
            assert surrogate.predict(samples) == pytest.approx(qoi, abs=1e-3)
            return population[np.argsort(population[:, 0])[:n_add]], np.zeros(n_add), len(qoi) >= 14

    search = AdaptiveKriging(SQUARE, hill, learning_function=Leftmost(), learning_nsamples=50, n_add=2)
    search.run(30, initial_nsamples=10)
    assert len(search.samples) == 14
    assert (search.samples[10:, 0] < -1.8).all()


def test_failed_runs_are_reported_and_avoided():
    search = fitting(lambda x: np.nan if x[0] > 1 else hill(x))
    with pytest.warns(RuntimeWarning, match="NaN"):
        search.run(40)
    assert 0 < np.isnan(search.qoi).sum() < 12


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda f: AdaptiveKriging([1, 2], f), "list of marginals"),
        (lambda f: AdaptiveKriging(ot.Interval([1.0], [0.0]), f), "Bounds"),
        (lambda f: AdaptiveKriging(ot.Normal(3), f), "input dimension 2"),
        (lambda f: AdaptiveKriging(SQUARE, 3), "callable"),
        (lambda f: AdaptiveKriging(SQUARE, f, qoi_name="stress"), "qoi_name"),
        (lambda f: AdaptiveKriging(SQUARE, f, n_add=0), "n_add"),
        (lambda f: AdaptiveKriging(SQUARE, f, surrogate=object()), "fit"),
        (lambda f: AdaptiveKriging(SQUARE, f, learning_function=otak.UFunction), "instance"),
        (lambda f: AdaptiveKriging(SQUARE, f, samples=[[3, 0]], nsamples=9), "support"),
        (lambda f: AdaptiveKriging(SQUARE, f).run(5, initial_nsamples=9), "below the 9"),
        (lambda f: AdaptiveKriging(SQUARE, f).run(10.5), "whole number"),
    ],
)
def test_bad_input_is_refused_before_any_call(attempt, message):
    function, calls = counted(hill)
    with pytest.raises((ValueError, TypeError), match=message):
        attempt(function)
    assert not calls
