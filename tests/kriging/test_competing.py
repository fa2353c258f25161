"""Competing modes: the likelihood against sampling, and the search on planes in any units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.stats import kstest, norm

from otak.kriging import export
from otak.kriging.competing import as_normal, contest
from otak.kriging.families.family import FitInputs
from otak.kriging.families.modes import Modes
from otak.kriging.observations import PHYSICAL, Observations

MEAN, VARIANCE = np.array([[0.3], [1.0], [-20.0]]), np.array([[0.25], [1.0], [900.0]])


@given(st.floats(-1, 1), st.sampled_from([1.0, -1.0]))
def test_the_density_is_the_slope_of_the_distribution_of_the_extreme_and_the_moments_are_its_derivatives(y, side):
    def log_density(mean):
        return contest(mean.reshape(3, 1), VARIANCE, np.array([y]), side).log_densities[0]

    def none_beyond(level):
        return norm.sf(side * (level - MEAN) / np.sqrt(VARIANCE)).prod()

    found = contest(MEAN, VARIANCE, np.array([y]), side)
    assert np.exp(found.log_densities[0]) == pytest.approx(
        abs(none_beyond(y + 1e-6) - none_beyond(y - 1e-6)) / 2e-6, 1e-4
    )
    assert found.slopes.ravel() == pytest.approx(approx_fprime(MEAN.ravel(), log_density, 1e-7), abs=1e-4)
    steps = 1e-3 * np.eye(3)
    second = [log_density(MEAN.ravel() + h) + log_density(MEAN.ravel() - h) - 2 * log_density(MEAN) for h in steps]
    assert found.curvatures.ravel() == pytest.approx(-np.array(second) / 1e-6, abs=1e-3)


def test_responsibilities_and_quantiles_are_those_of_sampled_minima():
    draws = np.random.default_rng(0).normal(MEAN, np.sqrt(VARIANCE), (3, 20_000))
    y, mean, variance = draws.min(axis=0), np.tile(MEAN, 20_000), np.tile(VARIANCE, 20_000)
    shares = contest(mean, variance, y).responsibilities.mean(axis=1)
    assert shares == pytest.approx(np.bincount(draws.argmin(axis=0)) / 20_000, abs=0.01)
    centre, std = as_normal(mean, variance, y, 1.0)
    assert kstest((y - centre) / std, "norm").pvalue > 0.01


@pytest.mark.parametrize("units", [(1, 1, 1), (1, 40, 2000), (1e-6, 1e-3, 1e-6)])
def test_the_limit_states_of_modes_are_found_whatever_their_units(units):
    rng = np.random.default_rng(2)
    normals = np.linalg.qr(rng.normal(size=(6, 3)))[0].T
    points = rng.normal(size=(2090, 6)) + 3 * normals[np.arange(2090) % 3]
    y = (units * (3 - points @ normals.T + 0.02 * points[:, :1] ** 2)).min(axis=1)
    fit = Modes().fit(FitInputs(Observations.of_values({PHYSICAL: points[:90]}, y[:90], 0.0)), None)
    predicted = fit.outputs({PHYSICAL: points[90:]})
    assert len(fit.leaves) == 3
    assert np.mean((predicted < 0) != (y[90:] < 0)) < 0.01
    assert fit.have_unlike_units == (len(set(units)) > 1)
    assert np.ravel(export.metamodel(fit.process)(points[90:140])) == pytest.approx(fit.process.mean(points[90:140]))
