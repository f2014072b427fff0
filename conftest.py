"""Settings for the tests and for the examples in docstrings."""

import gc

import polars as pl
import pytest
from hypothesis import HealthCheck, settings

import polars_recur as pr

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The collected tests live to the end, so the garbage collector need not keep visiting them."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _setting_for_docstrings(request, doctest_namespace):
    """An example has `pl` and `pr`, and an empty folder to write in."""
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(pl=pl, pr=pr)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
