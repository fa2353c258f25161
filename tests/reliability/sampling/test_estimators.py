import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr
from scipy.stats import chi2
from support import PARABOLA, PARABOLA_PF, assert_right, counted, event_of, parabola, solve, solve_quietly

import otak
from otak.inputs.space import InputSpace
from otak.reliability.sampling import estimator
from otak.reliability.sampling.subset import SubsetSimulation


class Exact:
    """A belief with no doubt, so that only the estimator's own error is left."""

    def __init__(self, margin, dimension):
        self.mean = self.pessimistic = margin
        self.space = InputSpace(ot.Normal(dimension))

    def signed_u(self, u):
        return 1e6 * self.mean(u)


DOMAINS = {
    "plane at 1e-9": (lambda u: 6 - u.sum(axis=1) / np.sqrt(5), 5, ndtr(-6)),
    "two sides": (lambda u: np.minimum(5 - u[:, 0], 3 * (5.1 + u[:, 0])), 2, ndtr(-5) + ndtr(-5.1)),
    "outside a sphere": (lambda u: 45 - (u * u).sum(axis=1), 12, chi2.sf(45, 12)),
    "small ball": (lambda u: (u * u).sum(axis=1) - 0.25, 6, chi2.cdf(0.25, 6)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("margin", "dimension", "exact"), DOMAINS.values(), ids=DOMAINS)
def test_the_final_estimate_is_unbiased_and_as_noisy_as_it_says(margin, dimension, exact):
    belief = Exact(margin, dimension)
    found = [estimator.estimate(belief, SubsetSimulation(), 0.04, np.random.default_rng(seed)) for seed in range(16)]
    errors = np.array([(one.probability - exact) / np.sqrt(one.variance) for one in found])
    assert max(one.coefficient_of_variation for one in found) <= 0.04
    assert abs(errors.mean()) < 3 / 4
    assert 0.5 < errors.std() < 1.6


def test_subset_simulation_steps_off_a_plateau():
    descent = SubsetSimulation(20_000).descend(
        lambda u: np.minimum(1, 3 - u[:, 0]), InputSpace(ot.Normal(2)), np.random.default_rng(0)
    )
    assert descent.estimate == pytest.approx(ndtr(-3), rel=0.2)


@pytest.mark.slow
def test_verify_spends_its_calls_and_agrees_with_a_good_surrogate():
    function, calls = counted(parabola)
    algorithm = otak.AK_SSAlgorithm(event_of(function))
    before = solve(algorithm).getCallsNumber()
    check = algorithm.verify(150)
    assert type(check) is ot.ProbabilitySimulationResult
    assert algorithm.getResult().getCallsNumber() == len(set(calls)) == len(calls) == before + 150
    assert check.getProbabilityEstimate() == pytest.approx(PARABOLA_PF, abs=3 * check.getStandardDeviation())
    assert check.getCoefficientOfVariation() < 0.08
    assert algorithm.getResult().getHasConverged()


@pytest.mark.slow
def test_verify_exposes_a_missed_mode_and_the_next_run_learns_it():
    exact = ndtr(-3) + ndtr(-2.7)
    algorithm = otak.AK_SSAlgorithm(event_of("(x1 < -2.7) ? -1 : 3 - x1"), criterion=2)
    algorithm.setInitialDesign(np.random.default_rng(0).normal(size=(15, 2)) + np.array([1, 0]))
    assert_right(solve(algorithm), ndtr(-3))
    with pytest.warns(RuntimeWarning, match="contradicts"):
        check = algorithm.verify(300)
    assert check.getProbabilityEstimate() == pytest.approx(exact, abs=3 * check.getStandardDeviation())
    assert not algorithm.getResult().getHasConverged()
    algorithm.setMaximumCallsNumber(algorithm.getResult().getCallsNumber() + 3)
    assert solve_quietly(algorithm).getProbabilityEstimate() == pytest.approx(exact, rel=0.25)


def test_verify_needs_a_run_first():
    with pytest.raises(RuntimeError, match="no result yet"):
        otak.AK_SSAlgorithm(event_of(PARABOLA)).verify(10)


@pytest.mark.slow
def test_failed_runs_during_verify_widen_the_interval():
    function, calls = counted(lambda x: np.nan if len(calls) > 30 and x[1] > 1 else parabola(x))
    algorithm = otak.AK_SSAlgorithm(event_of(function))
    before = solve(algorithm).getProbabilityConfidenceInterval().getVolume()
    with pytest.warns(RuntimeWarning, match="NaN"):
        algorithm.verify(100)
    assert not algorithm.getResult().getHasConverged()
    assert algorithm.getResult().getProbabilityConfidenceInterval().getVolume() > 2 * before
