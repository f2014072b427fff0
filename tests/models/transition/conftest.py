import pytest

import polars_recur as pr


@pytest.fixture(scope="session")
def visits():
    return pr.simulate.transitions(400, 12, seed=1)


@pytest.fixture(scope="session")
def fit(visits):
    return visits.recur.transition("y ~ treated + x", status="status")
