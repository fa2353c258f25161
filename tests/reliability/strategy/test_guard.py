"""Each probe of the guard alone, on fixed runs and a surrogate that is sure of itself."""

from collections import Counter
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from analytic import SYSTEM, Analytic, ledger_of, normal_space, situation
from scipy.special import ndtr

from otak import Kriging
from otak.inputs.space import InputSpace
from otak.learning.analysis import Analysis
from otak.learning.settings import Settings
from otak.reliability.strategy import guard, iteration
from otak.reliability.strategy.classical_rule import ClassicalRule
from otak.reliability.strategy.guard import bracket, interior, missed_modes, outliers, regions
from otak.reliability.surrogates.component_training import train_components
from otak.reliability.surrogates.components import ComponentSurrogate

ORIGIN = [[0.0, 0.0]]


def plane(X):
    return 3 - X[:, 0]


def sure_of_a_plane(X, dimension=2, **options):
    return situation(Analytic(normal_space(dimension), plane), X, **options)


def until_content(probe, X, dimension=2):
    """Return the points that a probe asks for, one after the other, of a model that is as predicted."""
    X, known = np.array(X), len(X)
    while len(u := probe(sure_of_a_plane(X, dimension))):
        X = np.vstack([X, u])
        assert len(X) < known + 30
    return X[known:]


def test_the_cover_takes_the_heaviest_regions_first_and_stops_when_a_run_is_not_worth_it():
    touches = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    weights = np.array([0.3, 0.4, 0.2, 0.05])
    assert regions.best_cover(touches, weights, 0.1, 4) == [0, 1]
    assert regions.best_cover(touches, weights, 0.01, 4) == [0, 1, 3]
    assert regions.best_cover(touches, weights, 0.1, 1) == [0]
    assert regions.best_cover(touches[:0], weights, 0.1, 1) == []


def test_a_region_is_settled_by_one_run_or_by_two_crashes():
    touches = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 1, 0]], dtype=bool)
    assert regions.are_settled(touches, np.array([False, True, True])).tolist() == [True, False, True, False]


def test_the_bracket_asks_for_one_run_on_each_side_within_a_tenth_of_the_probability():
    failing, safe = until_content(bracket.probe, ORIGIN)
    assert 0.9 < ndtr(-failing[0]) / ndtr(-3) < 1 < ndtr(-safe[0]) / ndtr(-3) < 1.1


def test_runs_far_from_the_limit_state_are_no_bracket():
    assert len(until_content(bracket.probe, [[2.8, 0], [3.2, 0]])) == 2
    assert len(until_content(bracket.probe, [[2.99, 0], [3.2, 0]])) == 1
    assert len(until_content(bracket.probe, [[2.99, 0], [3.01, 0]])) == 0


def test_runs_that_held_where_failure_was_predicted_are_no_bracket_and_send_the_next_one_deeper():
    def depth_after(misses):
        X = [[2.99, 0], *([3.01, k] for k in range(misses))]
        return -plane(bracket.probe(sure_of_a_plane(X, model=lambda X: np.maximum(plane(X), 1e-3))))[0]

    assert 0 < 2 * depth_after(1) < depth_after(3) < 0.3


def test_the_interior_is_probed_in_its_depths_and_to_both_sides():
    probes = until_content(interior.probe, [[2.99, 0], [3.01, 0]])
    assert (plane(probes) < 0).all()
    assert ndtr(-probes[:, 0].max()) < 0.12 * ndtr(-3)
    assert probes[:, 1].min() < -1 < 1 < probes[:, 1].max()
    assert len(probes) <= 3


def test_a_failure_far_out_says_nothing_of_the_depths_that_matter():
    sides = [[3.05, -2.0], [3.05, 2.0]]
    assert len(until_content(interior.probe, [*sides, [3.8, 0]])) == 0
    assert len(until_content(interior.probe, [*sides, [7.0, 0]])) == 1


def test_unvisited_regions_are_probed_until_no_second_mode_could_hide():
    probes = until_content(missed_modes.probe, [*ORIGIN, [3.01, 0]])
    angles = np.radians(np.arange(45, 316, 5))
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    assert (probes @ normals.T > 3).any(axis=0).all()  # each of these modes would double Pf
    assert (plane(probes) > 0).all()


