"""The error that a surrogate leaves on the probability."""

import numpy as np
import pytest
from scipy.special import ndtr

from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.error import ErrorModel

# One point in a thousand fails for sure; the rest lie about one standard deviation on the safe side.
SAMPLE = Candidates(np.zeros((2, 1)), np.array([1e-3, 1.0]), np.array([-9.0, 1.0125]))


def test_noise_adds_to_the_probability_in_full():
    assert ErrorModel(local=1.0, remaining_uncertainty=0.5, noise_share=1.0).noise_bias(SAMPLE) == pytest.approx(
        ndtr(-1.0125)
    )


def test_doubt_without_noise_leaves_the_estimate_as_it_is():
    errors = ErrorModel(local=1.0, remaining_uncertainty=0.0)
    assert errors.tail_bias(SAMPLE) == pytest.approx(ndtr(-1.0125))
    assert errors.noise_bias(SAMPLE) == 0
