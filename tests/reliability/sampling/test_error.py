"""The error that a surrogate leaves on the probability."""

import numpy as np
import pytest
from scipy.special import ndtr

from otak.reliability.sampling.candidates import Candidates
from otak.reliability.sampling.error import ErrorModel

# One point in a thousand fails for sure; the rest lie about one standard deviation on the safe side.
SAMPLE = Candidates(np.zeros((2, 1)), np.array([1e-3, 1.0]), np.array([-9.0, 1.0125]))


def test_noise_adds_to_the_probability_in_full():
    assert ErrorModel(local=1.0, remaining_uncertainty=0.5, noise_share=1.0).likely_bias(SAMPLE) == pytest.approx(
        ndtr(-1.0125)
    )


def test_doubt_multiplies_the_probability_only_once_it_has_been_tested():
    untested, tested = (ErrorModel(local=1.0, remaining_uncertainty=value).likely_bias(SAMPLE) for value in (0.5, 0.0))
    assert untested == pytest.approx(SAMPLE.probability)
    assert 20 * SAMPLE.probability < tested < ndtr(-1.0125)
