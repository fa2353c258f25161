"""What each kind of output is read as, on a fixed design."""

import numpy as np
import openturns as ot
import pytest
from analytic import ledger_of, normal_space
from hypothesis import given
from hypothesis import strategies as st

from otak.inputs.space import InputSpace
from otak.reliability import observations
from otak.reliability.events.system import Component
from otak.reliability.observations.rounding import Grid, grid_of

X = 1.5 * np.random.default_rng(0).normal(size=(40, 2))
RESPONSE = 1 - X[:, 0] + 0.3 * X[:, 1] ** 2
OPERATORS = ("Less", "LessOrEqual", "Greater", "GreaterOrEqual")


def read(y, operator="Less", threshold=0.0, others=(), points=X, space=None):
    component = Component(0, operator, threshold, others)
    return observations.read(space or normal_space(), component, ledger_of(points, y))


def intervals(data, rows):
    return set(zip(data.low[rows].tolist(), data.high[rows].tolist(), strict=True))


def test_plain_values_stay_as_they_are_and_failed_runs_tell_nothing():
    data = read(np.where(np.arange(40) < 3, np.nan, RESPONSE))
    assert np.array_equal([data.y, data.low, data.high], [RESPONSE[3:]] * 3)
    assert not data.held_out.any()


@given(st.sampled_from([0.1, 0.25, 1 / 3]), st.sampled_from(OPERATORS), st.sampled_from([0.0, 0.07, 1.0]))
def test_a_rounded_output_tells_its_cell_and_keeps_its_side(quantum, operator, threshold):
    printed = quantum * np.round(RESPONSE / quantum)
    data, component = read(printed, operator, threshold), Component(0, operator, threshold)
    response = RESPONSE + (data.y - printed)
    assert ((data.low <= response) & (response <= data.high)).all()
    assert data.widths == pytest.approx(np.full(40, quantum))
    assert np.array_equal(response > threshold, component.is_above(printed))


def test_significant_digits_have_longer_cells_past_a_power_of_ten():
    values = np.array([0.95, 0.998, 0.999, 1.0, 1.01])
    low, high = Grid(values, 1e-3).cells(values)
    assert low == pytest.approx([0.9495, 0.9975, 0.9985, 0.9995, 1.005])
    assert high == pytest.approx([0.9505, 0.9985, 0.9995, 1.005, 1.015])


@pytest.mark.parametrize(("operator", "edge"), list(zip(OPERATORS, (0.25, 0.35, 0.35, 0.25), strict=True)))
def test_the_operator_says_which_edge_counts_even_before_the_threshold_was_printed(operator, edge):
    grid = grid_of(0.1 * np.array([-4, -2, -1, 0, 5, 6, 9]), 0.3)
    assert grid.edge(Component(0, operator, 0.3)) == pytest.approx(edge)


def test_a_linear_model_of_rounded_inputs_is_not_rounded_itself():
    points = np.round(X, 1)
    assert not read(1.03 - points @ [1, 2], points=points).are_rounded


def test_a_cap_and_a_floor_are_bounds():
    data = read(np.clip(RESPONSE, -0.5, 2.5))
    assert np.array_equal(data.held_out, (RESPONSE < -0.5) | (RESPONSE > 2.5))
    assert intervals(data, data.held_out) == {(-np.inf, -0.5), (2.5, np.inf)}


@pytest.mark.parametrize(("operator", "interval"), [("Less", (-np.inf, np.inf)), ("LessOrEqual", (-np.inf, 0.0))])
def test_a_floor_that_keeps_the_output_from_the_threshold_is_a_code(operator, interval):
    assert intervals(read(np.maximum(RESPONSE, 0), operator), RESPONSE < 0) == {interval}


def test_a_floor_is_a_code_too_if_another_threshold_of_a_curve_lies_beyond_it():
    assert intervals(read(np.maximum(RESPONSE, -0.5), others=(-1, 0)), RESPONSE < -0.5) == {(-np.inf, np.inf)}


@pytest.mark.parametrize("flag", [-1e30, 1e30, -1e300])
def test_a_huge_flag_tells_nothing_of_the_response(flag):
    data = read(np.where(X[:, 1] > 1.5, flag * (1 + X[:, 0] ** 2 / 100), RESPONSE))
    assert np.array_equal(data.held_out, X[:, 1] > 1.5)
    assert intervals(data, data.held_out) == {(-np.inf, np.inf)}
    assert len(set(data.y[data.held_out])) == 1


def test_flags_that_leave_too_few_runs_are_clipped():
    data = read([2.0, -1e300, -1e300, -1e300], points=X[:4])
    assert data.y.tolist() == [2, -2, -2, -2]


def test_a_code_that_has_come_once_only_lies_beyond_the_others():
    data = read(np.append(RESPONSE[:-1], -999))
    assert intervals(data, data.held_out) == {(-np.inf, RESPONSE[:-1].min())}


def test_an_output_that_repeats_at_nearly_one_point_is_no_plateau():
    points = np.vstack([X, X[RESPONSE.argmax()] + 1e-3])
    assert not read(np.append(RESPONSE, RESPONSE.max()), points=points).held_out.any()


@pytest.mark.parametrize(
    "y",
    [np.sign(RESPONSE), RESPONSE + 5 * np.sign(RESPONSE), np.where(np.abs(RESPONSE) < 0.7, 1e-3, RESPONSE)],
    ids=["pass or fail", "a jump at the threshold", "a stall"],
)
def test_where_the_size_of_an_output_misleads_only_its_side_is_read(y):
    data = read(y)
    assert data.are_sides
    assert intervals(data, y > 0) == {(0.0, np.inf)}
    assert intervals(data, y < 0) == {(-np.inf, 0.0)}


@pytest.mark.parametrize(("operator", "moved"), list(zip(OPERATORS, (0.5, -0.5, -0.5, 0.5), strict=True)))
def test_a_tie_of_discrete_inputs_goes_to_the_side_that_the_operator_gives_it(operator, moved):
    points, space = np.array([[0, 0], [1, 1], [3, 0], [2, 2]]), InputSpace(ot.JointDistribution([ot.Poisson()] * 2))
    assert read(3.0 - points.sum(axis=1), operator, points=points, space=space).y.tolist() == [3, 1, moved, -1]


def test_responses_are_printed_as_the_nearest_atom():
    def printed(y, responses):
        found = observations.nearest_atoms(normal_space(), Component(0, "Less", 1.0), ledger_of(X, y), responses)
        return [part.tolist() for part in found]

    assert printed(np.round(2 * RESPONSE), np.array([0.7, 1.4, 1.6])) == [[1, 1, 2], [True] * 3]
    assert printed(np.minimum(RESPONSE, 2), np.array([1.5, 2 - 1e-9])) == [[1.5, 2], [False, True]]


def test_a_code_that_comes_twice_among_rounded_outputs_is_held_out():
    printed = np.where(np.arange(40) < 2, -999, np.round(RESPONSE, 2))
    data = read(printed)
    assert data.held_out.tolist() == (printed == -999).tolist()
    assert (data.high[:2] < 0).all()


def test_an_outlier_lies_beyond_the_other_outputs_wherever_the_other_thresholds_are():
    data = read(np.where(np.arange(40) == 0, 500, RESPONSE), others=(0.0, 1000.0))
    assert intervals(data, data.held_out) == {(RESPONSE[1:].max(), np.inf)}
