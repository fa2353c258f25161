import openturns as ot
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=8, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def seeded():
    ot.RandomGenerator.SetSeed(0)
