import logging
import pickle
import sys

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm, poisson, t
from support import (
    counted,
    event_of,
    loaded_study,
    solve,
    solve_quietly,
    solve_with_one_warning,
    study_at,
    without_time,
)

import otak
from otak import AK_CurveAlgorithm, AK_QuantileAlgorithm
from otak.learning import progress

X = ot.RandomVector(ot.Normal(2))
R = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])


def lognormal(x):
    return 1e8 * np.exp(0.3 * x[0] - 0.4 * x[1])


def output():
    return ot.CompositeRandomVector(counted(lognormal)[0], X)


def exceedance(values):
    return AK_CurveAlgorithm(ot.ThresholdEvent(output(), ot.Greater(), 0.0), values)


def ends(interval):
    return np.array(interval.getLowerBound()), np.array(interval.getUpperBound())


@pytest.mark.slow
@pytest.mark.parametrize("level", [1e-9, 0.05, 0.5, 0.999, 1 - 1e-9])
def test_a_quantile_in_either_tail_matches_its_closed_form(level):
    result, exact = solve(AK_QuantileAlgorithm(output(), level)), 1e8 * np.exp(0.5 * ndtri(level))
    assert result.getHasConverged()
    assert result.getQuantileLevel() == level
    assert result.getQuantileEstimate() == pytest.approx(exact, rel=0.015)
    assert result.getConfidenceInterval(0.999).contains([exact])
    assert result.getCallsNumber() == len(result.getInputSample()) < 40
    assert result.getMetaModel()([1.0, 1.0])[0] == pytest.approx(lognormal([1.0, 1.0]), rel=0.02)


@pytest.mark.slow
def test_the_interval_of_a_quantile_holds_the_surrogates_error():
    def run(budget):
        ot.RandomGenerator.SetSeed(0)
        algorithm = AK_QuantileAlgorithm(kinked, 0.999)
        algorithm.setMaximumCallsNumber(budget)
        return algorithm

    kinked = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["max(a, b)"]), X)
    early, late = solve_with_one_warning(run(13), "budget"), solve(run(500))
    assert all(result.getConfidenceInterval(0.99).contains([ndtri(np.sqrt(0.999))]) for result in (early, late))
    assert early.getConfidenceInterval().getVolume() > 3 * late.getConfidenceInterval().getVolume()


@pytest.mark.slow
def test_an_exceedance_curve_matches_its_closed_form_and_only_bounds_what_is_out_of_reach():
    scores = np.array([3.0, -1.0, 30.0, 1.0, 5.0, 3.0])
    result = solve(exceedance(1e8 * np.exp(0.5 * scores)))
    estimates, (lower, upper), reached = (
        np.array(result.getProbabilityEstimates()),
        ends(result.getProbabilityConfidenceIntervals(0.999)),
        scores < 9,
    )
    assert result.getHasConverged()
    assert result.getCallsNumber() < 45
    assert list(result.getValues()) == list(1e8 * np.exp(0.5 * scores))
    assert estimates[reached] == pytest.approx(ndtr(-scores[reached]), rel=0.08)
    assert ((lower <= ndtr(-scores)) & (ndtr(-scores) <= upper)).all()
    assert lower[2] == 0 < upper[2] < 1e-8
    assert "at most" in str(result)
    assert {"estimate", "upper bound"} <= set(result.draw().getLegends())
    assert result.draw().getLogScale() == ot.GraphImplementation.LOGY


