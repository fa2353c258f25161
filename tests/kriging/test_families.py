"""Which family wins on a fixed design, what the model then predicts, and that its native twin does the same."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest

from otak.kriging import censoring, selection
from otak.kriging.families import modes
from otak.kriging.families.family import FitInputs
from otak.kriging.kernels import KERNELS
from otak.kriging.models import Clipped, Comparison, Constant, Gate, TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.recipe import Recipe
from otak.kriging.trends import PolynomialTrend

X, NEW = 1.5 * np.random.default_rng(0).normal(size=(50, 3)), np.random.default_rng(1).normal(size=(300, 3))
NOISE = np.random.default_rng(2).normal(size=50)


def values(g, size=50):
    return Observations.of_values({PHYSICAL: X[:size]}, g(*X[:size].T), 0.0)


def chosen(data, previous=None, may_be_irregular=True):
    return selection.update(FitInputs(Recipe().prepare(data), may_be_irregular=may_be_irregular), previous)


def full_model(data):
    return censoring.complete(chosen(data).best, data, True, {}).nested


def assert_native_twin(model):
    native = np.ravel(model.to_openturns(ot.IdentityFunction(3))(NEW))
    assert native == pytest.approx(model.outputs({PHYSICAL: NEW}), rel=1e-4, abs=1e-4)


def kink(a, b, c):
    return np.minimum(3 - a, 3 - b + c)


def jump(a, b, c):
    return 3 - a + 0.1 * c**2 - (b + c > 0.5)


WINNERS = {
    "smooth": lambda a, b, c: 3 - a + np.sin(b) + 0.2 * c**2,
    "rotated": lambda a, b, c: 1 + np.sin(a + b - c),
    "modes": kink,
    "branches": jump,
}


@pytest.mark.parametrize("family", WINNERS)
def test_the_family_that_made_the_outputs_wins_and_predicts_them(family):
    choice = chosen(values(WINNERS[family]))
    assert choice.winner == family
    assert np.quantile(np.abs(choice.best.outputs({PHYSICAL: NEW}) - WINNERS[family](*NEW.T)), 0.9) < 0.03
    assert not choice.best.noise_variance
    assert_native_twin(choice.best)


def test_the_runs_tell_which_branch_they_are_on():
    assert len(set(chosen(values(jump)).best.labels ^ (X[:, 1] + X[:, 2] > 0.5))) == 1


def test_a_wavy_output_gets_no_branches():
    assert chosen(values(lambda a, b, c: 3 - a + np.sin(2 * b) * c)).winner != "branches"


def test_modes_are_not_sought_where_the_output_may_not_be_irregular_or_the_runs_are_few():
    assert set(chosen(values(kink), may_be_irregular=False).fits) == {"smooth", "rotated"}
    assert set(chosen(values(kink, 17)).fits) == {"smooth"}


def test_noise_is_measured_and_can_make_a_run_fail():
    model = full_model(Observations.of_values({PHYSICAL: X[:, :2]}, 3 - X[:, 0] + X[:, 1] + 0.2 * NOISE, 0.0))
    assert np.sqrt(model.output_noise_variance) == pytest.approx(0.2, rel=0.25)


def test_the_winner_is_only_refitted_until_the_design_has_grown_by_a_seventh():
    first = chosen(values(kink, 40))
    soon, later = chosen(values(kink, 41), first), chosen(values(kink, 47), first)
    assert (soon.chosen_at, len(soon.best.process.y), later.chosen_at) == (40, 41, 47)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_planes_are_recovered_from_their_least_or_greatest(side):
    rng = np.random.default_rng(1)
    planes, points = np.linalg.qr(rng.normal(size=(5, 4)))[0].T * [[1], [1.3], [0.8], [1]], rng.normal(size=(390, 5))
    y = side * (points @ planes.T).min(axis=1)
    process = modes.Modes().fit(FitInputs(Observations.of_values({PHYSICAL: points[:90]}, y[:90])), None).process
    assert (process.side, len(process.modes)) == (side, 4)
    assert np.std(process.mean(points[90:]) - y[90:]) < 0.02 * y.std()


def test_sides_alone_give_a_classifier():
    data = values(lambda a, b, c: np.sign(0.5 - a + b))
    choice = chosen(data.as_sides(data.y > 0))
    assert set(choice.fits) == {"classifier"}
    assert np.mean(np.sign(choice.best.outputs({PHYSICAL: NEW})) == np.sign(0.5 - NEW[:, 0] + NEW[:, 1])) > 0.93
    assert_native_twin(choice.best)


def test_a_value_that_the_fit_bears_out_is_a_cap_and_one_that_it_rules_out_is_a_code():
    def g(a, b, c):
        return np.where(b > 1.5, -999, np.minimum(1 - a + 0.1 * c**2, 2))

    data = values(g)
    data = data.with_intervals(data.y == 2, 2, np.inf, True).with_intervals(data.y == -999, -np.inf, -999, True)
    model = full_model(data)
    assert (type(model), type(model.off), model.on.value, model.off.high) == (Gate, Clipped, -999, 2)
    assert np.mean(np.abs(model.outputs({PHYSICAL: NEW}) - g(*NEW.T)) < 0.02) > 0.93
    assert_native_twin(model)


def test_cells_pin_the_response_better_than_noisy_values_do():
    points = np.linspace(-2, 2, 41)[:, None] ** 3
    printed = np.round(points[:, 0] + 0.2)
    data = Observations.of_values({PHYSICAL: points}, printed, 0.0)
    data = data.with_intervals(np.ones(41, dtype=bool), printed - 0.5, printed + 0.5)
    trend = PolynomialTrend("linear").suited_to(points)
    process = Process(KERNELS["matern52"], trend, points, printed, np.array([20.0]), 1.0, np.full(41, 1 / 12))
    as_noise = TransformedProcess(process)
    as_cells = censoring.complete(as_noise, data, True, {}).nested
    assert not as_cells.noise_is_output
    near = {PHYSICAL: np.linspace(-0.7, 0.3, 5)[:, None]}
    assert as_cells.outputs(near) == pytest.approx(near[PHYSICAL][:, 0] + 0.2, abs=0.08)
    assert as_cells.noise_variance < as_noise.noise_variance / 3


class Given(Constant):
    """A leaf whose margins are its ``value``."""

    def margin(self, comparison, of_leaf):
        return comparison.sign * self.value


def test_a_gate_only_leaves_doubt_where_its_branches_disagree():
    off, on, switch = np.array([[-5, -4, 0.1], [5, 4, -0.1], [5, -4, 0.1], [5, -4, -3], [-5, 4, -3]]).T
    gate = Gate(Given(switch), Given(off), Given(on))
    assert gate.margin(Comparison(0.0, 1.0), None) == pytest.approx([-4, 4, -0.1, 3, -3])
    assert gate.margin(Comparison(0.0, -1.0), None) == pytest.approx([4, -4, 0.1, -3, 3])
    assert replace(gate, on=Constant(-999)).margin(Comparison(0.0, 1.0), None) == pytest.approx([-5, 0.1, -0.1, 3, -5])
