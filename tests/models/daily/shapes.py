import polars as pl
from polars.testing import assert_frame_equal


def wide(table, column):
    """[times, curves] from a long table in time order."""
    return table[column].to_numpy().reshape(table["time"].n_unique(), -1)


def assert_same(left: pl.DataFrame, right: pl.DataFrame, tolerance=1e-9):
    assert_frame_equal(left, right, rel_tol=tolerance, abs_tol=tolerance)
