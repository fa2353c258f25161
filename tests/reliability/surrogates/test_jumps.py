"""Outputs that jump across a surface, which only a part of the limit state meets."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from simulators import MODELS
from support import assert_right, event_of, solve

from otak import AK_SSAlgorithm

pytestmark = pytest.mark.slow


def test_a_jump_is_measured_named_and_kept_in_the_metamodel():
    result = solve(AK_SSAlgorithm(event_of("3 - (x1 + x2) / sqrt(2) - 0.6 * (x3 > 0.8)", ot.Normal(3))))
    assert_right(result, ndtr(0.8) * ndtr(-3) + ndtr(-0.8) * ndtr(-2.4))
    assert "two branches" in result.getDiagnosis()[0]
    assert np.ravel(result.getMetaModel()([[2, 2, 0.5], [2, 2, 1.1]])) == pytest.approx(
        np.array([3, 2.4]) - np.sqrt(8), abs=0.01
    )


def test_a_joint_that_slips_is_not_smoothed_over():
    result = solve(AK_SSAlgorithm(MODELS["slipping-joint"].event()))
    assert_right(result, MODELS["slipping-joint"].pf)
    assert result.getCallsNumber() < 130
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) < 0) > 0.995


def test_a_jump_across_the_threshold_is_found():
    result = solve(AK_SSAlgorithm(event_of("4 - 0.6*x1 - 0.8*x2 - 3 * (0.6*x1 + 0.8*x2 > 2.5) + 0.2*sin(x1)")))
    assert_right(result, ndtr(-2.5))
    assert "jump" in result.getDiagnosis()[0]
    assert np.mean(np.array(result.getMetaModel()(result.getEventInputSample())) < 0) > 0.995
