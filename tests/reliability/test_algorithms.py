import numpy as np
import openturns as ot
import pytest
from problems import REFERENCE
from scipy.special import ndtr, ndtri
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support import (
    ALGORITHMS,
    PARABOLA,
    PARABOLA_PF,
    assert_covers,
    assert_right,
    assert_same_run,
    counted,
    event_of,
    interval,
    parabola,
    solve,
    solve_with_one_warning,
)

import otak
from otak import AK_ISAlgorithm, AK_MCSAlgorithm, AK_SSAlgorithm

SUITED = {
    AK_MCSAlgorithm: ["four-branch-6", "four-branch-7", "oscillator"],
    AK_ISAlgorithm: ["cubic-2d", "oscillator-rare", "rp111", "four-branch-7"],
    AK_SSAlgorithm: ["four-branch-rare", "cantilever-rare", "rp28", "beam-si-units", "four-islands"],
}
FOUR_BRANCH = REFERENCE["four-branch-6"]


def classical():
    return {"basis": ot.ConstantBasisFactory(2).build(), "cov_model": ot.MaternModel([1.0, 1.0], 2.5)}


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "name"), [(a, name) for a, names in SUITED.items() for name in names])
def test_the_estimate_is_within_a_tenth_of_the_reference(algorithm, name):
    result = solve(algorithm(REFERENCE[name].event()))
    assert result.getHasConverged()
    assert result.getProbabilityEstimate() == pytest.approx(REFERENCE[name].pf, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        *ALGORITHMS,
        lambda event: AK_ISAlgorithm(event, FORM_solver=ot.AbdoRackwitz()),
        lambda event: AK_ISAlgorithm(event, FORM_solver=ot.Cobyla()),
    ],
)
def test_every_call_is_counted_and_none_is_repeated(make):
    function, calls = counted(parabola)
    result = solve(make(event_of(function)))
    assert_right(result, PARABOLA_PF, 0.15)
    assert result.getCallsNumber() == len(calls) == len(set(calls))
    assert np.array_equal(result.getInputSample(), calls)
    assert np.ravel(result.getOutputSample()) == pytest.approx(parabola(np.array(calls).T))


@pytest.mark.slow
def test_form_runs_on_the_true_model_from_the_solvers_starting_point():
    function, calls = counted(parabola)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([1.0, 0.5])
    solve(AK_ISAlgorithm(event_of(function), n_DoE=8, FORM_solver=solver))
    assert calls[8] == pytest.approx((1.0, 0.5))
    assert np.linalg.norm(np.array(calls) - [2.5, 0], axis=1).min() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "population"),
    [
        (lambda event: AK_MCSAlgorithm(event, 5e4, u_criterion=2, **classical()), "getMonteCarloSamples"),
        (lambda event: AK_ISAlgorithm(event, 2e4, u_criterion=2, **classical()), "getIS_Samples"),
        (lambda event: AK_SSAlgorithm(event, criterion=2, **classical()), "getEventSamples"),
    ],
)
def test_the_classical_stop_holds_on_the_whole_population_by_openturns_own_variance(make, population):
    algorithm = make(REFERENCE["rp53"].event())
    result = solve(algorithm)
    assert_right(result, REFERENCE["rp53"].pf)
    points, kriging = getattr(algorithm, population)(), algorithm.getKrigingModel()
    mean = np.ravel(kriging.getMetaModel()(points))
    variance = np.concatenate(
        [np.ravel(kriging.getConditionalMarginalVariance(points[i : i + 500])) for i in range(0, len(points), 500)]
    )
    doubtful = np.array(points)[mean**2 < 4 * variance]
    assert set(map(tuple, doubtful)) <= set(map(tuple, np.array(result.getInputSample())))


@pytest.mark.slow
def test_ak_mcs_is_plain_monte_carlo_on_a_population_of_the_size_given():
    algorithm = AK_MCSAlgorithm(FOUR_BRANCH.event(), n_MC=23_456, u_criterion=2, **classical())
    result, population = solve(algorithm), algorithm.getMonteCarloSamples()
    assert len(population) == result.getOuterSampling() * result.getBlockSize() == 23_456
    assert result.getProbabilityEstimate() == pytest.approx(np.mean(np.array(result.getMetaModel()(population)) < 0))
    assert result.getProbabilityEstimate() == pytest.approx(
        np.mean(np.array(FOUR_BRANCH.function()(population)) < 0), rel=0.03
    )
    assert set(map(tuple, np.array(result.getInputSample())[12:])) <= set(map(tuple, np.array(population)))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_plain_openturns_simulation_on_the_results_event_agrees(algorithm):
    result = solve(algorithm(REFERENCE["rp53"].event()))
    plain = ot.ProbabilitySimulationAlgorithm(result.getEvent(), ot.MonteCarloExperiment())
    subset = ot.SubsetSampling(result.getEvent())
    for simulation in (plain, subset):
        simulation.setBlockSize(1000)
        simulation.setMaximumOuterSampling(30)
        simulation.setMaximumCoefficientOfVariation(0.0)
        simulation.run()
        other = simulation.getResult()
        noise = np.hypot(other.getStandardDeviation(), result.getStandardDeviation())
        assert other.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate(), abs=3.5 * noise)


