import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import REFERENCE
from scipy.special import ndtr
from scipy.stats import poisson, t
from sklearn.linear_model import LinearRegression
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
    solve_quietly,
    solve_with_one_warning,
)

import otak
from otak import AK_ISAlgorithm, AK_MCSAlgorithm, AK_SSAlgorithm

pytestmark = pytest.mark.slow

each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
R = ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1])
FOUR_BRANCH, WAVY = REFERENCE["four-branch-6"], REFERENCE["rp53"]


@given(st.integers(-11, 11), st.sampled_from([-12, 0, 12]), st.sampled_from([0.0, 1e7]), st.booleans())
def test_units_do_not_matter(input_power, output_power, offset, named_model):
    a, unit = 10.0**input_power, 10.0**output_power
    formula = f"{unit} * ({offset} + 2.5 - (x1/{a} - 20) + 0.1*(x2/1e-6)^2)"
    event = event_of(formula, ot.Normal([20 * a, 0], [a, 1e-6]), threshold=unit * offset)
    model = {"basis": ot.LinearBasisFactory(2).build(), "cov_model": ot.SquaredExponential(2)} if named_model else {}
    result = solve(AK_SSAlgorithm(event, **model))
    assert_right(result, PARABOLA_PF)
    assert result.getMetaModel()([22.5 * a, 0])[0] / unit == pytest.approx(offset, abs=0.02)


@each_algorithm
@pytest.mark.parametrize("operator", [ot.Less(), ot.LessOrEqual(), ot.Greater(), ot.GreaterOrEqual()], ids=repr)
def test_each_operator_with_a_threshold_that_is_not_zero(algorithm, operator):
    result = solve(algorithm(event_of("4 + x1 + x2", operator=operator, threshold=6.0)))
    assert_right(result, ndtr(np.sqrt(2) * (1 if operator(0, 1) else -1)), 0.12)


@each_algorithm
@pytest.mark.parametrize("criterion", [None, 2])
def test_a_design_with_no_failure_and_a_surrogate_that_is_sure_of_it(algorithm, criterion):
    keyword = "criterion" if algorithm is AK_SSAlgorithm else "u_criterion"
    run = algorithm(event_of("1 - max(0, x1 - 1.5)^2"), **{keyword: criterion})
    run.setInitialDesign(0.3 * np.random.default_rng(0).normal(size=(12, 2)))
    run.setMaximumCoefficientOfVariation(0.05)
    assert_right(solve(run), ndtr(-2.5), 0.15)


@pytest.mark.parametrize("seed", [6, 7])
def test_the_classical_rule_is_not_offered_planes_that_fit_a_few_runs_exactly(seed):
    ot.RandomGenerator.SetSeed(seed)
    test_a_design_with_no_failure_and_a_surrogate_that_is_sure_of_it(AK_MCSAlgorithm, 2)


LAWS = {
    "bounded": (ot.JointDistribution([ot.Uniform(0, 1)] * 2), "1.9 - x1 - x2", 0.005),
    "normal copula": (ot.Normal([0, 0], [1, 1], R), "5 - x1 - x2", ndtr(-5 / np.sqrt(3))),
    "student": (ot.Student(4.0, [0, 0], [1, 1], R), "12 - x1 - x2", t.sf(12 / np.sqrt(3), 4)),
    "dirac": (
        ot.JointDistribution([ot.Normal(), ot.Dirac(2.0), ot.LogNormal()]),
        "x2 + 2 - x1 - log(x3)",
        ndtr(-np.sqrt(8)),
    ),
    "poisson": (
        ot.JointDistribution([ot.Poisson(2.0), ot.Normal()]),
        "7.5 - x1 - x2",
        poisson.pmf(range(40), 2) @ ndtr(np.arange(40) - 7.5),
    ),
    "all discrete": (ot.JointDistribution([ot.Poisson(1.0), ot.Poisson(2.0)]), "7 - x1 - x2", poisson.sf(7, 3)),
    "heavy tail": (ot.LogNormal(0.0, 3.0), "9 - log(x1)", ndtr(-3)),
    "one input": (ot.Exponential(1.0), "6 - x1", np.exp(-6)),
}
for name, copula in [
    ("clayton", ot.ClaytonCopula(2.0)),
    ("gumbel", ot.GumbelCopula(2.0)),
    ("t", ot.StudentCopula(3.0, R)),
]:
    law = ot.JointDistribution([ot.Normal()] * 2, copula)
    LAWS[f"{name} copula"] = law, "2 - min(x1, x2)", law.computeSurvivalFunction([2.0, 2.0])


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [(AK_SSAlgorithm, name) for name in LAWS]
    + [(a, name) for a in ALGORITHMS[:2] for name in ("bounded", "student", "dirac", "all discrete", "one input")],
)
def test_any_input_distribution_and_never_a_point_outside_it(algorithm, name):
    law, formula, exact = LAWS[name]
    result = solve(algorithm(event_of(formula, law)))
    assert_right(result, exact, 0.15)
    points = result.getInputSample()
    assert all(np.min(law.getMarginal(k).computePDF(points[:, k])) > 0 for k in range(law.getDimension()))
    assert len(np.unique(points, axis=0)) == len(points)
    outputs, predictions = np.ravel(result.getOutputSample()), np.ravel(result.getMetaModel()(points))
    assert predictions[outputs != 0] == pytest.approx(outputs[outputs != 0], abs=0.05, rel=1e-3)
    assert (predictions[outputs == 0] > 0).all()


