"""The stopping rules, and the interval, on a plane whose error is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import Analytic, normal_space, situation
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm

from otak.reliability import reasons
from otak.reliability.results.bounds import Bounds
from otak.reliability.results.conclusion import conclude
from otak.reliability.sampling.error import ErrorModel
from otak.reliability.strategy import error_rule, first_failure, refinement
from otak.reliability.strategy.classical_rule import ClassicalRule
from otak.reliability.surrogates.calibration import Calibration

RUNS = [[0.0, 0.0], [3.5, 0.0]]
HAZARD = norm.pdf(3) / ndtr(-3)  # what log Pf gains by a unit shift of the limit state


def plane(std, correlation=1.0, tests=0, runs=RUNS):
    calibration = Calibration(tests=tests)
    return situation(Analytic(normal_space(), lambda X: 3 - X[:, 0], std, correlation, calibration), runs)


def error_of(now):
    return error_rule.relative_error(now, now.sampler.estimate(now.context, None)[0].sample)


@pytest.mark.parametrize("std", [0.01, 0.03])
def test_an_error_that_all_points_share_moves_the_probability_as_a_shift_of_the_plane_would(std):
    assert error_of(plane(std)) == pytest.approx(HAZARD * std, rel=0.2)


def test_independent_errors_only_cancel_once_tests_have_vouched_for_the_surrogate():
    shared, untested, tested = (error_of(plane(0.02, *rest)) for rest in ((1.0, 0), (0.0, 0), (0.0, 150)))
    assert untested == pytest.approx(0.6 * shared, rel=0.1)
    assert tested < 0.3 * shared


def test_refinement_picks_on_the_limit_state_until_the_error_is_within_the_tolerance():
    ((x, _),) = refinement.refine(plane(0.03)).picks
    assert x[0] == pytest.approx(3, abs=0.09)
    assert refinement.refine(plane(0.003)) is None
    assert refinement.refine(replace(plane(0.03), tolerance=0.3)) is None


def test_the_classical_rule_wants_every_candidate_to_be_sure():
    assert not ClassicalRule(2.0).is_met(plane(0.003))
    assert ClassicalRule(2.0).is_met(plane(1e-9))


def test_no_stop_comes_before_a_run_has_failed():
    assert first_failure.seek(plane(1e-6)) is None
    ((x, _),) = first_failure.seek(plane(1e-6, runs=[[0.0, 0.0], [1.0, 1.0]])).picks
    assert x[0] > 3


def test_the_interval_is_that_of_the_shifted_planes():
    low, high = conclude(plane(0.05), reasons.ERROR_SMALL).bounds.interval(0.95)
    assert (low, high) == pytest.approx(ndtr(-3 + 0.05 * np.array([-1.96, 1.96])), rel=0.06)


def test_an_analysis_that_was_cut_short_has_a_wider_interval_until_its_surrogate_has_been_tested():
    converged, untested, tested = (
        np.divide(*conclude(plane(0.01, tests=tests), reason).bounds.interval()[::-1])
        for tests, reason in ((0, reasons.ERROR_SMALL), (0, reasons.UNFINISHED), (200, reasons.UNFINISHED))
    )
    assert converged < 1.2 < tested < untested / 2


def test_noise_in_the_output_adds_to_the_estimate_what_quadrature_says():
    now = plane(0.2, 0.0, tests=10_000)
    predict = now.surrogate.predict
    now.surrogate.predict = lambda points: replace(predict(points), noise_share=1.0)
    exact = quad(lambda x: norm.pdf(x) * ndtr((x - 3) / 0.2), 0, 8)[0]
    assert exact > 1.2 * ndtr(-3)
    assert conclude(now, reasons.ERROR_SMALL).bounds.probability == pytest.approx(exact, rel=0.04)


def test_a_simulation_that_met_no_failure_does_not_close_the_interval():
    now = plane(0.05)
    bounds = Bounds.of(now.sample, ErrorModel(), 0.0, np.inf)
    assert bounds.coefficient_of_variation == 0
    low, high = bounds.interval()
    assert 0 < low < now.sample.probability < high
