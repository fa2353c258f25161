"""Runs that only tell an interval, against SciPy's truncated normal and against rejection sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

from otak.kriging import intervals
from otak.kriging.fit import Fit
from otak.kriging.kernels import KERNELS
from otak.kriging.process import Process
from otak.kriging.trends import PolynomialTrend


@given(st.floats(-20, 20), st.sampled_from([0.3, 2.0, np.inf]), st.booleans())
def test_a_site_gives_the_moments_of_the_truncated_prediction(start, width, is_mirrored):
    low, high = (-start - width, -start) if is_mirrored else (start, start + width)
    chance, precision, shift = intervals.sites(np.zeros(1), np.ones(1), np.array([low]), np.array([high]), 0.0)
    assert shift / (1 + precision) == pytest.approx(truncnorm.mean(low, high), abs=1e-3)
    assert 1 / (1 + precision) == pytest.approx(truncnorm.var(low, high), rel=1e-3)
    assert np.exp(chance) == pytest.approx(norm.sf(start) - norm.sf(start + width), rel=1e-6, abs=1e-15)


def test_three_digits_have_longer_cells_past_a_power_of_ten():
    low, high = intervals.cells(np.array([0.95, 0.998, 0.999, 1.0, 1.01]), 1e-3)
    assert low == pytest.approx([0.9495, 0.9975, 0.9985, 0.9995, 1.005])
    assert high == pytest.approx([0.9505, 0.9985, 0.9995, 1.005, 1.015])


def exact_fit():
    X = np.array([[0.0], [0.5], [1.0], [1.5]])
    trend = PolynomialTrend("constant").suited_to(X)
    return Fit(
        Process(KERNELS["matern52"], trend, X, np.array([-1, -0.4, 0.1, 0.5]), np.array([2.0]), 1.0, np.zeros(4))
    )


def test_capped_runs_move_the_prediction_as_conditioning_on_them_does():
    fit, X = exact_fit(), np.array([[2.2], [3.0], [3.5], [2.6]])
    draws = np.random.default_rng(0).multivariate_normal(fit.process.mean(X), fit.process.covariance(X, X), 100_000)
    kept = draws[(draws[:, :3] > 0.8).all(axis=1)]
    mean, std = intervals.extended(fit, X[:3], np.full(3, 0.8), np.full(3, np.inf)).posterior.predict(X)
    assert mean == pytest.approx(kept.mean(axis=0), abs=0.03)
    assert std == pytest.approx(kept.std(axis=0), rel=0.15)


def test_only_an_interval_that_the_fit_rules_out_contradicts_it():
    fit, X = exact_fit(), np.array([[1.7]])
    assert not intervals.contradict(fit, X, 0.6, np.inf)
    assert intervals.contradict(fit, X, 2.0, np.inf)
    assert intervals.contradict(fit, X, -np.inf, -1.0)
    far = np.arange(10.0, 100.0, 10.0)[:, None]
    assert not intervals.contradict(fit, far[:1], 2.0, np.inf)
    assert intervals.contradict(fit, far, 2.0, np.inf)
