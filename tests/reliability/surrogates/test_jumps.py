"""Outputs that jump across a surface, which only a part of the limit state meets."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from support import assert_right, event_of, solve
from varied_models import MODELS

from otak import AK_SSAlgorithm
from otak.kriging import families
from otak.kriging.fit import PHYSICAL
from otak.kriging.selection import Data
from otak.reliability.events.system import Component, System


def chosen(g):
    X = 1.5 * np.random.default_rng(0).normal(size=(50, 3))
    return X, families.update(Data({PHYSICAL: X}, g(*X.T), threshold=0.0), None, True, True).best


def test_the_runs_tell_which_branch_they_are_on():
    X, fit = chosen(lambda a, b, c: 3 - a + 0.1 * c**2 - (b + c > 0.5))
    assert len(set(fit.branches ^ (X[:, 1] + X[:, 2] > 0.5))) == 1
    assert fit.outputs({PHYSICAL: np.array([[1.0, -1, 0], [1, 2, 0]])}) == pytest.approx([2, 1], abs=0.01)


@pytest.mark.parametrize(
    "g", [lambda a, b, c: 3 - a + np.sin(2 * b) * c, lambda a, b, c: np.minimum(3 - a, 3 - b + c)], ids=["wavy", "kink"]
)
def test_a_continuous_output_gets_no_branches(g):
    assert chosen(g)[1].switch is None


def test_the_switch_only_leaves_doubt_where_the_branches_disagree():
    system = System((Component(0, "Less", 0.0),), 0, ("y",)).switched(0)
    off, on, switch = np.array([[-5, -4, 0.1], [5, 4, -0.1], [5, -4, 0.1], [5, -4, -3], [-5, 4, -3]]).T
    assert system.combine(np.column_stack([off, on, -switch, switch])) == pytest.approx([-4, 4, -0.1, 3, -3])


def test_a_jump_is_measured_named_and_kept_in_the_metamodel():
    result = solve(AK_SSAlgorithm(event_of("3 - (x1 + x2) / sqrt(2) - 0.6 * (x3 > 0.8)", ot.Normal(3))))
    assert_right(result, ndtr(0.8) * ndtr(-3) + ndtr(-0.8) * ndtr(-2.4))
    assert "two branches" in result.getDiagnosis()[0]
    assert np.ravel(result.getMetaModel()([[0, 0, 0.5], [0, 0, 1.1]])) == pytest.approx([3, 2.4], abs=0.01)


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
