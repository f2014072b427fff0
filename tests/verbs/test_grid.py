from datetime import date, datetime, timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from tests.by_hand.dropout import ragged

DIARY = pl.DataFrame(
    {
        "id": ["a", "a", "a", "a", "b", "b", "c"],
        "time": [0, 1, 3, 4, 2, 5, 1],
        "y": [None, 1.0, 0.0, np.nan, 1.0, 0.0, None],
        "x": range(7),
    }
)


def test_rows_run_from_entry_to_the_last_time_that_anyone_is_seen():
    assert DIARY.recur.grid("y").select("id", "time", "x", "status").rows() == [
        ("a", 0, 0, None),
        ("a", 1, 1, "observed"),
        ("a", 2, None, "missed"),
        ("a", 3, 2, "observed"),
        ("a", 4, 3, "dropout"),
        ("a", 5, None, "dropout"),
        ("b", 2, 4, "observed"),
        ("b", 3, None, "missed"),
        ("b", 4, None, "missed"),
        ("b", 5, 5, "observed"),
        ("c", 1, 6, None),
    ]


@pytest.mark.parametrize("end", [None, 3, 9, "stop"])
@pytest.mark.parametrize("block_rows", [None, 40])
def test_the_verb_agrees_with_the_sql_macro(end, block_rows):
    table = ragged(60).with_columns(
        y=pl.when(pl.int_range(pl.len()) % 7 > 0).then("y"), stop=2 + pl.col("id") % 6
    )
    con = duckdb.connect()
    pr.sql.install(con)
    con.register("diary", table)
    query = f"FROM recur_grid('diary', id, time, y, \"end\" := {end or 'NULL'})"
    shuffled = table.sample(fraction=1, shuffle=True, seed=0).lazy()
    ours = shuffled.recur.grid("y", end=end, block_rows=block_rows).collect()
    assert_frame_equal(ours, con.sql(query).pl(), check_row_order=False)


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("us", "Europe/Oslo")])
@pytest.mark.parametrize("end", [date(2021, 4, 5), datetime(2021, 4, 5)])
def test_dates_keep_their_type(dtype, end):
    days = pl.Series([date(2021, 3, 15) + timedelta(weeks=n) for n in range(4)])
    days = days.cast(pl.Datetime).dt.replace_time_zone(getattr(dtype, "time_zone", None))
    table = pl.DataFrame({"id": 1, "time": days.cast(dtype)[[0, 2]], "y": 1})
    result = table.recur.grid("y", end=end, every="1w", name="seen")
    assert result["time"].to_list() == days.cast(dtype).to_list()
    assert result["seen"].to_list() == ["observed", "missed", "observed", "dropout"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "x"}, "none or several for subject a"),
        ({"end": 4.5}, "whole numbers"),
        ({"end": date(2020, 1, 1)}, "a time like those in `time`"),
        ({"end": [4]}, "must be a time, or the name"),
        ({"end": 10**9}, "mistyped time"),
        ({"name": "x"}, "already has a column"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pr.RecurError, match=message):
        DIARY.recur.grid("y", **options)


def test_a_column_that_is_never_observed_is_refused():
    with pytest.raises(pr.DataError, match="never observed"):
        DIARY.with_columns(y=None).recur.grid("y")
