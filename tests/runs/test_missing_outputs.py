"""A run that lacks some outputs is undecided if they could decide, and is else judged by the rest."""

import numpy as np
import openturns as ot
import pytest
from numpy import inf, nan

from otak.reliability.events.system import Component, System
from otak.runs import missing_outputs
from otak.runs.formula import Reading

NO_INPUTS = np.empty((1, 0))


def reading(formula):
    return Reading((0, 1, 2), post=ot.SymbolicFunction(["a", "b", "c"], [formula]))


@pytest.mark.parametrize(
    ("formula", "outputs", "value"),
    [
        ("a + b", [1, 2, nan], 3),
        ("a + b", [1, 2, inf], 3),
        ("a > 0 ? b : c", [1, 2, nan], 2),
        ("a > 0 ? b : c", [-1, 2, nan], nan),
        ("max(a, b, c)", [1, 2, nan], nan),
        ("min(abs(a - 44), abs(b - 39))", [nan, 38, 0], nan),
        ("min(abs(a - 4.4e-7), abs(b - 3.9e-7))", [nan, 3.8e-7, 0], nan),
        ("max(a - b, c)", [nan, nan, 1], nan),
        ("max(min(a, b), c)", [nan, nan, 1], nan),
    ],
)
def test_a_run_has_a_value_only_if_no_missing_output_changes_it(formula, outputs, value):
    found = reading(formula).observed(np.array([outputs], float), NO_INPUTS)
    assert found[0] == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("margin", "outputs", "plausible", "state"),
    [
        ("4 - max(a, b, c)", [5, 0, nan], (nan, nan), -1),
        ("4 - max(a, b, c)", [5, 0, nan], (6, 7), -1),
        ("4 - max(a, b, c)", [3, 0, nan], (nan, nan), nan),
        ("4 - max(a, b, c)", [3, 0, nan], (-11, -9), 1),
        ("4 - max(a, b, c)", [3, 0, nan], (2, 5), nan),
        ("4 - max(a, b, c)", [3, 0, nan], (6, 7), nan),
        ("4 - min(a, b, c)", [3, 9, nan], (nan, nan), 1),
        ("a - c", [9, 0, nan], (1, 2), nan),
        ("min(abs(c - 44), a) - 1e-4", [4, 0, nan], (nan, nan), nan),
        ("min(abs(c - 44), a) - 1", [4, 0, nan], (30, 60), nan),
        ("min(abs(c - 44), a) - 1", [4, 0, nan], (50, 60), 1),
        ("4 - max(a, b, c)", [nan, nan, nan], (0, 1), nan),
    ],
)
def test_the_state_is_that_of_the_rest_or_undecided(margin, outputs, plausible, state):
    ends = tuple(np.full((1, 3), end, float) for end in plausible)
    found = missing_outputs.states(reading(margin).predicted, np.array([outputs], float), NO_INPUTS, ends)
    assert found[0] == pytest.approx(state, nan_ok=True)


@pytest.mark.parametrize(("logic", "states"), [("union", [-1, nan, -1, nan]), ("intersection", [nan, 1, 1, nan])])
def test_a_system_follows_the_same_rule(logic, states):
    system = System((Component(0, "Less", 0.0), Component(1, "Less", 0.0)), (logic, (0, 1)), ("a", "b"))
    assert system.states(np.array([[-1, nan], [1, nan], [-1, 1], [nan, nan]])) == pytest.approx(states, nan_ok=True)
