"""The zone that failed runs leave unknown, on fixed runs along a line."""

import numpy as np
import pytest

from otak.runs.crashes import CrashZone

LINE = np.linspace(0, 3, 301)[:, None]
SUCCEEDED = np.array([[0.0], [-0.5]])


def edge(failed, **options):
    return LINE[CrashZone(np.array(failed)[:, None], SUCCEEDED).depth(LINE, **options) < 0].min()


def test_the_edge_of_a_region_is_guessed_half_way_to_a_success_and_bounded_at_two_thirds():
    region = [3.0, 3.1, 4.0, 4.1]
    assert edge(region) == pytest.approx(1.5, abs=0.011)
    assert edge(region, at_its_widest=True) == pytest.approx(1.0, abs=0.011)


def test_crashes_that_may_be_accidents_claim_no_more_for_a_bound():
    assert edge([3.0, 4.0], at_its_widest=True) == edge([3.0, 4.0]) == pytest.approx(1.5, abs=0.011)
