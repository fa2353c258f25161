"""Calibrating the standard deviation on the errors of later runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from otak.kriging.kernels import KERNELS
from otak.kriging.models import TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.trends import PolynomialTrend
from otak.reliability.surrogates.calibration import Calibration
from otak.reliability.surrogates.component_training import prediction_errors


@given(st.floats(0.6, 3), st.floats(-1, 1), st.integers(0, 100))
def test_the_scale_of_the_errors_are_measured(scale, bias, seed):
    calibration = Calibration()
    for error in scale * np.random.default_rng(seed).normal(bias, np.sqrt(1 - bias**2 / 2), 600):
        calibration = calibration.after(np.array([error]), np.zeros(1))
    assert calibration.inflation == pytest.approx(min(scale * np.sqrt(1 + bias**2 / 2), 2.9), rel=0.25)


def test_a_deviation_that_is_far_too_small_is_discredited_until_runs_bear_it_out_again():
    wrong = Calibration().after(np.full(6, 50.0), np.full(6, 60.0))
    assert wrong.is_discredited
    assert [wrong.after(np.ones(n), np.zeros(n)).is_discredited for n in (6, 8)] == [True, False]
    assert not Calibration().after(np.array([50.0, 1.0, 1.0]), np.zeros(3)).is_discredited


def test_far_runs_bear_a_discredited_deviation_out_only_if_they_are_within_it():
    wrong, far = Calibration().after(np.full(6, 50.0), np.full(6, 60.0)), np.full(10, 500.0)
    assert [wrong.after(np.full(10, z), far).is_discredited for z in (1.0, 20.0)] == [False, True]


def test_an_error_that_is_small_beside_the_margin_of_a_far_run_inflates_nothing():
    harmless, harmful = (Calibration().after(np.full(5, 10.0), np.full(5, u)) for u in (100.0, 15.0))
    assert harmless.inflation == 1 < 3 < harmful.inflation


def test_only_many_runs_near_the_limit_state_can_shrink_the_deviation():
    far, few, many = (Calibration().after(np.zeros(n), np.full(n, u)) for n, u in ((150, 9.0), (20, 0.0), (150, 0.0)))
    assert (far.inflation, few.inflation, many.inflation) == (1, 1, 0.5)


def test_a_run_beyond_three_deviations_is_a_surprise():
    assert [Calibration().after(np.array([z]), np.zeros(1)).surprised for z in (2.9, -3.1)] == [False, True]


@pytest.mark.parametrize("width", [0.0, 1.0, 100.0], ids=["values", "cells", "sides"])
def test_the_errors_of_a_right_model_are_standard_normal_whatever_the_runs_tell(width):
    X, rng, far = np.array([[0.0], [1.0]]), np.random.default_rng(0), {PHYSICAL: np.full((2000, 1), 50.0)}
    trend = PolynomialTrend("constant").suited_to(X)
    fit = TransformedProcess(Process(KERNELS["matern52"], trend, X, np.array([0, 1.0]), np.ones(1), 1.0, np.zeros(2)))
    y = rng.normal(*fit.predict(far))
    low = width * np.floor(y / width) if width else y
    new = Observations.of_values(far, y, 0.0).with_intervals(np.ones(2000, dtype=bool), low, low + width)
    errors, signed_u = prediction_errors(fit, new, 1.0, rng)
    assert kstest(errors, "norm").pvalue > 0.01
    assert np.isfinite(signed_u).mean() == pytest.approx(0.2 if width > 10 else 1, abs=0.03)