VALUES = np.array([-1.0, 0.5, 2.0, 3.0])
CONDITIONALS = {
    "independent": (ot.Normal(2), norm.sf(3 - VALUES)),
    "normal copula": (ot.Normal([0, 0], R), norm.sf(3 - VALUES, 0.6 * VALUES, 0.8)),
    "student": (
        ot.Student(6.0, [0, 0], [1, 1], R),
        t.sf(3 - VALUES, 7, 0.6 * VALUES, 0.8 * np.sqrt((6 + VALUES**2) / 7)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("law", "exact"), CONDITIONALS.values(), ids=CONDITIONALS)
def test_a_fragility_curve_follows_the_conditional_law_and_keeps_to_its_values(law, exact):
    law.setDescription(["load", "other"])
    function, calls = counted(lambda x: 3 - x[0] - x[1])
    result = solve(AK_CurveAlgorithm(event_of(function, law), VALUES, given="load"))
    assert result.getHasConverged()
    assert list(result.getProbabilityEstimates()) == pytest.approx(exact, rel=0.08)
    assert all(VALUES.min() <= x[0] <= VALUES.max() for x in calls)
    assert len(calls) < 45
    assert pickle.loads(pickle.dumps(result)).getEventInputSample() == result.getEventInputSample()
    assert result.draw().getXTitle() == "load"


@pytest.mark.slow
@pytest.mark.parametrize("copula", [ot.NormalCopula(R), ot.ClaytonCopula(1.5)], ids=["normal", "clayton"])
def test_given_a_discrete_input_the_others_follow_its_whole_step(copula):
    law = ot.JointDistribution([ot.Bernoulli(0.3), ot.Normal()], copula)
    result = solve(AK_CurveAlgorithm(event_of("2 - x1 - x2", law), [0, 1], given=0))
    exact = [
        copula.computeProbability(ot.Interval([low, ndtr(edge)], [high, 1])) / (high - low)
        for low, high, edge in ((0, 0.7, 2), (0.7, 1, 1))
    ]
    assert list(result.getProbabilityEstimates()) == pytest.approx(exact, rel=0.07)


def test_given_a_continuous_input_a_discrete_one_keeps_its_dependence():
    law = ot.JointDistribution([ot.Normal(), ot.Bernoulli(0.3)], copula := ot.ClaytonCopula(1.5))
    result = solve(AK_CurveAlgorithm(event_of("0.5 - x2", law), [-0.5, 0.5], given=0))
    exact = [1 - copula.computeConditionalCDF(0.7, [ndtr(value)]) for value in (-0.5, 0.5)]
    assert list(result.getProbabilityEstimates()) == pytest.approx(exact, rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize(("operator", "shift"), [(ot.Greater(), 0), (ot.GreaterOrEqual(), 1)], ids=repr)
def test_on_a_whole_number_output_ties_go_as_the_operator_says(operator, shift):
    event = event_of("x1 + x2", ot.JointDistribution([ot.Poisson(3), ot.Poisson(2)]), operator, 0.0)
    found = solve(AK_CurveAlgorithm(event, values := np.array([8, 10, 12]))).getProbabilityEstimates()
    assert list(found) == pytest.approx(poisson.sf(values - shift, 5), rel=0.07)
    total = ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())
    assert solve(AK_QuantileAlgorithm(total, 0.999)).getQuantileEstimate() == pytest.approx(poisson.ppf(0.999, 5))


@pytest.mark.slow
def test_a_threshold_or_a_quantile_may_lie_on_a_plateau():
    loss = ot.CompositeRandomVector(counted(lambda x: max(x[0] + x[1] - 2, 0))[0], X)
    curve = solve(AK_CurveAlgorithm(ot.ThresholdEvent(loss, ot.Greater(), 0.0), [0, 1]))
    assert list(curve.getProbabilityEstimates()) == pytest.approx(ndtr(-np.array([2, 3]) / np.sqrt(2)), rel=0.07)
    assert solve(AK_QuantileAlgorithm(loss, 0.8)).getQuantileEstimate() == 0


@pytest.mark.slow
@pytest.mark.parametrize("flag", [np.inf, 1e30])
def test_a_flag_beyond_the_threshold_does_not_bend_the_surrogate(flag):
    def allowing(algorithm):
        algorithm.setInfiniteOutputsAreValid(True)
        algorithm.setMaximumCallsNumber(40)
        return algorithm

    total = ot.CompositeRandomVector(counted(lambda x: flag if x[0] + x[1] > 5 else x[0] + x[1])[0], X)
    exact = np.sqrt(2) * ndtri(0.999)
    result = solve(allowing(otak.AK_SSAlgorithm(ot.ThresholdEvent(total, ot.Greater(), exact))))
    assert result.getProbabilityEstimate() == pytest.approx(1e-3, rel=0.06)
    assert solve(allowing(AK_QuantileAlgorithm(total, 0.999))).getQuantileEstimate() == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_a_quantile_among_flags_has_no_upper_bound():
    total = ot.CompositeRandomVector(counted(lambda x: 1e30 if x[0] + x[1] > 5 else x[0] + x[1])[0], X)
    beyond = AK_QuantileAlgorithm(total, 1 - 1e-6)
    beyond.setMaximumCallsNumber(20)
    beyond.setMaximumCoefficientOfVariation(0.2)
    assert solve_with_one_warning(beyond, "not converged").getConfidenceInterval().getUpperBound()[0] == np.inf


@pytest.mark.slow
def test_both_learn_the_outputs_under_a_formula():
    worst = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], ["max(a, b)"]), ot.CompositeRandomVector(counted(list, 2, 2)[0], X)
    )
    quantile, curve = (
        solve(AK_QuantileAlgorithm(worst, 0.999)),
        solve(AK_CurveAlgorithm(ot.ThresholdEvent(worst, ot.Greater(), 0.0), [2, 3])),
    )
    assert quantile.getQuantileEstimate() == pytest.approx(ndtri(np.sqrt(0.999)), rel=0.005)
    assert list(curve.getProbabilityEstimates()) == pytest.approx(1 - ndtr([2, 3]) ** 2, rel=0.06)
    assert all("formula" in result.getSurrogateDescription()[0] for result in (quantile, curve))