@pytest.mark.slow
def test_a_script_for_otak_0_1_runs():
    algorithm = AK_SSAlgorithm(event_of(PARABOLA), 3000, 10, 60, *classical().values(), 1.0, 0.2, 0.05, 2, False)
    algorithm.compute_proba()
    inputs, outputs = algorithm.getDoE()
    assert algorithm.getFailureProbability() == pytest.approx(PARABOLA_PF, rel=0.1)
    assert algorithm.getCoefficientOfVariation() <= 0.05
    assert algorithm.getSimBudget() == len(inputs) == len(outputs) <= 70
    assert isinstance(algorithm.getKrigingModel(), ot.KrigingResult)
    assert (parabola(np.array(algorithm.getEventSamples()).T) < 0.05).all()
    assert "matern52 kernel, constant trend, physical coordinates, no output warp" in str(algorithm.getResult())


@pytest.mark.slow
def test_the_kriging_model_is_physical_even_when_the_surrogate_is_warped():
    algorithm = AK_SSAlgorithm(event_of("exp(x1 + 0.5*x2)", operator=ot.Greater(), threshold=20.0))
    assert "log output warp" in solve(algorithm).getSurrogateDescription()[0]
    inputs, outputs = algorithm.getDoE()
    assert np.ravel(algorithm.getKrigingModel().getMetaModel()(inputs)) == pytest.approx(np.ravel(outputs), abs=0.05)


@pytest.mark.slow
def test_any_covariance_model_goes_through_openturns():
    result = solve(
        AK_SSAlgorithm(event_of(PARABOLA), 500, cov_model=ot.GeneralizedExponential([1.0, 1.0], 1.99), cv_target=0.05)
    )
    assert_right(result, PARABOLA_PF)
    assert "GeneralizedExponential" in result.getSurrogateDescription()[0]


@pytest.mark.slow
def test_the_seed_alone_repeats_a_run_and_no_global_state_changes(capfd):
    def state():
        keys = ot.ResourceMap.GetKeys()
        return [ot.ResourceMap.Get(key) for key in keys], ot.Log.Flags(), np.random.get_state()[1].tolist()

    before, results = state(), []
    for _ in range(2):
        ot.RandomGenerator.SetSeed(7)
        results.append(solve(AK_ISAlgorithm(event_of(PARABOLA), FORM_solver=ot.AbdoRackwitz())))
    assert_same_run(*results)
    assert solve(AK_ISAlgorithm(event_of(PARABOLA))).getInputSample()[1] != results[0].getInputSample()[1]
    assert state() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_verbose_and_the_progress_callback_report_as_the_run_goes(capsys):
    algorithm, percents = AK_SSAlgorithm(event_of(PARABOLA), verbose=True), []
    algorithm.setProgressCallback(percents.append)
    result = solve(algorithm)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == len(result.getProbabilityHistory()) + 1
    assert all(word in lines[0] for word in ("calls", "Pf", "interval"))
    assert percents == sorted(percents)
    assert percents[-1] == 100


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_coefficient_of_variation_asked_for_is_met(algorithm):
    run = algorithm(REFERENCE["rp53"].event())
    run.setMaximumCoefficientOfVariation(0.006)
    assert solve(run).getCoefficientOfVariation() <= run.getMaximumCoefficientOfVariation() == 0.006


@pytest.mark.slow
def test_a_tighter_tolerance_or_a_stricter_u_stop_buys_more_calls():
    def calls(tolerance, function):
        ot.RandomGenerator.SetSeed(1)
        algorithm = AK_SSAlgorithm(FOUR_BRANCH.event(), **classical())
        algorithm.setSurrogateTolerance(tolerance)
        algorithm.setLearningFunction(function)
        return solve(algorithm).getCallsNumber()

    assert calls(0.2, otak.UFunction()) < min(calls(0.01, otak.UFunction()), calls(0.2, otak.UFunction(0.5)))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    "function", [otak.WeightedUFunction(), otak.ExpectedFeasibility(eff_a=5e11), otak.UncertaintyReduction()], ids=repr
)
def test_each_reliability_function_works_in_each_algorithm(algorithm, function):
    run = algorithm(event_of(f"1e12 * (0.5 + {PARABOLA})", threshold=5e11))
    run.setLearningFunction(function)
    assert_right(solve(run), PARABOLA_PF, 0.15)


class Nearest(otak.LearningFunction):
    def __init__(self, stop=False):
        self.stop, self.picked, self.latest = stop, [], None

    def evaluate_function(self, distributions, n_add, surrogate, population, qoi=None, samples=None):
        mean, std = surrogate.predict(population, return_std=True)
        assert np.sign(qoi).tolist() == np.sign(surrogate.predict(samples)).tolist()
        best = np.argsort(np.abs(mean) / std)[:n_add]
        self.picked += population[best].tolist()
        self.latest = samples, qoi, surrogate.predict(samples)
        return population[best], mean[best], self.stop