@pytest.mark.parametrize(
    ("formula", "operator", "exact"),
    [
        ("2.5 - abs(x1)", ot.Less(), 2 * ndtr(-2.5)),
        ("3 - x1 - (x2 > 0)", ot.Less(), (ndtr(-3) + ndtr(-2)) / 2),
        ("(x1 > 2) ? -1 : 1", ot.Less(), ndtr(-2)),
        ("max(-0.2, min(1, 2.5 - x1))", ot.Less(), ndtr(-2.5)),
        ("max(0, 2.5 - x1)", ot.LessOrEqual(), ndtr(-2.5)),
        ("max(0, x1 - 2.5)", ot.Greater(), ndtr(-2.5)),
        (f"rint(1000 * (5 + {PARABOLA})) / 1000 - 5", ot.Less(), PARABOLA_PF),
    ],
)
def test_kinks_jumps_plateaus_and_rounding_end_in_budget_and_say_how_sure_they_are(formula, operator, exact):
    algorithm = AK_SSAlgorithm(event_of(formula, operator=operator))
    algorithm.setMaximumCallsNumber(100)
    result = solve_quietly(algorithm)
    assert result.getCallsNumber() <= 100
    assert_covers(result, exact, 0.999)
    assert result.getProbabilityEstimate() == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("algorithm", [AK_ISAlgorithm, AK_SSAlgorithm])
@pytest.mark.parametrize("chance", [1e-2, 3e-4, 1e-5])
def test_a_rare_accident_that_dominates_is_found(algorithm, chance):
    law = ot.JointDistribution([ot.Normal(), ot.Normal(), ot.Bernoulli(chance)])
    result = solve(algorithm(event_of("7 - x1 - x2 - 5.5*x3", law)))
    assert_right(result, (1 - chance) * ndtr(-7 / np.sqrt(2)) + chance * ndtr(-1.5 / np.sqrt(2)))


@pytest.mark.parametrize("flag", [-1e30, -1e308])
def test_a_huge_value_for_collapse_is_only_a_failure(flag):
    assert_right(solve(AK_SSAlgorithm(event_of(counted(lambda x: flag if x[0] > 3.2 else 2.5 - x[0])[0]))), ndtr(-2.5))


def test_a_dirac_input_suits_any_covariance_model():
    event = event_of("2 - x1*x2", ot.JointDistribution([ot.Normal(), ot.Dirac(1.0)]))
    assert_right(solve(AK_SSAlgorithm(event, 500, cov_model=ot.GeneralizedExponential([1.0, 1.0], 1.9))), ndtr(-2))


def test_duplicate_points_in_the_users_design_are_evaluated_once():
    start = 2 * np.random.default_rng(0).normal(size=(12, 2))
    function, calls = counted(parabola)
    algorithm = AK_SSAlgorithm(event_of(function))
    algorithm.setInitialDesign(np.vstack([start, start[:4], start[:4] + 1e-9]))
    assert_right(solve(algorithm), PARABOLA_PF)
    assert len(calls) == len(set(calls))


def test_known_runs_cost_no_call_and_serve_another_threshold():
    first = solve(AK_SSAlgorithm(event_of("x1 + x2^2/10", operator=ot.Greater(), threshold=2.0)))
    function, calls = counted(lambda x: x[0] + x[1] ** 2 / 10)
    second = AK_SSAlgorithm(event_of(function, operator=ot.Greater(), threshold=2.2))
    second.setInitialDesign(pd.DataFrame(np.array(first.getInputSample())), np.ravel(first.getOutputSample()))
    result = solve(second)
    assert result.getHasConverged()
    assert result.getCallsNumber() == len(calls) < first.getCallsNumber() / 2
    assert second.getInitialDesign()[0] == first.getInputSample()


