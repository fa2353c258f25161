"""Whole analyses that would converge wrong without the guard."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import assert_right, event_of, interval, solve

from otak import AK_SSAlgorithm

TWO_MODES = "min(3 - x1, 3 - x2 + 0.05*x1^2)"


def from_the_bulk(formula, dimension):
    algorithm = AK_SSAlgorithm(event_of(formula, ot.Normal(dimension)))
    algorithm.setInitialDesign(np.random.default_rng(0).normal(size=(12, dimension)))
    return algorithm


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("formula", "dimension", "probability"),
    [
        ("x1 < 3.3 ? 2.9 - x1 : x1 - 3.3", 4, ndtr(-2.9) - ndtr(-3.3)),
        ("x1 > 2.9 and x2 > 0.7 ? x2 - 0.7 : 2.9 - x1", 2, ndtr(-2.9) * ndtr(0.7)),
    ],
    ids=["behind the limit state", "to one side"],
)
def test_safety_where_an_exact_model_predicts_failure_is_found(formula, dimension, probability, seed):
    ot.RandomGenerator.SetSeed(seed)
    assert_right(solve(from_the_bulk(formula, dimension)), probability)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_steep_mode_in_a_corner_of_bounded_inputs_is_found_and_measured(seed):
    inputs = ot.JointDistribution([ot.Uniform(-1, 1), ot.Uniform(-1, 1), ot.Normal()])
    ot.RandomGenerator.SetSeed(seed)
    result = solve(AK_SSAlgorithm(event_of("min(2.7 - x3, 30 * (1.85 - x1 + x2))", inputs)))
    assert_right(result, 1 - ndtr(2.7) * (1 - 0.15**2 / 8))


@pytest.mark.slow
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