@pytest.mark.slow
def test_the_users_function_sees_physical_points_and_a_zero_threshold():
    problem, function = REFERENCE["rp53"], Nearest()
    algorithm = AK_SSAlgorithm(event_of(f"7 - ({problem.g})", problem.distribution(), ot.Greater(), 7.0))
    algorithm.setLearningFunction(function)
    result = solve(algorithm)
    assert_right(result, problem.pf)
    samples, seen, predicted = function.latest
    margins = np.ravel(problem.function()(samples))
    assert np.sign(seen).tolist() == np.sign(margins).tolist()  # the surrogate's scale keeps signs and order
    assert np.argsort(seen).tolist() == np.argsort(margins).tolist()
    assert predicted == pytest.approx(seen, abs=1e-3)
    runs = np.array(result.getInputSample()).tolist()
    assert function.picked
    assert all(point in runs for point in function.picked)


def test_the_users_function_can_stop_the_run_but_not_declare_it_converged():
    algorithm = AK_SSAlgorithm(FOUR_BRANCH.event())
    algorithm.setLearningFunction(Nearest(stop=True))
    assert not solve_with_one_warning(algorithm, "learning function").getHasConverged()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_can_be_the_surrogate():
    algorithm = AK_SSAlgorithm(event_of(PARABOLA))
    algorithm.setSurrogate(surrogate := GaussianProcessRegressor(Matern(nu=2.5), normalize_y=True))
    algorithm.setBatchSize(2)
    result = solve(algorithm)
    assert_right(result, PARABOLA_PF)
    assert result.getMetaModel()([1.0, 2.0])[0] == pytest.approx(surrogate.predict([[1.0, 2.0]])[0])


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.05**2, "estimate"])
def test_a_noisy_limit_state_gives_the_probability_of_its_mean(noise):
    rng = np.random.default_rng(0)
    algorithm = AK_SSAlgorithm(event_of(counted(lambda x: parabola(x) + 0.05 * rng.normal())[0]))
    algorithm.setSurrogate(otak.Kriging(noise=noise))
    algorithm.setSurrogateTolerance(0.05)
    result = solve(algorithm)
    assert_right(result, PARABOLA_PF, 0.15)
    assert_covers(result, PARABOLA_PF)


@pytest.mark.slow
def test_a_lognormal_sum_of_a_hundred_inputs_takes_under_200_calls():
    law = ot.JointDistribution([ot.LogNormalMuSigma(1.0, 0.2).getDistribution()] * 100)
    result = solve(AK_SSAlgorithm(event_of("+".join(f"x{k + 1}" for k in range(100)), law, ot.Greater(), 106.0)))
    # The reference is the 100-fold convolution of the density on a grid.
    edges = np.arange(2**17 + 1) * 1e-3 - 5e-4
    masses = np.diff(np.ravel(law.getMarginal(0).computeCDF(edges[:, None])))
    total = np.fft.irfft(np.fft.rfft(masses) ** 100)
    assert_right(result, total[106_000:].sum())
    assert result.getCallsNumber() <= 200


@pytest.mark.slow
def test_the_guard_finds_a_second_mode_that_the_users_design_hides():
    event = event_of("min(3 - x1, 8*(3.1 + x1))")
    start = np.random.default_rng(0).normal(size=(15, 2)) * [0.8, 1.5] + [1, 0]
    guarded, unguarded = AK_SSAlgorithm(event), AK_SSAlgorithm(event, criterion=2)
    for algorithm in (guarded, unguarded):
        algorithm.setInitialDesign(start)
    assert_right(solve(unguarded), ndtr(-3))
    assert_right(solve(guarded), ndtr(-3) + ndtr(-3.1))


@pytest.mark.slow
def test_intervals_nest_about_the_estimate():
    result = solve(AK_SSAlgorithm(REFERENCE["rp53"].event()))
    (a, b), (c, d), p = interval(result, 0.5), interval(result, 0.9999), result.getProbabilityEstimate()
    assert c < a < p < b < d
    assert np.diff(interval(result))[0] > result.getConfidenceLength(0.95)
    assert result.getReliabilityIndex() == pytest.approx(-ndtri(p))


def test_a_surrogate_set_after_a_run_takes_effect():
    algorithm = AK_SSAlgorithm(event_of(PARABOLA))
    algorithm.run()
    algorithm.setSurrogate(otak.Kriging("exponential", "quadratic"))
    assert "exponential kernel, quadratic trend" in solve(algorithm).getSurrogateDescription()[0]


@pytest.mark.slow
def test_ak_ss_meets_the_classical_stop_on_a_kinked_limit_state():
    assert_right(solve(AK_SSAlgorithm(FOUR_BRANCH.event(), 5000, 20, 200, criterion=2, **classical())), FOUR_BRANCH.pf)
