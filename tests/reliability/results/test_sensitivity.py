"""Derivatives of the probability by the distribution's parameters, against closed forms."""

from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from problems import REFERENCE
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.special import ndtr
from scipy.stats import binom, poisson
from support import counted, event_of, loaded_study, solve

import otak

pytestmark = pytest.mark.slow

R = ot.CorrelationMatrix(2, [1, 0.4, 0.4, 1])
joint = ot.JointDistribution


def normal_sum(p):
    return ndtr((p[0] + p[2] - 9) / np.sqrt(p[1] ** 2 + p[3] ** 2 + 2 * p[4] * p[1] * p[3]))


# A distribution, a limit state, and the probability as a function of all the parameters.
CASES = {
    "correlated": (joint([ot.Normal(1, 2), ot.Normal(1, 1)], ot.NormalCopula(R)), "9 - x1 - x2", normal_sum),
    "a multivariate normal": (ot.Normal([1, 1], [2, 1], R), "9 - x1 - x2", normal_sum),
    "failure as the rule": (
        joint([ot.Normal(1, 2), ot.Normal(1, 1)], ot.NormalCopula(R)),
        "x1 + x2 - 9",
        lambda p: 1 - normal_sum(p),
    ),
    "both bounds": (
        joint([ot.Uniform(0, 2), ot.Normal()]),
        "3.5 - x1 - x2",
        lambda p: quad(lambda x: ndtr((x + p[2] - 3.5) / p[3]), p[0], p[1])[0] / (p[1] - p[0]),
    ),
    "a bound, under a curved model": (
        joint([ot.Uniform(1, 2), ot.Normal(0, 0.5)]),
        "25 - x1^3 * exp(x2)",
        lambda p: quad(lambda x: ndtr((p[2] - np.log(25 / x**3)) / p[3]), p[0], p[1])[0] / (p[1] - p[0]),
    ),
    "a shift": (ot.Exponential(2.0, 1.0), "4 - x1", lambda p: np.exp(-p[0] * (4 - p[1]))),
    "small units": (ot.LogNormal(-14.0, 0.3, 0.0), "2e-6 - x1", lambda p: ndtr((p[0] - np.log(2e-6 - p[2])) / p[1])),
    "a count": (
        joint([ot.Poisson(2.0), ot.Normal()]),
        "7 - x1 - x2",
        lambda p: poisson.pmf(range(40), p[0]) @ ndtr((np.arange(40) + p[1] - 7) / p[2]),
    ),
}


@pytest.mark.parametrize(("law", "formula", "exact"), CASES.values(), ids=CASES)
def test_sensitivities_match_closed_forms(law, formula, exact):
    found = solve(otak.AK_SSAlgorithm(event_of(formula, law))).getEventProbabilitySensitivity()
    parameters = np.concatenate([list(group) for group in law.getParametersCollection()])
    assert np.concatenate([list(group) for group in found]) == pytest.approx(
        approx_fprime(parameters, exact, 1e-11), rel=0.1
    )


def test_they_are_shaped_as_forms_cost_no_call_and_are_drawn():
    function, calls = counted(lambda x: 9 - x[0] - x[1])
    event, solver = event_of(function, CASES["correlated"][0]), ot.AbdoRackwitz()
    result = solve(otak.AK_SSAlgorithm(event))
    ours, graphs = result.getEventProbabilitySensitivity(), result.drawEventProbabilitySensitivity()
    assert len(calls) == result.getCallsNumber()
    solver.setStartingPoint([1, 1])
    (form := ot.FORM(solver, event)).run()
    theirs = form.getResult().getEventProbabilitySensitivity()
    assert type(ours) is type(theirs)
    assert [list(one.getDescription()) for one in ours] == [list(one.getDescription()) for one in theirs]
    assert len(graphs) == len(form.getResult().drawEventProbabilitySensitivity())
    assert all(graph.getDrawables() for graph in graphs)


def test_a_whole_number_and_a_constant_have_no_derivative():
    law = joint([ot.Binomial(10, 0.3), ot.Normal(), ot.Dirac(1.0)])
    found = solve(otak.AK_SSAlgorithm(event_of("8.5 - x1 - x2 - x3", law))).getEventProbabilitySensitivity()
    by_count, by_chance = found[0]
    assert np.isnan([by_count, *found[2]]).all()
    exact = approx_fprime([0.3], lambda p: binom.pmf(range(11), 10, p[0]) @ ndtr(np.arange(11) - 7.5))
    assert by_chance == pytest.approx(exact[0], rel=0.1)


def test_a_result_from_a_study_of_format_1_has_them():
    old = otak.AKResult()
    loaded_study(Path(__file__).parents[2] / "fixtures/study_format_1.xml").fillObject("result", old)
    event, solver = REFERENCE["beam-si-units"].event(), ot.Cobyla()
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    solver.setMaximumCallsNumber(10_000)
    (form := ot.FORM(solver, event)).run()
    ours, theirs = (
        [np.array(group) / result_pf for group in result.getEventProbabilitySensitivity()]
        for result, result_pf in [
            (old, old.getProbabilityEstimate()),
            (form.getResult(), form.getResult().getEventProbability()),
        ]
    )
    assert ours[1][:2] == pytest.approx(theirs[1][:2], rel=0.15)
    assert ours[1][0] > 0
