"""Design optimisation, against optima in closed form."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest
from analytic import Analytic
from design_problems import PROBLEMS
from openturns.viewer import View
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri
from support import counted, loaded_study, solve, solve_quietly, solve_with_one_warning, study_at

import otak
from otak.design import local_search
from otak.design.constraints import Constraints
from otak.design.laws import Laws
from otak.design.lines import Lines
from otak.design.problem import DesignProblem
from otak.reliability import reasons

TARGETS = [1e-3, 1e-5]
SPREAD = np.hypot(0.3, 1.0)  # of a capacity less its load


def law(design):
    return ot.JointDistribution([ot.Normal(design[0], 0.3), ot.Dirac(design[1]), ot.Normal(5, 1)])


def margins(x):
    return [x[0] - x[2], x[1] - 0.5 * x[2]]


def problem_of(cost="a + 2*b", bounds=([4.0, 2.0], [12.0, 8.0])):
    problem = ot.OptimizationProblem(ot.SymbolicFunction(["a", "b"], [cost]))
    problem.setBounds(ot.Interval(*bounds))
    return problem


def events_of(model=None, inputs=None):
    model = model or ot.PythonFunction(3, 2, margins)
    outputs = inputs or ot.CompositeRandomVector(model, ot.RandomVector(law([8, 5])))
    return [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), 0.0) for k in range(2)]


def search(problem=None, model=None, targets=TARGETS):
    return otak.AK_DesignAlgorithm(problem or problem_of(), law, events_of(model), targets)


def true_probabilities(design):
    return ndtr([(5 - design[0]) / SPREAD, 5 - 2 * design[1]])


def assert_optimal(result):
    assert result.getHasConverged(), result
    assert result.getIsFeasible()
    assert true_probabilities(result.getOptimalPoint()) / TARGETS == pytest.approx([0.95, 0.95], abs=0.07)


def with_integers():
    problem = problem_of()
    problem.setVariablesType([ot.OptimizationProblemImplementation.INTEGER] * 2)
    return problem


def with_own_constraint(formula):
    problem = problem_of()
    problem.setInequalityConstraint(ot.SymbolicFunction(["a", "b"], [formula]))
    return problem


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": ot.OptimizationProblem(ot.SymbolicFunction(["a", "b"], ["a"]))}, "finite bounds"),
        ({"problem": problem_of(bounds=([4.0, 2.0], [12.0, 8.0], [True, True], [True, False]))}, "finite bounds"),
        ({"problem": with_integers()}, "Integer"),
        ({"problem": with_own_constraint("a - 20")}, "own constraints"),
        ({"law": lambda design: ot.Normal(2)}, "dimension 2"),
        ({"law": lambda design: ot.Normal([0.0] * 3, [design[0] - 6] * 3)}, "fails at the design"),
        ({"law": lambda design: ot.Normal(3)}, "depends on the design"),
        ({"law": ot.Normal(3)}, "function from a design"),
        ({"targets": [0.0, 0.1]}, "between 0 and 1"),
        ({"targets": [0.1, 1.0]}, "between 0 and 1"),
        ({"targets": [0.1]}, "one target for each"),
        ({"events": []}, "one or more events"),
        ({"events": [events_of()[0], events_of()[1]]}, "one ot.RandomVector"),
    ],
)
def test_bad_input_is_refused_before_any_call(change, message):
    model, calls = counted(margins, 3, 2)
    arguments = {"problem": problem_of(), "law": law, "events": events_of(model), "targets": TARGETS}
    with pytest.raises((TypeError, ValueError), match=message):
        otak.AK_DesignAlgorithm(**{**arguments, **change})
    assert not calls


def test_costs_of_failure_are_checked():
    algorithm = search()
    for costs, message in (([1.0], "one cost for each"), ([1.0, -1.0], "negative"), ([1.0, np.nan], "finite")):
        with pytest.raises(ValueError, match=message):
            algorithm.setFailureCosts(costs)
    assert list(algorithm.getFailureCosts()) == [0, 0]


def test_lines_from_one_design_give_the_probability_of_a_series_system_at_others():
    laws = Laws(DesignProblem.checked(problem_of()), law, ["r", "s", "load"])
    designs = np.array([[0.55, 0.4], [0.6, 0.4], [0.5, 0.42], [0.6, 0.45]])
    surrogate = Analytic(laws.space(designs[0]), lambda X: np.minimum(*margins(X.T)))
    lines = Lines.drawn(surrogate, laws, designs[0], 1e-6, None, 400, 0)
    load = np.linspace(0, 12, 24_001)
    weights = np.exp(-0.5 * (load - 5) ** 2) / np.sqrt(2 * np.pi) * (load[1] - load[0])
    exact = [weights @ np.maximum(ndtr((load - a) / 0.3), load > 2 * b) for a, b in laws.problem.physical(designs)]
    assert lines.indices(designs) == pytest.approx(-ndtri(exact), abs=0.06)


def test_a_local_search_whose_long_step_was_a_loss_takes_a_shorter_one(monkeypatch):
    def indices(designs, deviations):
        return 4 - 20 * (0.8 - designs[:, 0])

    def overshooting(*arguments, bounds, **options):
        return SimpleNamespace(x=np.array([bounds[0][0], 0.5, 0.0]))

    monkeypatch.setattr(local_search, "minimize", overshooting)
    laws, models = Laws(DesignProblem.checked(problem_of()), law, "abc"), SimpleNamespace(tolerance=0.0)
    constraints = Constraints(laws, models, None, [0], ndtr([-3.0]), np.zeros(1))
    start = local_search.Optimum(constraints, np.array([0.8, 0.5]), [SimpleNamespace(indices=indices)], np.zeros(1))
    assert local_search.improved(start, 0.5).design[0] == pytest.approx(0.8 - 0.5 / 16)


def test_a_run_of_a_far_design_settles_nothing_at_this_one():
    space = Laws(DesignProblem.checked(problem_of()), law, ["r", "s", "load"]).space(np.array([0.5, 0.5]))
    near, far = space.independent(np.array([[8.3, 5.1, 7.0], [8.3, 8.0, 7.0]]))
    assert (near[[0, 2]], far) == (pytest.approx([1, 2], abs=1e-3), pytest.approx([0, 0, 0]))


@pytest.mark.slow
def test_the_optimum_is_found_verified_drawn_and_saved(tmp_path):
    model, calls = counted(margins, 3, 2)
    result = solve(algorithm := search(model=model))
    assert_optimal(result)
    design, exact = result.getOptimalPoint(), true_probabilities(result.getOptimalPoint())
    assert result.getCallsNumber() == len(calls) == len(set(calls)) < 45
    assert result.getOptimalValue()[0] == pytest.approx(design[0] + 2 * design[1])
    assert result.getProbabilityConfidenceIntervals(0.99).contains(exact)
    assert list(result.getActiveConstraints()) == [0, 1]
    assert "active" in str(result)
    study = study_at(tmp_path / "study.xml")
    study.add("design", result)
    study.save()
    loaded_study(tmp_path / "study.xml").fillObject("design", loaded := otak.AKDesignResult())
    for twin in (loaded, pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (str(twin), twin.getInputSample()) == (str(result), result.getInputSample())
        for graph in (twin.drawFeasibleSet(), twin.drawOptimalValueHistory()):
            View(graph).close()
    View(result.drawFeasibleSet(1)).close()
    for check, probability in zip(algorithm.verify(60), exact, strict=True):
        assert check.getProbabilityEstimate() == pytest.approx(probability, abs=3 * check.getStandardDeviation())
        assert check.getCoefficientOfVariation() < 0.3
    assert algorithm.getResult().getHasConverged()


@pytest.mark.slow
def test_verify_withdraws_a_design_that_the_model_contradicts():
    shift = [0.0]
    algorithm = search(model=ot.PythonFunction(3, 2, lambda x: np.subtract(margins(x), shift[0])))
    assert_optimal(solve(algorithm))
    shift[0] = 2.0
    with pytest.warns(RuntimeWarning, match="contradicts"):
        algorithm.verify(60)
    assert not algorithm.getResult().getIsFeasible()


@pytest.mark.slow
def test_the_cost_of_failure_buys_more_safety_than_the_target():
    algorithm = search(targets=[1e-2, 1e-5])
    algorithm.setFailureCosts([1e4, 0.0])
    best = minimize_scalar(lambda a: a + 1e4 * ndtr((5 - a) / SPREAD), bounds=(6, 12), method="bounded")
    result = solve(algorithm)
    assert result.getOptimalPoint()[0] == pytest.approx(best.x, abs=0.05)
    assert result.getOptimalValue()[0] - 2 * result.getOptimalPoint()[1] == pytest.approx(best.fun, rel=0.003)
    assert list(result.getActiveConstraints()) == [1]


@pytest.mark.slow
def test_the_problems_own_constraints_hold_at_the_optimum_and_at_every_call():
    problem, (model, calls) = with_own_constraint("b - 5.5"), counted(margins, 3, 2)
    problem.setObjective(ot.SymbolicFunction(["a", "b"], ["-a - 2*b"]))
    problem.setMinimization(False)
    result = solve(search(problem, model))
    assert list(result.getOptimalPoint()) == pytest.approx([5 - SPREAD * ndtri(1e-3), 5.5], abs=0.04)
    assert result.getOptimalValue()[0] == pytest.approx(-19.24, abs=0.04)
    assert 5.5 <= np.min(calls, axis=0)[1] <= np.max(calls, axis=0)[1] <= 8
    assert result.getProbabilityConfidenceIntervals().contains(true_probabilities(result.getOptimalPoint()))


@pytest.mark.slow
def test_an_infeasible_problem_says_so_with_the_nearest_design():
    result = solve_with_one_warning(search(problem_of(bounds=([4.0, 2.0], [7.0, 8.0]))), "no design was found")
    assert (result.getStopReason(), result.getIsFeasible()) == (reasons.INFEASIBLE, False)
    assert result.getOptimalPoint()[0] == pytest.approx(7, abs=1e-3)
    assert result.getProbabilityEstimates()[0] == pytest.approx(ndtr(-2 / SPREAD), rel=0.1)


@pytest.mark.slow
def test_a_search_that_is_cut_short_gives_a_safe_design_and_resumes_on_the_same_path(tmp_path):
    whole = solve(search())
    ot.RandomGenerator.SetSeed(0)
    first, second = search(), search()
    first.setCheckpoint(tmp_path / "search.xml")
    first.setMaximumCallsNumber(14)
    early = solve_with_one_warning(first, "budget")
    assert early.getIsFeasible()
    assert (true_probabilities(early.getOptimalPoint()) < TARGETS).all()
    assert whole.getOptimalValue()[0] < early.getOptimalValue()[0] < 1.1 * whole.getOptimalValue()[0]
    second.setCheckpoint(tmp_path / "search.xml")
    resumed = solve(pickle.loads(pickle.dumps(second)))
    assert (resumed.getInputSample(), resumed.getOptimalPoint()) == (whole.getInputSample(), whole.getOptimalPoint())
    with pytest.raises(ValueError, match="list of targets"):
        search(targets=[0.1, 0.1]).setCheckpoint(tmp_path / "search.xml")


@pytest.mark.slow
def test_an_external_simulator_is_driven_in_batches_by_ask_and_tell():
    algorithm = otak.AK_DesignAlgorithm(
        problem_of(), law, events_of(inputs=otak.ExternalOutput(law([8, 5]), 2)), TARGETS
    )
    algorithm.setBatchSize(4)
    rounds = 0
    while len(points := algorithm.ask()):
        algorithm.tell(points, [margins(x) for x in points])
        rounds += 1
    assert_optimal(algorithm.getResult())
    assert rounds < 10


@pytest.mark.slow
def test_a_formula_on_many_outputs_is_a_constraint_and_failed_runs_do_not_stop_the_search():
    def model(x):
        return [np.nan] * 6 if x[0] > 10 else [x[2] * k / 5 - x[0] for k in range(1, 6)] + [x[1] - 0.5 * x[2]]

    outputs = ot.CompositeRandomVector(ot.PythonFunction(3, 6, model), ot.RandomVector(law([8, 5])))
    formula = ot.SymbolicFunction(list("pqrstu"), ["-max(p, q, r, s, t)", "u"])
    events = events_of(inputs=ot.CompositeRandomVector(formula, outputs))
    algorithm = otak.AK_DesignAlgorithm(problem_of(), law, events, TARGETS)
    with ThreadPoolExecutor(2) as executor:
        algorithm.setExecutor(executor)
        result = solve_quietly(algorithm)
    assert_optimal(result)
    assert len(result.getFailedRunSample())


@pytest.mark.slow
def test_a_discrete_input_only_takes_its_own_values():
    def with_storms(design):
        return ot.JointDistribution([ot.Normal(design[0], 0.3), ot.Dirac(design[1]), ot.Poisson(3.0)])

    model, calls = counted(lambda x: [x[0] * np.sqrt(x[1] / 4) - x[2] + np.sin(3 * x[1])], 3)
    margin = ot.CompositeRandomVector(model, ot.RandomVector(with_storms([8, 5])))
    algorithm = otak.AK_DesignAlgorithm(problem_of(), with_storms, [ot.ThresholdEvent(margin, ot.Less(), 0.0)], [1e-2])
    algorithm.setMaximumCallsNumber(24)
    solve_quietly(algorithm)
    assert len(calls) > 20
    assert all(x[2] == round(x[2]) >= 0 for x in calls)


@pytest.mark.slow
def test_the_stop_callback_ends_the_search():
    model, calls = counted(margins, 3, 2)
    algorithm = search(model=model)
    algorithm.setStopCallback(lambda: len(calls) >= 13)
    result = solve_quietly(algorithm)
    assert (result.getCallsNumber(), result.getHasConverged()) == (13, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resonance", "portal", "dike"])
def test_two_feasible_pieces_a_system_and_a_copula(name):
    problem = PROBLEMS[name]
    algorithm = otak.AK_DesignAlgorithm(*problem.arguments())
    algorithm.setFailureCosts(problem.failure_costs or [0.0] * len(problem.targets))
    result = solve(algorithm)
    probabilities = problem.probabilities(result.getOptimalPoint(), 2**16)
    assert (probabilities < 1.1 * np.array(problem.targets)).all()
    assert problem.value(result.getOptimalPoint(), probabilities) == pytest.approx(problem.best_cost, rel=0.01)


@pytest.mark.slow
def test_ten_variables_under_twenty_constraints():
    """Each capacity must pass its own demand, and each sum of two neighbours a demand that never decides."""
    demands, names = np.linspace(1.0, 1.9, 10), [f"d{k}" for k in range(10)]

    def capacities(design):
        return ot.JointDistribution([ot.Normal(mean, 0.1) for mean in design])

    model = ot.PythonFunction(10, 20, lambda x: np.append(x - demands, x + np.roll(x, 1) - 1.5))
    outputs = ot.CompositeRandomVector(model, ot.RandomVector(capacities([2.0] * 10)))
    events = [ot.ThresholdEvent(outputs.getMarginal(k), ot.Less(), 0.0) for k in range(20)]
    problem = ot.OptimizationProblem(ot.SymbolicFunction(names, [" + ".join(names)]))
    problem.setBounds(ot.Interval([1.0] * 10, [3.0] * 10))
    result = solve(otak.AK_DesignAlgorithm(problem, capacities, events, [1e-3] * 20))
    assert result.getHasConverged()
    assert ndtr((demands - result.getOptimalPoint()) / 0.1) == pytest.approx([0.95e-3] * 10, rel=0.1)
    assert list(result.getActiveConstraints()) == list(range(10))
