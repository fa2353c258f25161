import gc

import openturns as ot
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=8, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that the libraries hold


@pytest.fixture(autouse=True)
def seeded():
    ot.RandomGenerator.SetSeed(0)
