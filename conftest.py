"""Settings for the tests and for the examples in docstrings."""

import polars as pl
import pytest
from hypothesis import HealthCheck, settings

import polars_recur as pr

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace.update(pl=pl, pr=pr)
