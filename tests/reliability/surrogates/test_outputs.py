"""A simulator with many outputs, then a cheap formula."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import chi2
from simulators import MODELS
from support import (
    ALGORITHMS,
    assert_covers,
    assert_right,
    assert_same_run,
    counted,
    event_of,
    loaded_study,
    solve,
    solve_quietly,
    study_at,
)

import otak
from otak import AK_SSAlgorithm

X = ot.RandomVector(ot.Normal(3))
WORST = ot.SymbolicFunction(["a", "b", "c"], ["3 - max(abs(a), b, c)"])
# The three outputs are independent, so the formula's probability has a closed form.
WORST_PF = 1 - (1 - 2 * ndtr(-3)) * ndtr(np.log(3) / 0.4) * ndtr(3 / 0.9)


def stresses(x):
    return [x[0], np.exp(0.4 * x[1]), 0.9 * x[2]]


def below_zero(margin):
    return ot.ThresholdEvent(margin, ot.Less(), 0.0)


def worst(simulator):
    return event_of(ot.ComposedFunction(WORST, simulator), ot.Normal(3))


def in_python(Y):
    Y = np.array(Y)
    return 3 - np.maximum(np.abs(Y[:, :1]), Y[:, 1:3].max(axis=1, keepdims=True))


SPELLINGS = {
    "composed": worst,
    "chained": lambda f: below_zero(ot.CompositeRandomVector(WORST, ot.CompositeRandomVector(f, X))),
    "composed twice": lambda f: event_of(
        ot.ComposedFunction(ot.ComposedFunction(WORST, f), ot.SymbolicFunction(list("abc"), list("bac"))), ot.Normal(3)
    ),
    "declared, point by point": lambda f: below_zero(
        otak.DerivedOutput(
            ot.PythonFunction(3, 1, lambda y: [3 - max(abs(y[0]), *y[1:])]), ot.CompositeRandomVector(f, X)
        )
    ),
    "declared": lambda f: below_zero(
        otak.DerivedOutput(ot.PythonFunction(3, 1, func_sample=in_python), ot.CompositeRandomVector(f, X))
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "spelling"),
    [*((a, "composed") for a in ALGORITHMS), *((AK_SSAlgorithm, s) for s in [*SPELLINGS][1:])],
)
def test_the_outputs_are_learnt_however_the_formula_is_spelt(algorithm, spelling):
    function, calls = counted(stresses, 3, 3)
    result = solve(algorithm(SPELLINGS[spelling](function)))
    assert_right(result, WORST_PF, 0.12)
    assert result.getCallsNumber() == len(calls) <= 35
    assert np.array(result.getSimulatorOutputSample()) == pytest.approx(np.array([stresses(x) for x in calls]))
    assert result.getOutputSample() == WORST(result.getSimulatorOutputSample())


@pytest.fixture(scope="module")
def solved():
    ot.RandomGenerator.SetSeed(0)
    return solve(AK_SSAlgorithm(worst(counted(stresses, 3, 3)[0])))


def test_a_formula_that_has_been_used_before_is_still_applied_to_each_point():
    formula = ot.SymbolicFunction(["a", "b"], ["3 - max(a, b)"])
    formula(np.ones((3, 2)))
    result = solve(AK_SSAlgorithm(event_of(ot.ComposedFunction(formula, counted(list, 2, 2)[0]))))
    assert_right(result, 1 - ndtr(3) ** 2)


@pytest.mark.slow
def test_the_shares_of_the_outputs_are_those_of_their_modes(solved):
    modes = np.array([2 * ndtr(-3), ndtr(-np.log(3) / 0.4), ndtr(-3 / 0.9)])
    assert list(solved.getOutputShares()) == pytest.approx(modes / modes.sum(), abs=0.04)
    assert list(solved.getOutputShares().getDescription()) == ["y0", "y1", "y2"]
    assert solved.drawOutputShares().getDrawables()


def test_the_metamodel_and_a_study_keep_the_formula(solved, tmp_path):
    study, loaded = study_at(tmp_path / "study.xml"), otak.AKResult()
    study.add("r", solved)
    study.save()
    loaded_study(tmp_path / "study.xml").fillObject("r", loaded)
    points = solved.getEventInputSample()[:50]
    exact = np.array(WORST([stresses(x) for x in points]))
    for function in (loaded.getMetaModel(), loaded.getEvent().getFunction()):
        assert np.array(function(points)) == pytest.approx(exact, abs=0.02)
    assert loaded.getSimulatorOutputSample() == solved.getSimulatorOutputSample()
    assert list(loaded.getOutputShares()) == list(solved.getOutputShares())
    assert loaded.drawLimitState().getDrawables() and loaded.drawValidation().getNbRows() == 1
    assert "Python" not in (tmp_path / "study.xml").read_text()


def test_a_derived_output_takes_the_inputs_too_and_suits_plain_openturns():
    demand = ot.CompositeRandomVector(counted(lambda x: [x[0], x[1]], 3, 2)[0], X)
    margin = otak.DerivedOutput(ot.SymbolicFunction(["a", "b", "x0", "x1", "x2"], ["4 + x2 - a - b"]), demand)
    assert_right(solve(AK_SSAlgorithm(below_zero(margin))), ndtr(-4 / np.sqrt(3)))
    assert isinstance(margin, ot.RandomVector)
    assert margin.getSample(3000).computeStandardDeviation()[0] == pytest.approx(np.sqrt(3), rel=0.06)
    with pytest.raises(ValueError, match="the 2 outputs"):
        otak.DerivedOutput(WORST, demand)
    with pytest.raises(TypeError, match="must be an ot"):
        otak.DerivedOutput(min, demand)
    with pytest.raises(ValueError, match="fails whatever"):
        otak.DerivedOutput(ot.PythonFunction(2, 1, lambda y: [y[5]]), demand)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("3.6 - sqrt(a^2 + (b/1e9)^2 + (1e6*c)^2)", chi2.sf(3.6**2, 3)),
        ("min(max(1.5 - a, 1.5 - b/1e9), 3 - 1e6*c)", 1 - (1 - ndtr(-1.5) ** 2) * ndtr(3)),
    ],
    ids=["a norm", "series and parallel"],
)
def test_any_formula_with_constant_missing_and_ill_scaled_outputs(formula, exact):
    function, _ = counted(lambda x: [x[0], 1e9 * x[1], 1e-6 * x[2], 7.0, np.nan if x[0] > 0 else 1.0], 3, 5)
    result = solve(
        AK_SSAlgorithm(
            event_of(ot.ComposedFunction(ot.SymbolicFunction(list("abcde"), [formula]), function), ot.Normal(3))
        )
    )
    assert_right(result, exact)
    assert result.getCallsNumber() < 30


@pytest.mark.slow
def test_a_missing_output_leaves_doubt_only_where_it_could_decide():
    def run(missing):
        def model(x):
            return np.where([False, False, missing(x)], np.nan, stresses(x))

        return solve_quietly(AK_SSAlgorithm(worst(counted(model, 3, 3)[0])))

    assert_right(run(lambda x: x[2] < -1), WORST_PF)
    unknown = run(lambda x: x[2] > 2)
    assert not unknown.getHasConverged()
    assert_covers(unknown, WORST_PF, within=30)  # the undecided probability is over ten times Pf


def test_errors_that_the_outputs_share_cancel_in_their_difference():
    def model(x):
        common = 30 * np.sin(3 * x[0] * x[1]) + 20 * np.cos(4 * x[2])
        return [common + 2.7 + 0.05 * x[1] ** 2, common + x[0]]

    function = ot.ComposedFunction(ot.SymbolicFunction(["a", "b"], ["a - b"]), counted(model, 3, 2)[0])
    result = solve(AK_SSAlgorithm(event_of(function, ot.Normal(3))))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    assert_right(result, weights @ ndtr(-2.7 - 0.05 * nodes**2) / weights.sum())
    assert result.getCallsNumber() < 35


def test_the_black_box_takes_over_where_the_formula_is_easier_than_the_outputs():
    def model(x):
        phase = 9 * x[1] * x[2]
        return np.exp(0.3 * x[0]) * np.array([np.cos(phase), np.sin(phase)])

    function = ot.ComposedFunction(ot.SymbolicFunction(["a", "b"], ["2.2 - sqrt(a^2 + b^2)"]), counted(model, 3, 2)[0])
    result = solve(AK_SSAlgorithm(event_of(function, ot.Normal(3))))
    assert_right(result, ndtr(-np.log(2.2) / 0.3))
    assert result.getCallsNumber() < 35
    assert "formula" not in result.getSurrogateDescription()[0]


@pytest.mark.slow
def test_among_two_thousand_outputs_one_that_only_matters_in_the_tail_is_kept():
    levels = np.linspace(1.0, 2.0, 1999)
    simulator = ot.PythonFunction(
        2, 2000, func_sample=lambda X: np.c_[levels + 0.25 * np.array(X)[:, 0:1], 4 * np.array(X)[:, 1] - 8]
    )
    names = [f"s{k}" for k in range(2000)]
    formula = ot.SymbolicFunction(names, [f"2.8 - max({', '.join(names)})"])
    algorithm = AK_SSAlgorithm(event_of(ot.ComposedFunction(formula, simulator)), n_SS=500)
    result = solve(algorithm)
    assert_right(result, 1 - ndtr(3.2) * ndtr(2.7))
    assert np.argmax(result.getOutputShares()) == 1999


def test_too_many_outputs_are_refused():
    with pytest.raises(ValueError, match="limit of 10,000"):
        total = ot.LinearFunction([0.0] * 10_001, [0.0], ot.Matrix(1, 10_001))
        AK_SSAlgorithm(event_of(ot.ComposedFunction(total, ot.PythonFunction(2, 10_001, list))))


@pytest.mark.slow
def test_a_large_union_on_one_model_is_learnt_as_its_outputs():
    model = MODELS["grid-overload"]
    lines = ot.PythonFunction(14, 20, func_sample=lambda X: np.abs(model.simulator(np.array(X))))
    output = ot.CompositeRandomVector(lines, ot.RandomVector(ot.JointDistribution(model.marginals)))
    result = solve(
        AK_SSAlgorithm(ot.UnionEvent([ot.ThresholdEvent(output.getMarginal(k), ot.Greater(), 1.0) for k in range(20)]))
    )
    assert_right(result, model.pf)
    assert result.getMetaModel().getOutputDimension() == len(result.getOutputShares()) == 20
    assert "20 learnt output" in result.getSurrogateDescription()[0]


@pytest.mark.slow
def test_a_formula_on_an_external_output_is_applied_and_resumes_from_its_checkpoint(tmp_path):
    def opened():
        run = AK_SSAlgorithm(below_zero(ot.CompositeRandomVector(WORST, otak.ExternalOutput(ot.Normal(3), 3))))
        run.setBatchSize(3)
        run.setCheckpoint(tmp_path / "run.xml")
        return run

    with ThreadPoolExecutor(2) as pool:
        whole = AK_SSAlgorithm(worst(counted(stresses, 3, 3)[0]))
        whole.setBatchSize(3)
        whole.setExecutor(pool)
        whole.run()
    ot.RandomGenerator.SetSeed(0)
    while len(points := (run := opened()).ask()):
        run.tell(points, pd.DataFrame([stresses(x) for x in points], columns=["y0", "y1", "y2"])[["y2", "y0", "y1"]])
    assert_same_run(run.getResult(), whole.getResult())
    check = pickle.loads(pickle.dumps(whole)).verify(60)
    assert check.getProbabilityEstimate() == pytest.approx(WORST_PF, abs=3 * check.getStandardDeviation())


@pytest.mark.parametrize(
    "formula", [ot.SymbolicFunction("s", "3 - s"), ot.PythonFunction(1, 1, func_sample=lambda s: 3 - np.array(s))]
)
def test_a_single_external_output_is_the_simulators(formula):
    run = AK_SSAlgorithm(below_zero(ot.CompositeRandomVector(formula, otak.ExternalOutput(ot.Normal(2)))))
    while len(points := np.array(run.ask())):
        run.tell(points, points[:, 0])
    assert_right(run.getResult(), ndtr(-3))


@pytest.mark.slow
def test_earlier_runs_may_bring_the_simulators_outputs_or_only_the_events(solved):
    for outputs, is_learnt in ((solved.getSimulatorOutputSample(), True), (solved.getOutputSample(), False)):
        run = AK_SSAlgorithm(worst(counted(stresses, 3, 3)[0]))
        run.setInitialDesign(solved.getInputSample(), outputs)
        assert_right(result := solve(run), WORST_PF)
        assert ("formula" in result.getSurrogateDescription()[0]) == is_learnt
    with pytest.raises(ValueError, match="simulator's 3 outputs, or the event's 1"):
        run.tell(np.zeros((2, 3)), np.zeros((2, 2)))


@pytest.mark.slow
def test_a_two_sided_threshold_event_is_exact_on_a_linear_model():
    total = ot.CompositeRandomVector(counted(np.sum)[0], ot.RandomVector(ot.Normal(2)))
    result = solve(AK_SSAlgorithm(ot.ThresholdEvent(total, ot.Interval(3.0, 3.05))))
    assert_right(result, ndtr(3.05 / np.sqrt(2)) - ndtr(3 / np.sqrt(2)), 0.06)
    assert result.getCallsNumber() < 30