def test_a_region_that_a_safe_run_has_touched_is_not_probed_again():
    first = until_content(missed_modes.probe, ORIGIN)
    assert len(first) >= 4
    assert len(until_content(missed_modes.probe, np.vstack([ORIGIN, first[:3]]))) <= len(first) - 2


def test_a_run_that_came_close_to_failing_draws_weight_to_the_balls_beside_it():
    balls = missed_modes.Balls(np.ones(2), np.array([[0.0, 2.5], [0.0, -2.5], [1.0, 0.0]]), np.full(3, 0.8))
    runs = np.array([[0.0, 1.3], [0.0, -1.3], [1.2, 0.0]])
    suspected, cleared, touched = balls.weights(runs, np.zeros(3, dtype=bool), np.array([0.4, 0.0, 0.0]), False)
    assert suspected > 2 / 3 > cleared > touched == 0


def test_a_faint_residual_counts_more_for_a_ball_than_the_lack_of_one_counts_against():
    balls = missed_modes.Balls(np.ones(2), np.array([[0.0, 2.5], [0.0, -2.5]] * 2), np.full(4, 0.8))  # 1/2 each
    runs = np.array([[0.0, 1.0], [0.0, -1.0]])  # either ball would take 8 % off the margin of its run
    suspected, cleared = balls.weights(runs, np.zeros(2, dtype=bool), np.array([0.08, 0.0]), False)[:2]
    assert suspected == 1
    assert 0.45 < cleared < 0.5
    assert balls.weights(runs, np.zeros(2, dtype=bool), np.array([0.08, 0.0]), True)[0] < 0.55  # on a hard model


@pytest.mark.parametrize("index", [3.0, 5.5])
def test_a_run_that_came_close_to_failing_is_probed_beside_however_rare_the_known_failures_are(index):
    suspect = np.array([-1.5, 1.0])
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = 1.2 * index * np.column_stack([np.cos(angles), np.sin(angles)])
    now = situation(Analytic(normal_space(), lambda X: index - X[:, 0]), np.vstack([suspect, ORIGIN, ring]))
    now.surrogate.relative_residuals = lambda ledger: 0.4 * np.eye(len(ledger))[0]
    (point,) = missed_modes.probe(now)
    assert np.linalg.norm(point - suspect) < 1.6


def test_a_point_at_a_bound_does_not_reach_a_half_space_by_its_normal_score_alone():
    diagonal, far_along_one = np.array([[1.0, 1.0]]) / np.sqrt(2), np.array([[7.0, 0.0]])
    bounded = InputSpace(ot.JointDistribution([ot.Uniform()] * 2))
    assert missed_modes.HalfSpaces(normal_space(), diagonal, 3.0).touches(far_along_one).all()
    assert not missed_modes.HalfSpaces(bounded, diagonal, 3.0).touches(far_along_one).any()


def two_modes(X):
    return np.minimum(plane(X), 3 - X[:, 1])


def test_no_probe_can_take_the_whole_budget(monkeypatch):
    def insatiable(now):
        return np.random.default_rng(sum(now.spent.values())).normal(size=(now.batch_size, 2))

    monkeypatch.setattr(guard, "PROBES", dict.fromkeys("abc", insatiable))
    now = sure_of_a_plane(ORIGIN, refinement=24)
    while move := guard.probe(now):
        now = replace(now, spent=now.spent + Counter(move.spent))
    assert [now.spent[name] for name in "abc"] == [14, 7, 4]  # of 16 + 24 / 2


def test_the_probes_share_a_batch():
    move = guard.probe(sure_of_a_plane(ORIGIN, batch_size=30))
    assert len(move.picks) == sum(move.spent.values())
    assert all(move.spent[probe.NAME] for probe in (missed_modes, bracket, interior))


def test_the_classical_rule_has_no_guard():
    assert guard.probe(replace(sure_of_a_plane(ORIGIN), rule=ClassicalRule(2.0))) is None


