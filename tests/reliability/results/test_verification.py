import numpy as np
from scipy.special import ndtr
from support import event_of, solve

import otak
from otak.reliability.results.result import content_of
from otak.reliability.results.verification import Check


def test_a_few_points_that_all_fail_as_predicted_contradict_nothing():
    result = solve(otak.AK_SSAlgorithm(event_of("3 - x1")))
    check = Check(np.zeros((10, 2)), np.full(10, ndtr(-3) / 0.7), np.zeros(10), np.full(10, -9.0))
    verdict = check.judge(content_of(result).outcome, -np.ones((10, 1)), 0.03)
    assert not verdict.warning
    assert verdict.probability - 2 * np.sqrt(verdict.variance) < ndtr(-3)
