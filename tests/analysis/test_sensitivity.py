import pickle
import subprocess
import sys

import numpy as np
import openturns as ot
import pandas as pd
import pytest

from otak.analysis import GaussianMixtureSensitivity

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def analyse(X, Y):
    ot.RandomGenerator.SetSeed(0)
    return GaussianMixtureSensitivity(X, Y)


def normal_points(size, dimension):
    return np.random.default_rng(0).normal(size=(size, dimension))


@pytest.mark.slow
def test_ishigami_indices_match_the_exact_ones():
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, (5000, 3))
    analysis = analyse(x, np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2)
    second = analysis.getSecondOrderIndices()
    assert list(analysis.getFirstOrderIndices()) == pytest.approx([0.3139, 0.4424, 0], abs=0.03)
    assert list(analysis.getTotalOrderIndices()) == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.06)
    assert [second[0, 1], second[2, 0], second[1, 2]] == pytest.approx([0, 0.2437, 0], abs=0.04)


@pytest.mark.slow
def test_a_linear_model_of_correlated_normals_matches_its_closed_form():
    covariance = np.array([[1, 0.6, 0], [0.6, 1, -0.4], [0, -0.4, 1]])
    slopes = np.array([1.0, 2.0, -1.0])
    x = normal_points(10_000, 3) @ np.linalg.cholesky(covariance).T
    analysis = analyse(x, x @ slopes)
    variance = slopes @ covariance @ slopes
    first = (covariance @ slopes) ** 2 / variance
    total = slopes**2 / np.diag(np.linalg.inv(covariance)) / variance
    assert list(analysis.getFirstOrderIndices()) == pytest.approx(first, abs=0.02)
    assert list(analysis.getTotalOrderIndices()) == pytest.approx(total, abs=0.02)
    assert analysis.getGroupIndex([2, 0]) == pytest.approx(1 - total[1], abs=0.02)


def test_units_and_monotone_maps_of_the_inputs_make_no_difference():
    x = normal_points(500, 2)
    y = x[:, 0] + np.cos(2 * x[:, 1])
    moved = analyse(np.column_stack([1e-6 * x[:, 0], 1e11 * np.exp(3 * x[:, 1])]), 1e-3 + 1e-6 * y)
    assert list(moved.getFirstOrderIndices()) == pytest.approx(list(analyse(x, y).getFirstOrderIndices()))


@pytest.mark.slow
def test_discrete_inputs_get_their_share_and_constant_ones_get_none():
    rng = np.random.default_rng(0)
    level, z = rng.integers(0, 3, 3000), rng.normal(size=3000)
    analysis = analyse(np.column_stack([level, np.full(3000, 0.1), z]), 3 * (level == 1) + z)
    for indices in analysis.getFirstOrderIndices(), analysis.getTotalOrderIndices():
        assert list(indices) == pytest.approx([2 / 3, 0, 1 / 3], abs=0.03)
        assert indices[1] == 0


def test_a_failure_indicator_serves_as_output():
    # For y = 1[a + b > 0], E[y | a] = Φ(a) is uniform: the index is (1/12) / (1/4).
    x = normal_points(10_000, 2)
    assert list(analyse(x, x.sum(axis=1) > 0).getFirstOrderIndices()) == pytest.approx([1 / 3] * 2, abs=0.03)


def test_each_output_has_its_own_indices_and_drawing():
    frame = pd.DataFrame(normal_points(2000, 2), columns=["load", "span"])
    outputs = ot.SymbolicFunction(["a", "b"], ["a", "a + 2 * b"])(frame.to_numpy())
    outputs.setDescription(["stress", "sag"])
    analysis = analyse(frame, outputs)
    assert list(analysis.getFirstOrderIndices()) == pytest.approx([1, 0], abs=0.01)
    assert analysis.getGroupIndex(["span"], 1) == pytest.approx(0.8, abs=0.03)
    graph = analysis.draw(1)
    first, total, labels = graph.getDrawables()
    assert "sag" in graph.getTitle()
    assert first.getData()[:, 1].asPoint() == analysis.getFirstOrderIndices(1)
    assert total.getData()[:, 1].asPoint() == analysis.getTotalOrderIndices(1)
    assert list(labels.getTextAnnotations()) == ["load", "span"]


def test_the_openturns_seed_fixes_the_result_whatever_the_call_order_or_pickling():
    x = normal_points(400, 2)
    y = np.sin(2 * x[:, 0]) + np.abs(x[:, 1])
    numpy_state = np.random.get_state()[1:3]
    other = pickle.loads(pickle.dumps(analyse(x, y)))
    last = other.getGroupIndex(ot.Indices([1]))
    assert list(analyse(x, y).getFirstOrderIndices()) == [other.getGroupIndex([0]), last]
    np.testing.assert_equal(np.random.get_state()[1:3], numpy_state)


def test_a_small_sample_warns_for_total_indices_before_first_order_ones():
    x = normal_points(200, 6)
    analysis = analyse(x, x.sum(axis=1))
    analysis.getFirstOrderIndices()
    with pytest.warns(UserWarning, match="too small for total indices") as caught:
        analysis.getTotalOrderIndices()
    assert caught[0].filename == __file__


def test_variance_that_no_input_explains_warns_for_total_indices():
    x = normal_points(1000, 3)
    with pytest.warns(UserWarning, match=r"leave 3\d% of the variance"):
        analyse(x[:, :2], x.sum(axis=1)).getTotalOrderIndices()


def test_an_output_whose_variance_rests_on_a_few_points_warns():
    x = normal_points(500, 1)
    with pytest.warns(UserWarning, match="tails"):
        analyse(x, np.exp(3 * x)).getFirstOrderIndices()


@pytest.mark.slow
def test_scikit_learn_is_loaded_on_demand_and_named_when_missing(monkeypatch):
    code = "import sys, otak.analysis; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    monkeypatch.setitem(sys.modules, "sklearn.mixture", None)
    with pytest.raises(ImportError, match=r"otak\[sensitivity\]"):
        analyse(normal_points(10, 1), normal_points(10, 1))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda x: analyse(x, x[1:]), "different lengths"),
        (lambda x: analyse(x[:3], x[:3]), "too small"),
        (lambda x: analyse(x, np.full(len(x), 0.1)), "constant"),
        (lambda x: analyse(x, np.full(len(x), np.nan)), "NaN"),
        (lambda x: analyse(x, x).getFirstOrderIndices(2), "Y has 2 column"),
        (lambda x: analyse(x, x).getGroupIndex([2]), "X has 2 column"),
        (lambda x: analyse(x, x).getGroupIndex([-1]), "at least 0"),
        (lambda x: analyse(x, x).getGroupIndex([0, 0]), "twice"),
        (lambda x: analyse(x, x).getGroupIndex(["load"]), "does not name"),
    ],
)
def test_bad_input_is_refused_with_its_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action(normal_points(20, 2))
