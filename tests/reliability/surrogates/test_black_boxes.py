"""Models like real simulators, with nothing set by the user."""

import numpy as np
import openturns as ot
import pytest
from problems import load
from scipy.special import ndtr
from simulators import MODELS
from simulators.model import scatter
from support import (
    assert_covers,
    assert_right,
    counted,
    event_of,
    interval,
    solve,
    solve_quietly,
    solve_with_one_warning,
)

from otak import AK_SSAlgorithm

pytestmark = pytest.mark.slow


def found(result):
    return "; ".join(result.getDiagnosis())


def assert_metamodel_is_the_surrogate(result):
    """Inputs that fail on the surrogate fail on its native twin."""
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) < 0) > 0.995


@pytest.mark.parametrize(("problem", "most"), [(load("irregular")["weakest-link"], 80), (MODELS["layered-slope"], 120)])
def test_hidden_modes_are_found_and_named(problem, most):
    result = solve(algorithm := AK_SSAlgorithm(problem.event()))
    assert_right(result, problem.pf)
    assert result.getCallsNumber() <= most
    assert algorithm.getKrigingModel().getInputSample() == result.getInputSample()
    modes, advice = result.getDiagnosis()
    assert modes in ("about 3 hidden modes", "about 4 hidden modes")  # of 3; a curved one may count twice
    assert "separate output" in advice
    assert_metamodel_is_the_surrogate(result)


def test_a_ridge_across_the_inputs_is_learnt_on_turned_axes():
    result = solve(AK_SSAlgorithm(MODELS["two-oscillators"].event()))
    assert_right(result, MODELS["two-oscillators"].pf)
    assert "rotated" in result.getSurrogateDescription()[0]
    assert_metamodel_is_the_surrogate(result)


def test_noise_is_measured_and_counts_in_the_probability():
    function, _ = counted(lambda x: 2.5 - x[0] + 0.2 * scatter(x[None], 1.0))
    algorithm = AK_SSAlgorithm(event_of(function))
    algorithm.setMaximumCallsNumber(120)  # noise averages out slowly
    result = solve_quietly(algorithm)
    with_noise = np.mean(ndtr(-2.5 + 0.2 * np.sqrt(3) * np.linspace(-1, 1, 1001)))
    assert with_noise > 1.14 * ndtr(-2.5)
    assert result.getProbabilityEstimate() == pytest.approx(with_noise, rel=0.1)
    assert float(result.getDiagnosis()[0].rpartition(" ")[2]) == pytest.approx(0.2, rel=0.25)


@pytest.mark.parametrize(("operator", "edge"), [(ot.Greater(), 2.55), (ot.GreaterOrEqual(), 2.45)], ids=repr)
def test_rounding_is_found_and_the_probability_is_that_of_the_printed_output(operator, edge):
    result = solve(AK_SSAlgorithm(event_of("rint(10 * (0.8*x1 + 0.6*x2)) / 10", operator=operator, threshold=2.5)))
    assert_right(result, ndtr(-edge), 0.08)
    assert "steps of 0.1" in found(result)


@pytest.mark.parametrize("name", ["straight-verdict", "curved-verdict", "snap-through"])
def test_verdicts_and_jumps_converge(name):
    result = solve(AK_SSAlgorithm(MODELS[name].event()))
    assert_right(result, MODELS[name].pf)
    assert result.getCallsNumber() < (60 if name == "straight-verdict" else 150)
    assert "jump" in found(result)
    assert_metamodel_is_the_surrogate(result)


def test_a_second_mode_beside_the_first_is_found_from_verdicts_alone():
    ot.RandomGenerator.SetSeed(1)
    assert_right(solve(AK_SSAlgorithm(MODELS["slides-or-tips"].event())), MODELS["slides-or-tips"].pf)


def test_a_law_that_is_exact_until_a_member_yields_is_tested_along_the_limit_state():
    model = MODELS["pushed-frame"]
    algorithm = AK_SSAlgorithm(model.event(show_outputs=True))
    algorithm.setMaximumCallsNumber(90)
    result = solve_quietly(algorithm)
    if result.getHasConverged():  # on its elastic part alone, it would converge 60 % low
        assert_right(result, model.pf)
    assert_covers(result, model.pf, within=20)
    assert " modes" in result.getSurrogateDescription()[0]
    assert_metamodel_is_the_surrogate(result)


def test_the_search_widens_until_it_meets_a_failure_that_no_slope_leads_to():
    algorithm = AK_SSAlgorithm(event_of("(abs(x1 + x2 + x3 - x4) > 6.4) ? -1 : 1 + 0.01*x5^2", ot.Normal(6)))
    algorithm.setInitialDesign(0.5 * np.random.default_rng(0).normal(size=(12, 6)))
    algorithm.setMaximumCallsNumber(30)
    assert np.min(solve_with_one_warning(algorithm, "budget").getOutputSample()) < 0


def test_an_output_that_never_changes_gets_the_whole_search():
    result = solve_with_one_warning(AK_SSAlgorithm(event_of("0*x1 + 1")), "no failure")
    assert result.getCallsNumber() == 12 + 40 + 2 * 2
    assert solve_with_one_warning(AK_SSAlgorithm(event_of("100 + x1")), "no failure").getCallsNumber() == 12 + 16


def test_a_run_that_is_cut_short_has_an_interval_worth_reading():
    model = MODELS["truss-worst-member"]
    algorithm = AK_SSAlgorithm(model.event())
    algorithm.setMaximumCallsNumber(100)
    result = solve_with_one_warning(algorithm, "budget")
    assert_covers(result, model.pf, 0.95)
    assert interval(result)[1] < 3 * interval(result)[0]
    assert found(result) in " ".join(str(result).split())
    _, _, lower, upper = np.array(result.getProbabilityHistory()).T
    assert np.median((upper / lower)[-5:]) < np.median((upper / np.maximum(lower, 1e-12))[:10])
