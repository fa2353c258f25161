"""Trends under a prior, and outputs that share a process, against the plain formulas."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from otak.kriging.kernels import KERNELS
from otak.kriging.likelihood import Likelihood, fit_process
from otak.kriging.process import Process
from otak.kriging.trends import PolynomialTrend

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(25, 2)), RNG.normal(size=(5, 2))
Y = np.column_stack([np.sin(X[:, 0]) + X[:, 1], 1e6 * np.abs(X[:, 0])])
KERNEL = KERNELS["matern52"]
SHRUNK = PolynomialTrend(**{**vars(PolynomialTrend("quadratic").suited_to(X)), "shrinks": True})


def test_a_trend_under_a_prior_is_a_term_of_the_covariance():
    def covariance(A, B):
        return KERNEL.correlation(A, B) + SHRUNK.matrix(A)[:, 1:] @ SHRUNK.matrix(B)[:, 1:].T / 0.3**2 + 1e6

    process, inverse = (
        Process(KERNEL, SHRUNK, X, Y[:, 0], np.ones(2), 1.0, np.zeros(25), shrinkage=0.3),
        np.linalg.inv(covariance(X, X)),
    )
    mean, std = process.predict(NEW)
    assert mean == pytest.approx(covariance(NEW, X) @ inverse @ Y[:, 0], abs=1e-4)
    assert std**2 == pytest.approx(
        np.diag(covariance(NEW, NEW) - covariance(NEW, X) @ np.linalg.solve(covariance(X, X), covariance(X, NEW))),
        abs=5e-3,
    )
    assert process.leave_one_out()[1] ** 2 == pytest.approx(1 / inverse.diagonal(), rel=1e-3)


@pytest.mark.parametrize("y", [Y[:, 0], Y], ids=["one output", "two"])
def test_the_gradient_of_the_likelihood_is_its_slope(y):
    likelihood, theta = Likelihood(KERNEL, SHRUNK, X, y, "estimate", True), np.array([-0.3, 0.2, -1.0, -4.0])
    assert likelihood(theta)[1] == pytest.approx(approx_fprime(theta, lambda t: likelihood(t)[0], 1e-6), abs=1e-3)


def test_outputs_that_share_a_process_are_predicted_as_each_alone():
    shared = Process(KERNEL, PolynomialTrend("linear").suited_to(X), X, Y, np.ones(2), 1.0, np.zeros(25)).on(Y)
    for k in range(2):
        assert np.array(shared.predict(NEW))[:, :, k] == pytest.approx(np.array(shared.on(Y[:, k]).predict(NEW)))


def test_noise_that_had_died_out_comes_back_with_runs_that_show_it():
    trend, plane = PolynomialTrend("linear").suited_to(X), X @ [1.0, 2.0]
    exact = fit_process(KERNEL, trend, X, plane + 0.1 * X[:, 0] ** 2, "estimate", True)
    assert exact.noise_variance < 1e-5
    noisy = plane + 0.1 * np.random.default_rng(1).normal(size=len(X))
    found = fit_process(KERNEL, trend, X, noisy, "estimate", True, exact, "none")
    assert np.sqrt(found.noise_variance) == pytest.approx(0.1, rel=0.5)
