"""The guard's phases, each on a surrogate that is sure of itself and wrong."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import assert_right, event_of, interval, solve

from otak import AK_SSAlgorithm
from otak.reliability.strategy import overconfidence, refinement, step, stray_failures

TWO_MODES = "min(3 - x1, 3 - x2 + 0.05*x1^2)"


def last_situation(formula, monkeypatch):
    seen = []
    monkeypatch.setattr(step, "LEARNING", (*step.LEARNING, seen.append))
    solve(AK_SSAlgorithm(event_of(formula)))
    monkeypatch.undo()
    return replace(seen[-1], memory={"refinement": refinement.Memory(40)})


def with_fits_of(other, now):
    """Return ``now`` with its own runs, and a surrogate that was fitted to another model."""
    context = replace(now.context, surrogate=replace(now.surrogate, fits=other.surrogate.fits))
    return replace(now, context=context, sample=other.sample)


@pytest.mark.parametrize(
    ("believed", "fails"), [("3 - x1", True), (f"min({TWO_MODES}, 3 + x2)", False)], ids=["missed", "invented"]
)
def test_a_rival_disputes_a_region_that_the_runs_do_not_bear_out(believed, fails, monkeypatch):
    now = with_fits_of(last_situation(believed, monkeypatch), last_situation(TWO_MODES, monkeypatch))
    (x, _), *_ = overconfidence.probe(now).picks
    assert (event_of(TWO_MODES).getFunction()(x)[0] < 0) == fails
    assert (now.surrogate.mean(x[None])[0] < 0) != fails


def test_a_failure_that_nothing_predicted_is_followed_inwards(monkeypatch):
    now = last_situation("3 - x1", monkeypatch)
    now.ledger.X[1] = [0.0, 4.4]
    monkeypatch.setattr(type(now.surrogate), "shortfalls", lambda _, ledger: 2.0 * (np.arange(len(ledger)) == 1))
    ((x, _),) = (move := stray_failures.follow(now)).picks
    assert x == pytest.approx([0, np.hypot(3, 1)], abs=0.2)
    assert stray_failures.follow(replace(now, memory={"stray failures": move.memory})) is None


def test_a_stray_whose_way_in_was_run_already_does_not_block_a_farther_one(monkeypatch):
    now = last_situation("3 - x1", monkeypatch)
    now.ledger.X[1:3] = [[0.0, 4.2], [0.0, -4.6]]
    monkeypatch.setattr(type(now.surrogate), "shortfalls", lambda _, ledger: 2.0 * np.isin(range(len(ledger)), (1, 2)))
    now.ledger.asked[3] = stray_failures.follow(now).picks[0][0]
    assert stray_failures.follow(now).picks[0][0][1] < 0


@pytest.mark.parametrize(
    ("formula", "dimension", "probability"),
    [
        ("x1 < 3.3 ? 2.9 - x1 : x1 - 3.3", 4, ndtr(-2.9) - ndtr(-3.3)),
        ("x1 > 2.9 and x2 > 0.7 ? x2 - 0.7 : 2.9 - x1", 2, ndtr(-2.9) * ndtr(0.7)),
    ],
    ids=["behind the limit state", "to one side"],
)
def test_safety_where_an_exact_model_predicts_failure_is_found(formula, dimension, probability):
    algorithm = AK_SSAlgorithm(event_of(formula, ot.Normal(dimension)))
    algorithm.setInitialDesign(np.random.default_rng(0).normal(size=(12, dimension)))
    assert_right(solve(algorithm), probability)


@pytest.mark.parametrize("seed", range(2))
def test_a_steep_mode_in_a_corner_of_bounded_inputs_is_found_and_measured(seed):
    inputs = ot.JointDistribution([ot.Uniform(-1, 1), ot.Uniform(-1, 1), ot.Normal()])
    ot.RandomGenerator.SetSeed(seed)
    result = solve(AK_SSAlgorithm(event_of("min(2.7 - x3, 30 * (1.85 - x1 + x2))", inputs)))
    assert_right(result, 1 - ndtr(2.7) * (1 - 0.15**2 / 8))


def test_the_interval_allows_for_small_mistakes_unless_the_model_took_no_learning():
    def half_width(formula):
        algorithm = AK_SSAlgorithm(event_of(formula, ot.Normal(2)))
        algorithm.setMaximumCoefficientOfVariation(0.003)
        result = solve(algorithm)
        return interval(result)[1] / result.getProbabilityEstimate() - 1, result

    exact, result = half_width("3 - x1")
    assert exact < 0.01
    assert result.getProbabilityEstimate() == pytest.approx(ndtr(-3), rel=0.01)
    assert 0.04 < half_width(TWO_MODES)[0] < 0.1
