"""Outputs that come in steps, stall at the threshold, or turn into a flag: a smooth fit to them misleads."""

import numpy as np
import openturns as ot
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm
from simulators.model import scatter
from support import assert_right, counted, event_of, solve, solve_quietly, solve_with_one_warning

from otak import AK_CurveAlgorithm, AK_QuantileAlgorithm, AK_SSAlgorithm, Kriging
from otak.reliability.results.result import content_of

pytestmark = pytest.mark.slow

PARABOLA_AT_3 = quad(lambda t: norm.pdf(t) * ndtr(-3 - 0.1 * t * t), -8, 8)[0]


def load(x):
    return 0.6 * x[0] + 0.8 * x[1]


def three_digits(value):
    return float(f"{value:.3g}")


def result_of(g):
    return solve(AK_SSAlgorithm(event_of(counted(g)[0])))


# Each has the load at which it starts to fail.
MARGINS = {
    "digits at a power of ten": (lambda z: 1 - three_digits(0.85 + 0.05 * z), 3.1),
    "a last bit past the threshold": (lambda z: 2.9 - 0.1 * round(10 * z), 2.85),
    "stalls just short": (lambda z: max(3 - z, 1e-3) if z < 3.15 else 3 - z, 3.15),
    "stalls on it, then goes on": (lambda z: max(3 - z, 0) + min(3.4 - z, 0), 3.4),
    "snaps to it": (lambda z: 3 - z if z < 2.9 else min(-1e-3, 3 - z), 2.9),
}


@pytest.mark.parametrize("name", MARGINS)
def test_the_limit_state_is_where_the_sign_changes(name):
    margin, edge = MARGINS[name]
    assert_right(result_of(lambda x: margin(load(x))), ndtr(-edge))


def test_a_code_for_collapse_beyond_the_limit_state_costs_little():
    result = result_of(lambda x: 3 - load(x) if load(x) < 3.1 else -999)
    assert_right(result, ndtr(-3))
    assert result.getCallsNumber() < 40


@pytest.mark.parametrize("code", [-1, -999, -1e30])
def test_a_mode_that_only_shows_as_a_code_is_counted(code):
    result = result_of(lambda x: code if x[1] > 2.7 else 2.7 - x[0])
    assert_right(result, 1 - ndtr(2.7) ** 2)
    assert result.getCallsNumber() < 70
    assert f"a jump to the value {code:g}" in result.getDiagnosis()
    assert np.ravel(result.getMetaModel()([[0, 3], [2, 0]])) == pytest.approx([code, 0.7], rel=1e-2)


def test_a_code_that_has_come_only_once_does_not_drown_the_other_outputs():
    algorithm = AK_SSAlgorithm(event_of("if(x2 > 2.7, -999, 2.7 - x1)"))
    algorithm.setInitialDesign([*np.random.default_rng(0).normal(size=(10, 2)), [3, 0], [-1, 4]])
    algorithm.setMaximumCallsNumber(12)
    model = solve_with_one_warning(algorithm, "a jump to the value -999").getMetaModel()
    assert np.ravel(model([[2.7, 0], [1, -2]])) == pytest.approx([0, 1.7], abs=1e-3)


def test_where_two_codes_could_come_the_metamodel_and_the_estimate_agree():
    algorithm = AK_SSAlgorithm(event_of("if(x2 > 1, 999, if(x1 < -2.5, -999, 2.5 - x1))"))
    result = solve(algorithm)
    assert_right(result, 2 * ndtr(-2.5) * ndtr(1), 0.15)
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) < 0) > 0.995
    assert np.ravel(result.getMetaModel()([[-3, 0], [3, 2], [2, 0]])) == pytest.approx([-999, 999, 0.5], rel=1e-2)


@pytest.mark.parametrize("caps", [(-0.2, np.inf), (-np.inf, 0.8), (-0.2, 2.0)])
def test_a_cap_is_no_kink_to_learn(caps):
    function = counted(lambda x: np.clip(3 - x[:4].sum() / 2 + 0.05 * (x[0] - x[1]) ** 2, *caps), 4)[0]
    result = solve(AK_SSAlgorithm(event_of(function, ot.Normal(4))))
    assert_right(result, PARABOLA_AT_3)
    assert result.getCallsNumber() < 55
    assert np.ravel(result.getMetaModel()([[2.0] * 4, [0.0] * 4])) == pytest.approx(np.clip([-1, 3], *caps), abs=0.3)


def test_a_threshold_beyond_a_cap_is_never_reached():
    result = solve_with_one_warning(AK_SSAlgorithm(event_of("max(0.5, 2 - x1)")), "no failure")
    assert result.getProbabilityEstimate() < 1e-4
    curve = solve(AK_CurveAlgorithm(event_of("max(0.5, 2 - x1)"), [0.0, 1.0]))
    assert list(curve.getProbabilityEstimates()) == pytest.approx([0, ndtr(-1)], rel=0.1, abs=1e-5)


def test_coarse_rounding_is_read_as_intervals():
    function = counted(lambda x: np.round(4 * (3 - x[:4].sum() / 2 + 0.05 * (x[0] - x[1]) ** 2) - 0.5) + 0.5, 4)[0]
    result = solve(AK_SSAlgorithm(event_of(function, ot.Normal(4))))
    assert_right(result, PARABOLA_AT_3)
    assert result.getCallsNumber() < 90  # taken as noise, it needs over 150
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) < 0) > 0.995


def test_noise_that_the_user_declares_is_not_read_as_rounding():
    algorithm = AK_SSAlgorithm(event_of("rint(5 * (2.2 - x1)) + 0.5"))
    algorithm.setSurrogate(Kriging(noise=4.0))
    algorithm.setMaximumCallsNumber(20)
    assert content_of(solve_with_one_warning(algorithm, "budget")).surrogate.models[
        0
    ].full.response.noise_variance == pytest.approx(4)