@pytest.mark.parametrize(
    "function",
    [
        ot.ParametricFunction(ot.SymbolicFunction(["x1", "c", "x2"], ["c - x1 + 0.1*x2^2"]), [1], [2.5]),
        ot.MemoizeFunction(ot.SymbolicFunction(["x1", "x2"], [PARABOLA])),
        ot.PythonFunction(2, 1, func_sample=lambda X: parabola(np.array(X).T)[:, None]),
        ot.PythonFunction(2, 2, lambda x: [0.0, parabola(x)]).getMarginal(1),
    ],
    ids=["parametric", "memoized", "func_sample", "marginal"],
)
def test_each_kind_of_function(function):
    assert_right(solve(AK_SSAlgorithm(event_of(function))), PARABOLA_PF)


def test_a_chain_of_composite_vectors_is_followed_to_its_distribution():
    inner = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b"]), ot.RandomVector(ot.Normal(2)))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(ot.SymbolicFunction(["s"], ["2*s"]), inner), ot.Greater(), 8.0)
    assert_right(solve(AK_SSAlgorithm(event)), ndtr(-np.sqrt(8)))


@each_algorithm
@pytest.mark.parametrize("problem", [FOUR_BRANCH, WAVY], ids=lambda problem: problem.name)
def test_a_spent_budget_gives_a_wide_interval_and_raising_it_goes_on(algorithm, problem):
    whole = solve(algorithm(problem.event()))
    ot.RandomGenerator.SetSeed(0)
    run = algorithm(problem.event(), sim_budget=4)
    cut = solve_with_one_warning(run, "budget")
    assert (cut.getHasConverged(), cut.getCallsNumber()) == (False, 16)
    assert_covers(cut, problem.pf, 0.95, within=30)
    run.setMaximumCallsNumber(300)
    assert_same_run(solve(run), whole)
    assert_same_run(solve(run), whole)


def test_time_and_the_stop_callback_end_a_run():
    hurried = AK_SSAlgorithm(FOUR_BRANCH.event())
    hurried.setMaximumTimeDuration(1e-9)
    result = solve_with_one_warning(hurried, "time")
    assert (result.getHasConverged(), result.getCallsNumber(), interval(result)) == (False, 1, (0, 1))
    function, calls = counted(FOUR_BRANCH.function())
    stopped = AK_SSAlgorithm(event_of(function))
    stopped.setStopCallback(lambda: len(calls) >= 20)
    result = solve_with_one_warning(stopped, "callback")
    assert (result.getHasConverged(), result.getCallsNumber()) == (False, 20)
    assert_covers(result, FOUR_BRANCH.pf, 0.95, within=10)


@each_algorithm
@pytest.mark.parametrize("formula", ["1 + x1^2 + x2^2", "3", "-1 - exp(x1)", "-2", "40 - x1", "0"])
def test_a_model_that_never_or_always_fails_gives_a_bound(algorithm, formula):
    result = solve_with_one_warning(algorithm(event_of(formula)), "bound")
    low, high = interval(result)
    assert not result.getHasConverged()
    assert result.getCallsNumber() < 70
    assert (0.7 < low < high == 1) if formula.startswith("-") else (0 == low < high < 0.3)


@pytest.mark.parametrize("options", [{}, {"n_MC": 1000}, {"u_criterion": 2}])
def test_ak_mcs_points_to_ak_ss_when_the_event_is_too_rare(options):
    result = solve_with_one_warning(AK_MCSAlgorithm(event_of("5.5 - x1"), **options), "AK-SS")
    assert not result.getHasConverged()
    assert_covers(result, ndtr(-5.5), within=5)


def test_form_that_fails_or_would_pass_the_budget_says_so():
    solver = ot.AbdoRackwitz()
    solver.setMaximumIterationNumber(1)
    failed = solve_with_one_warning(AK_ISAlgorithm(REFERENCE["cubic-2d"].event(), FORM_solver=solver), "FORM did not")
    function, calls = counted(parabola)
    capped = solve_with_one_warning(
        AK_ISAlgorithm(event_of(function), sim_budget=3, FORM_solver=ot.Cobyla()), "FORM would"
    )
    assert not failed.getHasConverged()
    assert not capped.getHasConverged()
    assert capped.getCallsNumber() == len(calls) == 15


def configured(method, *arguments, **options):
    def attempt(event):
        algorithm = AK_SSAlgorithm(event, **options)
        getattr(algorithm, method)(*arguments)
        algorithm.run()

    return attempt


