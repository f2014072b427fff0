"""The file: types that come back whole, and damage."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import polars as pl
import pytest

import polars_recur as pr
from tests.monitor.tables import assert_equals_fresh_fit, assert_same, diary

ROWS = diary(12, 20)


@pytest.fixture
def path(tmp_path):
    pr.Panel(ROWS).since("ill").monitor(tmp_path / "s.duckdb", "ill ~ x").close()
    return tmp_path / "s.duckdb"


def test_every_type_and_name_comes_back(tmp_path):
    moment = datetime(2021, 10, 31, 1, 30, 0, 1000)
    values = {
        "ILL": pl.Series(["b"], dtype=pl.Enum(["b", "a"])),
        "ill_": pl.Series(["é\0'"], dtype=pl.Categorical),
        'a "b".c; --': pl.Series([moment]).cast(pl.Datetime("ns", "Europe/London")),
        "": pl.Series([timedelta(days=1)]),
        "rowid": pl.Series([time(1, 2)]),
        "old": pl.Series([Decimal("1.25")], dtype=pl.Decimal(4, 2)),
        "select": pl.Series([2**100], dtype=pl.Int128),
        "u": pl.Series([2**64 - 1], dtype=pl.UInt64),
        "^a.*$": pl.Series([0.1]),
        "*": pl.Series([1]),
        "half": pl.Series([0.5], dtype=pl.Float16),
        "bytes": pl.Series([b"\xff"]),
        "date": pl.Series([date(1900, 1, 1)]),
        "nothing": pl.Series([None]),
    }
    table = ROWS.hstack([s.new_from_index(0, len(ROWS)).alias(n) for n, s in values.items()])
    panel = pr.Panel(table.head(100)).lag("ILL", fill="a").lag("date", fill=date(2000, 1, 1))
    panel.count("ill", recent=2, decay=float("inf")).monitor(tmp_path / "s", "ill ~ x").close()
    with pr.Monitor.open(tmp_path / "s") as monitor:
        assert monitor.update(table).unchanged == 100
        assert_same(monitor.rows().collect(), table)
        assert monitor.alerts("ILL_lag1")["group"].dtype == table["ILL"].dtype
        assert monitor.alerts("date_lag1")["group"].min() == date(1900, 1, 1)


DAY = pl.datetime(2021, 3, 20, 9) + pl.duration(days="time")


@pytest.mark.parametrize(
    ("times", "every", "ids"),
    [
        (DAY.dt.replace_time_zone("Europe/Oslo"), 1, pl.String),
        (DAY.dt.cast_time_unit("ns"), "24h", pl.Categorical),
        (pl.duration(days="time"), 1, pl.Int8),
        (
            pl.date(2019, 1, 31).dt.offset_by(pl.format("{}mo", pl.col("time") - 1)),
            "1mo",
            pl.String,
        ),
        (7.0 * pl.col("time") - 30, 7, pl.Enum([str(i) for i in range(12, -1, -1)])),
    ],
)
def test_any_clock_with_late_rows_before_the_first(tmp_path, times, every, ids):
    table = ROWS.with_columns(pl.col("id").cast(pl.String).cast(ids), time=times, step="time")
    panel = pr.Panel(table.filter(pl.col("step").is_between(1, 17)), every=every)
    with panel.lag("ill").monitor(tmp_path / "s", "ill ~ x + ill_lag1") as monitor:
        for step in (0, 19, 18):
            late = table.filter(step=step)
            assert monitor.update(late).changed_from == late["time"][0]
        monitor.remove("3")
        final = pr.Panel(table.filter(pl.col("id").cast(pl.String) != "3"), every=every).lag("ill")
        assert_equals_fresh_fit(monitor, final, "ill ~ x + ill_lag1")


def test_a_time_off_the_grid_is_refused(tmp_path):
    table = ROWS.with_columns(pl.col("time") * 7)
    with pr.Panel(table, every=7).monitor(tmp_path / "s", "ill ~ x") as monitor:
        for wrong in (-3, 141):
            with pytest.raises(pr.DataError, match="off the grid"):
                monitor.update(table.head(1).with_columns(time=wrong))


def test_creating_never_overwrites(path):
    content = path.read_bytes()
    with pytest.raises(pr.RecurError, match="already exists"):
        pr.Panel(ROWS).monitor(path, "ill ~ 1")
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE monitor SET format_version = 3, recipe = ''", "newer than format 2"),
        ("UPDATE monitor SET recipe = '{'", "damaged"),
        ("DROP TABLE monitor", "not a monitor's store"),
        ("DROP TABLE state_1", "damaged"),
        ("DELETE FROM raw_rows WHERE id = 1", "damaged"),
    ],
)
def test_a_store_changed_by_hand(path, statement, message):
    with duckdb.connect(path) as con:
        con.execute(statement)
    with pytest.raises(pr.DataError, match=message):
        pr.Monitor.open(path)


def test_a_damaged_file_is_left_alone(path):
    whole = path.read_bytes()
    flipped = whole[:20_000] + bytes(len(whole) - 20_000)
    for content in (b"", b"id,time\n1,2\n", whole[: len(whole) // 3], flipped):
        path.write_bytes(content)
        with pytest.raises(pr.DataError, match="damaged"):
            pr.Monitor.open(path)
        assert path.read_bytes() == content
    with pytest.raises(pr.DataError, match="no store"):
        pr.Monitor.open(path.with_name("absent"))
