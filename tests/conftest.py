import gc

import openturns as ot
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=8, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tier: whole analyses, clusters, processes")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that the libraries hold


@pytest.fixture(autouse=True)
def seeded():
    ot.RandomGenerator.SetSeed(0)