MAKERS = {
    "quantile": lambda y: AK_QuantileAlgorithm(y, 0.99),
    "exceedance": lambda y: AK_CurveAlgorithm(ot.ThresholdEvent(y, ot.Greater(), 0.0), [2e8, 4e8]),
    "fragility": lambda y: AK_CurveAlgorithm(ot.ThresholdEvent(y, ot.Greater(), 3e8), [0.0, 2.0], given=0),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_ask_and_tell_through_a_checkpoint_gives_the_result_of_run_and_a_study_keeps_it(make, tmp_path):
    def opened(y, checkpoint):
        ot.RandomGenerator.SetSeed(0)
        algorithm = make(y)
        algorithm.setBatchSize(2)
        algorithm.setCheckpoint(checkpoint)
        return algorithm

    whole = solve(
        pickle.loads(pickle.dumps(opened(ot.CompositeRandomVector(ot.PythonFunction(2, 1, as_list), X), None)))
    )
    while len(points := (run := opened(otak.ExternalOutput(ot.Normal(2)), tmp_path / "run.xml")).ask()):
        run.tell(points, [lognormal(x) for x in points])
    study, loaded = study_at(tmp_path / "study.xml"), type(whole)()
    study.add("r", run.getResult())
    study.save()
    loaded_study(tmp_path / "study.xml").fillObject("r", loaded)
    assert without_time(loaded) == without_time(whole)
    assert loaded.getInputSample() == whole.getInputSample()
    with pytest.raises(ValueError, match="differs"):
        AK_QuantileAlgorithm(output(), 0.9).setCheckpoint(tmp_path / "run.xml")


def as_list(x):
    return [lognormal(x)]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: AK_QuantileAlgorithm(output(), 1.0), "between 0 and 1"),
        (lambda: AK_QuantileAlgorithm(output(), 1e-20), "past the reach"),
        (lambda: AK_QuantileAlgorithm(event_of("x1"), 0.9), "Expected an output"),
        (lambda: AK_QuantileAlgorithm(X, 0.9), "dimension 2"),
        (lambda: exceedance([]), "from 1 to 200"),
        (lambda: exceedance([1.0, np.nan]), "NaN"),
        (lambda: AK_CurveAlgorithm(event_of("x1"), [1.0], given="pga"), "one of the inputs"),
        (lambda: AK_CurveAlgorithm(event_of("x1"), [1.0], given=2), "one of the inputs"),
        (lambda: AK_CurveAlgorithm(ot.DomainEvent(output(), ot.Interval(1.0, 2.0)), [1.0]), "no one threshold"),
        (lambda: AK_CurveAlgorithm(event_of("x1", ot.ClaytonCopula(2.0)), [1.5], given=0), "cannot take"),
        (lambda: AK_CurveAlgorithm(event_of("x1", ot.Normal([0, 0], R)), [8.0], given=0), "out in its tail"),
        (lambda: AK_CurveAlgorithm(event_of("x1", ot.MinCopula(2)), [0.5], given=0), "no density"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.slow
def test_progress_goes_to_the_log_and_to_a_bar_only_where_it_is_watched(caplog, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with caplog.at_level(logging.INFO, "otak"):
        result = solve(AK_QuantileAlgorithm(output(), 0.9))
    assert len(caplog.records) == len(result.getProbabilityHistory()) + 1
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for shown in (True, False):
        algorithm = otak.AK_SSAlgorithm(event_of("2 - x1"))
        algorithm.setProgressBar(shown)
        algorithm.run()
        assert ("/500 calls" in capsys.readouterr().err) == shown


ATOMS = {
    "whole numbers": (lambda z: np.floor(2 * z + 10), 0.999, 18),
    "whole numbers, lower tail": (lambda z: np.floor(2 * z + 10), 0.01, 3),
    "two decimals": (lambda z: np.round(z / 10, 2), 0.99, 0.33),
    "a cap": (lambda z: min(3.0, z), 0.999, 3),
    "a cap that most inputs reach": (lambda z: min(-1.5, z), 0.99, -1.5),
    "a floor": (lambda z: max(-2.0, z), 1e-4, -2),
    "a ledge amid the outputs": (lambda z: min(z, 2.0) + max(z - 4, 0), 0.98, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize(("printed", "level", "exact"), ATOMS.values(), ids=ATOMS)
def test_a_quantile_on_an_atom_is_that_value(printed, level, exact):
    total = ot.CompositeRandomVector(counted(lambda x: printed(x[0] + x[1]))[0], X)
    result = solve(AK_QuantileAlgorithm(total, level))
    assert result.getHasConverged()
    assert result.getQuantileEstimate() == pytest.approx(exact, rel=1e-12)
    assert np.ravel(ends(result.getConfidenceInterval())) == pytest.approx([exact, exact], rel=1e-12)
    assert result.getCallsNumber() < 100


@pytest.mark.slow
def test_the_greatest_output_so_far_is_not_taken_for_a_cap_without_a_run_as_far_out_as_the_quantile():
    total = ot.CompositeRandomVector(counted(lambda x: min(x[0] + x[1], 2) + max(x[0] + x[1] - 5, 0))[0], X)
    algorithm = AK_QuantileAlgorithm(total, ndtr(4.5))
    algorithm.setInitialDesign(1.3 * np.random.default_rng(0).normal(size=(20, 2)))
    algorithm.setMaximumCallsNumber(40)
    result, exact = solve_quietly(algorithm), 4.5 * np.sqrt(2) - 3
    assert result.getQuantileEstimate() == pytest.approx(exact, abs=0.05 if result.getHasConverged() else 0.5)
    assert result.getConfidenceInterval().contains([exact])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_quantile_that_is_a_close_call_between_two_whole_numbers_has_both_in_its_interval(seed):
    ot.RandomGenerator.SetSeed(seed)
    inputs = ot.RandomVector(ot.JointDistribution([ot.Binomial(10, 0.1)] * 2))
    total = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], ["a + b"]), inputs)
    result = solve(AK_QuantileAlgorithm(total, 0.9976))  # P[total > 6] is 0.002386
    assert result.getQuantileEstimate() in (6, 7)
    assert np.ravel(ends(result.getConfidenceInterval())).tolist() == [6, 7]