@pytest.mark.parametrize("code", [2, 9999])
def test_a_code_for_safety_takes_its_part_out_of_the_failure_domain(code):
    assert_right(result_of(lambda x: code if x[1] > 0.8 else 2.7 - x[0]), ndtr(-2.7) * ndtr(0.8))


def test_a_code_in_one_component_of_a_system_overrules_that_one_alone():
    inputs = ot.RandomVector(ot.Normal(2))
    events = [
        ot.ThresholdEvent(ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], [g]), inputs), ot.Less(), 0.0)
        for g in ("1 + b", "if(a > 1.5, -999, 1.5 + a)")
    ]
    assert_right(solve(AK_SSAlgorithm(ot.IntersectionEvent(events))), ndtr(-1) * 2 * ndtr(-1.5))


def test_a_code_counts_in_curves_and_quantiles():
    def probability(threshold):
        return 1 - ndtr(2.7) * ndtr(2.7 - threshold)

    event = event_of(counted(lambda x: -1e30 if x[1] > 2.7 else 2.7 - x[0])[0])
    curve = solve(AK_CurveAlgorithm(event, [-0.5, 0.5]))
    assert list(curve.getProbabilityEstimates()) == pytest.approx(probability(np.array([-0.5, 0.5])), rel=0.1)
    quantile = solve(AK_QuantileAlgorithm(ot.CompositeRandomVector(event.getFunction(), event.getAntecedent()), 0.01))
    assert probability(quantile.getQuantileEstimate()) == pytest.approx(0.01, rel=0.15)


def test_a_quantile_of_a_life_that_is_mostly_a_flag_for_run_out():
    life = counted(lambda x: np.exp(-load(x)) if load(x) > 0.7 else 1e30)[0]
    result = solve(AK_QuantileAlgorithm(ot.CompositeRandomVector(life, ot.RandomVector(ot.Normal(2))), ndtr(-3)))
    assert result.getQuantileEstimate() == pytest.approx(np.exp(-3), rel=0.03)


def test_an_output_that_is_flat_but_for_its_far_tail_is_learnt_there():
    event = event_of(counted(lambda x: min(4.5 - load(x), 0.4), 3)[0], ot.Normal(3))
    assert_right(result := solve(AK_SSAlgorithm(event)), ndtr(-4.5))
    assert result.getCallsNumber() < 80


def test_noise_in_a_verdict_is_seldom_taken_for_a_sharp_boundary():
    exact, noticed, held = np.mean(ndtr(-2.5 + 0.2 * np.sqrt(3) * np.linspace(-1, 1, 1001))), 0, 0
    for seed in range(4):
        ot.RandomGenerator.SetSeed(seed)
        verdict = counted(lambda x: np.sign(2.5 - load(x) + 0.2 * scatter(x[None], 1.0)))[0]
        algorithm = AK_SSAlgorithm(event_of(verdict))
        algorithm.setMaximumCallsNumber(70)
        result = solve_quietly(algorithm)
        if "noise" in str(result.getDiagnosis()):
            noticed += 1
            held += result.getProbabilityConfidenceInterval().contains([exact])
            assert result.getProbabilityEstimate() == pytest.approx(exact, rel=0.5)
        else:  # by chance, no two runs contradicted each other
            assert_right(result, exact)
    assert noticed >= held >= 3


def test_rounding_counts_as_noise_from_the_start():
    algorithm = AK_SSAlgorithm(event_of("rint(5 * (2.2 - abs(x1 + x2 - x3 + x4) / 2)) + 0.5", ot.Normal(4)))
    algorithm.setMaximumCallsNumber(16)
    assert content_of(solve_with_one_warning(algorithm, "rounded")).surrogate.models[0].full.response.noise_variance > 0


def under_a_formula(formula, printed):
    simulator = counted(lambda x: printed(np.array([0.85 + 0.05 * load(x), 0.5 + 0.05 * x[0]])), outputs=2)[0]
    return solve(AK_SSAlgorithm(event_of(ot.ComposedFunction(ot.SymbolicFunction(["a", "b"], [formula]), simulator))))


@pytest.mark.parametrize(
    ("printed", "edge"),
    [(lambda y: np.round(y, 2), 3.1), (lambda y: np.where(y < 1, y, np.maximum(1, y - 0.015)), 3.3)],
    ids=["rounded", "stalled"],
)
def test_outputs_with_a_step_at_the_threshold_are_learnt_as_a_black_box(printed, edge):
    result = under_a_formula("1 - max(a, b)", printed)
    assert_right(result, ndtr(-edge))
    assert "formula" not in result.getSurrogateDescription()[0]


@pytest.mark.parametrize(("formula", "digits"), [("1 - max(a, b)", 5), ("max(a, b) > 1 ? -1 : 1", 15)])
def test_fine_rounding_and_a_step_in_the_formula_leave_the_outputs_in_use(formula, digits):
    result = under_a_formula(formula, lambda y: np.round(y, digits))
    assert_right(result, ndtr(-3))
    assert "formula" in result.getSurrogateDescription()[0]


def test_finite_differences_along_an_inert_input_are_no_stall():
    algorithm = AK_SSAlgorithm(event_of("3 - x1"))
    algorithm.setInitialDesign(
        [*(2 * np.random.default_rng(0).normal(size=(12, 2))), [3.001, 0], [3.001, 1e-3], [4, 1]]
    )
    result = solve(algorithm)
    assert_right(result, ndtr(-3))
    assert "classifier" not in result.getSurrogateDescription()[0]