@pytest.mark.parametrize("probe", [missed_modes.probe, bracket.probe, interior.probe])
def test_a_probe_that_crashes_settles_nothing_and_the_next_one_goes_elsewhere(probe):
    first = probe(sure_of_a_plane(ORIGIN))[0]
    X = np.vstack([ORIGIN, [[0.5, 0.5], [-0.5, 0.5], [2, 2], [2, -2]], first])
    now = sure_of_a_plane(X, model=lambda X: np.where((first == X).all(axis=1), np.nan, plane(X)))
    second = probe(now)
    assert len(second) == 1
    assert now.crash_zone.depth(second) >= 0


def test_in_many_inputs_a_dozen_probes_at_corners_touch_most_half_spaces():
    probes = missed_modes.probe(sure_of_a_plane(np.zeros((1, 20)), 20, refinement=40, batch_size=12))
    normals = regions.random_directions(np.ones(20), 2000, np.random.default_rng(1))
    assert ((probes @ normals.T).max(axis=0) > 3).mean() > 0.9
    assert np.abs(probes).max() < 6


def test_the_share_of_modes_that_no_run_rules_out_falls_as_runs_surround_the_origin():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = 3.3 * np.column_stack([np.cos(angles), np.sin(angles)])
    shares = [missed_modes.untouched_share(sure_of_a_plane(X), ndtr(-2.9)) for X in (ORIGIN, ring[3:9], ring)]
    assert shares == pytest.approx([1, 0.42, 0.0], abs=0.09)


def test_a_far_run_that_the_others_do_not_explain_gets_neighbours_until_it_has_two():
    def probed(X, residuals):
        now = sure_of_a_plane(X, 10)
        now.surrogate.relative_residuals = lambda ledger: np.array(residuals)
        return outliers.probe(now)

    far, near = np.append(0.0, np.full(9, 4.0)), np.eye(10)[1]
    (point,) = probed([far, near], [0.8, 0.9])
    assert np.linalg.norm(point - far) < 6
    assert not len(probed([far, near], [0.3, 0.9]))
    assert not len(probed([far, far + near, far - near], [0.8, 0.0, 0.0]))


def test_a_hard_model_is_probed_for_modes_before_its_rule_is_met_but_not_while_it_is_vague():
    def early(std, refinement):
        return guard.probe_early(situation(Analytic(normal_space(), plane, std), ORIGIN, refinement=refinement))

    assert early(0.05, 30).spent[missed_modes.NAME] == 1
    assert early(0.05, 5) is None
    assert early(0.5, 30) is None


def test_a_batch_does_not_get_the_same_probe_twice():
    move = iteration.learn(sure_of_a_plane([*ORIGIN, [3.01, 0]], refinement=40, batch_size=30))[1]
    assert len({x.tobytes() for x, _ in move.picks}) == len(move.picks) > 4


def test_a_hard_model_in_many_inputs_has_its_outliers_followed_before_its_rule_is_met():
    def followed(dimension, refinement):
        now = sure_of_a_plane(8 * np.eye(dimension)[[1]], dimension, refinement=refinement)
        now.surrogate.relative_residuals = lambda ledger: np.ones(1)
        return bool(guard.follow_outliers(now))

    assert [followed(10, 30), followed(10, 5), followed(2, 30)] == [True, False, False]


def test_a_lone_failure_far_below_all_other_outputs_is_an_outlier_but_a_code_that_repeats_is_not():
    def residuals(failures):
        X = np.vstack([np.random.default_rng(0).normal(size=(20, 4)), 6 * np.eye(4)[1 : 1 + failures]])
        analysis = Analysis(normal_space(4), ledger_of(X, np.append(plane(X[:20]), [-5e3] * failures)), Settings())
        training = train_components(analysis, Kriging(), SYSTEM, None)
        surrogate = ComponentSurrogate(analysis.space, SYSTEM, training.models, training.calibrations, [0])
        return surrogate.relative_residuals(analysis.ledger)

    assert residuals(1).round(2).tolist() == [0] * 20 + [1]
    assert residuals(3).max() < 0.01
