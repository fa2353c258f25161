"""The correction factor, from the signs of runs whose rate of failure is known."""

import numpy as np
import pytest
from scipy.integrate import quad

from otak.reliability.sampling.correction import Correction

RATES = {
    "perfect": lambda rank: 1.0 * (rank < 1),
    "ten times too high": lambda rank: 1.0 * (rank < 0.1),
    "three times too low": lambda rank: 1.0 * (rank < 3),
    "blurred": lambda rank: np.exp(-rank / 2),
    "half of it is safe": lambda rank: 0.5 * (rank < 1),
}


def after_runs(rate, count, rng):
    correction = Correction(np.empty(0), np.empty(0, dtype=bool), 0.3)
    for _ in range(count // 4):
        ranks = correction.telling_ranks(rng.uniform(0.01, 0.99, 4))
        failed = rng.random(4) < rate(ranks)
        correction = Correction(np.append(correction.ranks, ranks), np.append(correction.failed, failed), 0.3)
    return correction


@pytest.mark.parametrize("name", RATES)
def test_the_interval_holds_the_integral_of_the_rate_and_is_no_wider_than_it_must(name):
    exact, rng = quad(RATES[name], 0, 40, points=[0.1, 1, 3])[0], np.random.default_rng(0)
    low, high = np.transpose([after_runs(RATES[name], 48, rng).quantiles([0.025, 0.975]) for _ in range(12)])
    assert np.sum((low <= exact) & (exact <= high)) >= 10
    assert np.median(high / low) < (1.3 if name == "perfect" else 5)


def test_with_no_run_the_factor_is_one_within_the_doubt():
    low, middle, high = Correction(np.empty(0), np.empty(0, dtype=bool), 0.3).quantiles([0.16, 0.5, 0.84])
    assert np.log([low, middle, high]) == pytest.approx([-0.33, 0, 0.33], abs=0.06)  # Student's quantile is 1.1
