import duckdb
import pytest

import polars_recur as pr


@pytest.fixture(scope="session")
def _installed():
    with duckdb.connect() as con:
        pr.sql.install(con)
        yield con


@pytest.fixture(scope="module")
def con(_installed):
    """A connection with the macros, and temporary tables of its own."""
    with _installed.cursor() as cursor:
        pr.sql.install(cursor)
        yield cursor
