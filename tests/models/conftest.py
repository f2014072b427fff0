import polars as pl
import pytest

import polars_recur as pr
from tests.data import real


@pytest.fixture(scope="session")
def migraine():
    weight = 0.5 + (pl.col("id") + 2 * pl.col("time")) % 7 / 4
    return pr.Panel(real("carData", "KosteckiDillon").with_columns(w=weight), duplicates="last")
