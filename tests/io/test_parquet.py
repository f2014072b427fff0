"""A query of Parquet files, read a stretch at a time, gives what polars gives for the whole."""

import pickle
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from polars_recur import DataError
from polars_recur.io.parquet import stretches_of

ROWS = pl.DataFrame({"id": range(90)}).with_columns(
    x=pl.col("id") / 7,
    arm=pl.when(pl.col("id") % 2 == 0).then(pl.lit("a")).cast(pl.Enum(["b", "a"])),
    day=pl.lit(date(2024, 1, 1)) + pl.duration(days=pl.col("id") // 30),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hive")
    ROWS.write_parquet(folder, partition_by="day", row_group_size=8)
    return folder


@pytest.mark.parametrize("n_rows", [13, 70])
@pytest.mark.parametrize(
    "then",
    [
        lambda rows: rows,
        lambda rows: rows.select("x", "id"),
        lambda rows: rows.filter(pl.col("day") > date(2024, 1, 1), pl.col("x") < 10.1).drop("day"),
        lambda rows: rows.rename({"x": "z"}).with_columns(w=pl.col("z") * 0.1).drop_nulls(),
    ],
)
def test_stretches_add_up_to_the_query(folder, then, n_rows):
    query = then(pl.scan_parquet(folder))
    stretches = pickle.loads(pickle.dumps(stretches_of(query, n_rows)))
    assert max(each.most_rows for each in stretches) < 2 * n_rows
    assert_frame_equal(
        pl.concat(each.read() for each in stretches), query.collect(), check_exact=True
    )


@pytest.mark.parametrize(
    "then",
    [
        lambda rows: rows.head(50),
        lambda rows: rows.sort("x"),
        lambda rows: rows.unique(),
        lambda rows: rows.with_row_index(),
        lambda rows: rows.with_columns(pl.col("x") - pl.col("x").mean()),
        lambda rows: rows.filter(pl.col("x").shift() > 3),
        lambda rows: rows.with_columns(pl.col("x").map_elements(round, pl.Int64)),
        lambda rows: rows.join(ROWS.lazy(), on="id"),
        lambda _: ROWS.lazy(),
    ],
)
def test_a_query_that_looks_across_rows_is_not_taken_apart(folder, then):
    assert stretches_of(then(pl.scan_parquet(folder)), 10) is None


def test_a_file_that_has_changed_or_gone_is_refused(tmp_path):
    ROWS.write_parquet(path := tmp_path / "rows [1].parquet")
    first, *_ = stretches_of(pl.scan_parquet(path, glob=False), 10)
    assert len(first.read()) == 10
    ROWS.reverse().write_parquet(path)
    with pytest.raises(DataError, match="has changed or gone"):
        first.read()
    path.unlink()
    with pytest.raises(DataError, match="has changed or gone"):
        first.read()