REFUSED = [
    (lambda event: AK_SSAlgorithm(event.getFunction()), "Expected an event"),
    (lambda event: AK_SSAlgorithm(event.getAntecedent()), "Expected an event"),
    (
        lambda event: AK_SSAlgorithm(ot.ProcessEvent(ot.WhiteNoise(ot.Normal()), ot.Interval(1))),
        "not a function of a random",
    ),
    (lambda event: AK_SSAlgorithm(event_of(event.getFunction(), operator=ot.Equal())), "Equal"),
    (lambda event: AK_SSAlgorithm(event_of("x1", ot.Normal(201))), "limit of 200"),
    (lambda event: AK_SSAlgorithm(event, basis=ot.LinearBasisFactory(3).build()), "basis has input dimension 3"),
    (lambda event: AK_SSAlgorithm(event, cov_model=ot.MaternModel(1)), "model has input dimension 1"),
    (lambda event: AK_SSAlgorithm(event, n_DoE=4, basis=ot.QuadraticBasisFactory(2).build()).run(), "needs 7"),
    (lambda event: AK_SSAlgorithm(event, n_DoE=-3), "n_DoE"),
    (lambda event: AK_SSAlgorithm(event, n_DoE=1e5), "limit"),
    (lambda event: AK_SSAlgorithm(event, n_DoE=600).run(), "below the initial design"),
    (lambda event: AK_SSAlgorithm(event, sim_budget=2.5), "sim_budget"),
    (lambda event: AK_SSAlgorithm(event, n_SS=np.nan), "n_SS"),
    (lambda event: AK_SSAlgorithm(event, target_proba=1), "target_proba"),
    (lambda event: AK_SSAlgorithm(event, cv_target=0), "cv_target"),
    (lambda event: AK_MCSAlgorithm(event, n_MC=1e12), "limit"),
    (lambda event: AK_MCSAlgorithm(event, n_MC="many"), "must be a number"),
    (lambda event: AK_ISAlgorithm(event, FORM_solver="Cobyla"), "FORM_solver"),
    (configured("setMaximumCallsNumber", 5), "below the initial design"),
    (configured("setSurrogateTolerance", np.nan), "tolerance"),
    (configured("setMaximumTimeDuration", -1), "duration"),
    (configured("setBatchSize", 0), "batch size"),
    (configured("setExecutor", 4), "executor"),
    (configured("setStopCallback", True), "callable"),
    (configured("setInitialDesign", np.ones((4, 3))), "dimension 3"),
    (configured("setInitialDesign", np.ones((4, 2)), np.ones(3)), "different lengths"),
    (configured("setInitialDesign", [[0, np.inf]]), "row 0"),
    (configured("setSurrogate", LinearRegression()), "return_std"),
    (configured("setSurrogate", otak.Kriging(noise=[1, 2])), "per point"),
    (configured("setLearningFunction", otak.ExpectedImprovement()), "AdaptiveKriging"),
    (configured("setLearningFunction", otak.IMSEw()), "AdaptiveKriging"),
    (configured("setLearningFunction", otak.ExpectedFeasibility(eff_a=3)), "eff_a"),
    (configured("setCheckpoint", "no/such/folder/run.xml"), "existing folder"),
]


@pytest.mark.parametrize(("attempt", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_is_refused_before_any_call(attempt, message):
    function, calls = counted(parabola)
    with pytest.raises((ValueError, TypeError), match=message):
        attempt(event_of(function))
    assert not calls


@each_algorithm
def test_when_failure_is_the_rule_safety_is_measured_as_precisely(algorithm):
    run = algorithm(event_of(PARABOLA, operator=ot.Greater()))
    result = solve(run)
    assert result.getHasConverged()
    assert 1 - result.getProbabilityEstimate() == pytest.approx(PARABOLA_PF, rel=0.12)
    assert ndtr(result.getReliabilityIndex()) == pytest.approx(PARABOLA_PF, rel=0.12)
    assert_covers(result, 1 - PARABOLA_PF)
    assert np.diff(interval(result))[0] < 0.3 * PARABOLA_PF
    assert 1 - run.verify(60).getProbabilityEstimate() == pytest.approx(PARABOLA_PF, rel=0.4)


@pytest.mark.parametrize("under_a_formula", [False, True])
def test_an_infinite_output_is_a_side_of_the_threshold_if_the_user_says_so(under_a_formula):
    function, _ = counted(lambda x: [np.inf if x[0] > 2.8 else -np.inf if x[0] < -2 else x[0], x[1]], outputs=2)
    model = (
        ot.ComposedFunction(ot.SymbolicFunction(["a", "b"], ["a + 0"]), function)
        if under_a_formula
        else function.getMarginal(0)
    )
    algorithm = AK_SSAlgorithm(event_of(model, operator=ot.Greater(), threshold=2.4))
    algorithm.setInfiniteOutputsAreValid(True)
    assert_right(result := solve(algorithm), ndtr(-2.4))
    assert not len(result.getFailedRunSample())
    assert np.max(result.getOutputSample()) == np.inf
