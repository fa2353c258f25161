"""Outputs that come in steps, stall at the threshold, or turn into a flag: a smooth fit to them misleads."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import assert_right, counted, event_of, solve

from otak import AK_SSAlgorithm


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
    assert "jump" in result.getDiagnosis()[0]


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
