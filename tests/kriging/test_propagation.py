"""Runs that only tell an interval, against SciPy's normal laws and against rejection sampling."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm, truncnorm

from otak.kriging import censoring
from otak.kriging.kernels import KERNELS
from otak.kriging.models import TransformedProcess
from otak.kriging.observations import PHYSICAL, Observations
from otak.kriging.process import Process
from otak.kriging.propagation import match_moments, noisiest_plausible, propagate
from otak.kriging.trends import PolynomialTrend

X, Y = np.array([[0.0], [0.5], [1.0], [1.5]]), np.array([-1, -0.4, 0.1, 0.5])
EXACT = Process(KERNELS["matern52"], PolynomialTrend("constant").suited_to(X), X, Y, np.array([2.0]), 1.0, np.zeros(4))


def group(points, low, high):
    data = Observations.of_values({PHYSICAL: np.array(points, dtype=float)[:, None]}, np.zeros(len(points)))
    return data.with_intervals(np.ones(len(points), dtype=bool), low, high, held_out=True)


@given(st.floats(-20, 20), st.sampled_from([0.3, 2.0, np.inf]), st.booleans())
def test_a_site_gives_the_moments_of_the_truncated_prediction(start, width, is_mirrored):
    low, high = (-start - width, -start) if is_mirrored else (start, start + width)
    log_probability, (precision, shift) = match_moments(np.zeros(1), np.ones(1), np.array([low]), np.array([high]), 0.0)
    assert shift / (1 + precision) == pytest.approx(truncnorm.mean(low, high), abs=1e-3)
    assert 1 / (1 + precision) == pytest.approx(truncnorm.var(low, high), rel=1e-3)
    assert np.exp(log_probability) == pytest.approx(norm.sf(start) - norm.sf(start + width), rel=1e-6, abs=1e-15)


def test_capped_runs_move_the_prediction_as_conditioning_on_them_does():
    new = np.array([[2.2], [3.0], [3.5], [2.6]])
    draws = np.random.default_rng(0).multivariate_normal(EXACT.mean(new), EXACT.covariance(new, new), 100_000)
    kept = draws[(draws[:, :3] > 0.8).all(axis=1)]
    mean, std = censoring.with_bounds(TransformedProcess(EXACT), group(new[:3, 0], 0.8, np.inf)).process.predict(new)
    assert mean == pytest.approx(kept.mean(axis=0), abs=0.03)
    assert std == pytest.approx(kept.std(axis=0), rel=0.15)


@pytest.mark.parametrize("noise_variance", [0.0, 0.2])
def test_the_evidence_gains_the_log_probability_of_the_intervals(noise_variance):
    new = np.array([[2.5], [3.5], [-1.0], [5.0]])
    low, high = np.array([0.8, -np.inf, -np.inf, 0.0]), np.array([np.inf, 0.7, -1.0, 1.0])
    law = multivariate_normal(EXACT.mean(new), EXACT.covariance(new, new) + noise_variance * np.eye(4), seed=0)
    whole = replace(EXACT, X=np.vstack([X, new]), y=np.append(Y, np.zeros(4)), noise_ratio=np.repeat([0.0, 100.0], 4))
    posterior = propagate(whole, np.arange(8) >= 4, low, high, noise_variance)
    exact = np.log(law.cdf(high, lower_limit=low))
    assert posterior.log_evidence - EXACT.log_evidence == pytest.approx(exact, abs=0.05)


def test_only_an_interval_that_the_fit_excludes_is_ruled_out():
    fit, far = TransformedProcess(EXACT), np.arange(10.0, 100.0, 10.0)
    assert not censoring.rules_out(fit, group([1.7], 0.6, np.inf))
    assert censoring.rules_out(fit, group([1.7], 2.0, np.inf))
    assert censoring.rules_out(fit, group([1.7], -np.inf, -1.0))
    assert censoring.rules_out(fit, group([1.7], -np.inf, np.inf))
    assert not censoring.rules_out(fit, group(far[:1], 2.0, np.inf))
    assert censoring.rules_out(fit, group(far, 2.0, np.inf))


def test_the_larger_noise_is_kept_unless_the_evidence_speaks_against_it():
    assert noisiest_plausible([("large", 0.0), ("small", 0.9), ("none", 5.0)]) == "large"
    assert noisiest_plausible([("large", 0.0), ("small", 1.1), ("none", 1.5)]) == "small"
