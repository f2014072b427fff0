"""Sources that give their rows once, share a connection, fail, or have types that polars lacks."""

import hashlib
from datetime import UTC, date, datetime, timedelta
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.io import turns
from polars_recur.io.inputs import as_polars
from polars_recur.io.scans import scan_arrow

TRIAL = pr.simulate.trial(200)


def stream(table=TRIAL):
    return scan_arrow(table.to_arrow().to_reader(max_chunksize=100))


def test_a_stream_serves_a_model_that_counts_first():
    expected = pr.Panel(TRIAL).transition("y ~ treated", eta=0).tidy()
    assert_frame_equal(pr.Panel(stream()).transition("y ~ treated", eta=0).tidy(), expected)


def test_a_stream_serves_a_monitor(tmp_path):
    with pr.Panel(stream()).monitor(tmp_path / "a.duckdb", "y ~ treated") as monitor:
        assert_frame_equal(monitor.fit().tidy(), pr.Panel(TRIAL).additive("y ~ treated").tidy())


@pytest.mark.parametrize("joined", [False, True])
def test_a_stream_gives_all_of_its_rows_each_time(joined):
    panel = pr.Panel(pl.concat([stream(TRIAL[:300]), TRIAL[300:].lazy()]) if joined else stream())
    for _ in range(3):
        assert_frame_equal(panel.collect(), TRIAL)


def test_the_head_of_a_stream_is_the_same_each_time():
    panel = pr.Panel(stream().head(100))
    assert_frame_equal(panel.collect(), TRIAL[:100])
    assert_frame_equal(panel.collect(), TRIAL[:100])


def test_a_join_that_can_be_read_again_gives_other_columns(con):
    rows = con.from_arrow(TRIAL.to_arrow()).pl(lazy=True).drop("treated")
    panel = pr.Panel(rows.join(TRIAL.lazy().select("id", "treated").unique(), on="id"))
    panel.additive("y ~ 1")
    expected = pr.Panel(TRIAL).additive("y ~ treated").tidy()
    assert_frame_equal(panel.additive("y ~ treated").tidy(), expected)


def test_a_column_that_a_spent_stream_did_not_give():
    panel = pr.Panel(stream())
    panel.additive("y ~ 1")
    with pytest.raises(pr.DataError, match="only once, and was read without 'treated'"):
        panel.additive("y ~ treated")


def test_the_rest_of_a_stream_that_failed_is_not_the_table():
    def parts():
        yield from TRIAL.to_arrow().to_batches()
        raise ValueError("gone")

    panel = pr.Panel(
        scan_arrow(pa.RecordBatchReader.from_batches(TRIAL.to_arrow().schema, parts()))
    )
    with pytest.raises(pr.DataError, match="cannot read"):
        panel.collect()
    with pytest.raises(pr.DataError, match="cut short"):
        panel.collect()


@pytest.fixture
def con():
    with duckdb.connect() as made:
        made.sql("CREATE TABLE t AS SELECT range // 10 id, range % 10 AS time FROM range(300000)")
        yield made


def test_a_source_that_can_be_read_again_is(con):
    panel = pr.Panel(con.table("t").pl(lazy=True))
    panel.collect()
    con.sql("DELETE FROM t WHERE id > 0")
    assert panel.collect().height == 10


@pytest.mark.parametrize("through_polars", [False, True])
def test_lazy_panels_on_one_connection(con, through_polars):
    tables = [con.table("t").pl(lazy=True) if through_polars else con.table("t") for _ in "abc"]
    first, second, third = (pr.Panel(table).lazy() for table in tables)
    assert [len(each) for each in pl.collect_all([first, second, third])] == [300_000] * 3
    assert first.join(second, on=["id", "time"]).collect().height == 300_000


def test_a_query_that_reads_a_lazy_panel_does_not_wait_for_ever(con, monkeypatch):
    monkeypatch.setattr(turns, "_IDLE_LOOKS", 1)
    monkeypatch.setattr(turns, "_MOST_LOOKS", 20)
    other = con.cursor()
    other.register("panel", pr.Panel(con.table("t")).lazy())
    assert pr.Panel(other.table("panel")).lazy().collect().height == 300_000


def test_failures_of_a_source_are_explained(con, tmp_path):
    panel = pr.Panel(con.table("t"))
    with con.table("t").to_arrow_reader(10), pytest.raises(pr.DataError, match=r"cursor\(\)"):
        panel.collect()
    with pytest.raises(pr.DataError, match=r"cannot read the table.*Conversion"):
        pr.Panel(con.sql("SELECT id, ('x' || time)::INT AS time FROM t")).collect()
    with pytest.raises(pr.DataError, match="cannot read the table"):
        pr.Panel(pl.scan_parquet(tmp_path / "absent.parquet"))
    con.close()
    with pytest.raises(pr.DataError, match="cannot read the table"):
        panel.collect()


DIGESTS = [hashlib.md5(str(n).encode()).digest() for n in range(8)]
IDS = {
    "md5_number(n::TEXT)": [int.from_bytes(each, "little") for each in DIGESTS],
    f"-{2**127 - 1}::HUGEINT + n": [n + 1 - 2**127 for n in range(8)],
    f"('{10**50}' || n)::BIGNUM": [f"{10**50}{n}" for n in range(8)],
    "md5(n::TEXT)::UUID": [str(UUID(bytes=each)) for each in DIGESTS],
}


@pytest.mark.parametrize("id", IDS)
@pytest.mark.parametrize("block_rows", [2, None])
def test_long_ids_of_duckdb(id, block_rows):
    query = f"SELECT {id} id, t AS time, n y FROM range(8) a(n), range(2) b(t) ORDER BY t, n"
    rows = pr.Panel(duckdb.connect().sql(query), block_rows=block_rows).lag("y").collect()
    assert rows["id"].to_list() == IDS[id] * 2
    assert rows["y_lag1"].to_list() == [None] * 8 + list(range(8))


def test_other_types_of_duckdb():
    query = "SELECT 'infinity'::DATE a, '-infinity'::TIMESTAMP b, '101'::BIT c, union_value(n := 1)"
    assert as_polars(duckdb.connect().sql(query)).rows() == [(None, None, "101", "1")]


@pytest.mark.parametrize(
    ("frequency", "start"),
    [
        ("D", date(2021, 3, 17)),
        ("W", date(2021, 3, 15)),
        ("M", date(2021, 3, 1)),
        ("Q-NOV", date(2021, 3, 1)),
        ("Y", date(2021, 1, 1)),
        ("h", datetime(2021, 3, 17, 8)),
    ],
)
def test_a_period_is_its_start(frequency, start, tmp_path):
    table = pd.DataFrame({"time": pd.PeriodIndex(["2021-03-17 08:10", None], freq=frequency)})
    table.to_parquet(tmp_path / "a.parquet")
    kinds = [table, table.astype(object), table.astype("category"), table.set_index("time")]
    kinds += [pa.table(table), pl.scan_parquet(tmp_path / "a.parquet")]
    for kind in kinds:
        assert as_polars(kind).lazy().collect()["time"].to_list() == [start, None]


@pytest.mark.parametrize(
    "written",
    [
        ["2021-03-01T00:10+05:30"],
        ["2021-03-01T23:50-03:30"],
        ["2021-04-03T23:30+11:00", "2021-04-04T23:30+10:00"],
    ],
)
def test_offsets_in_pandas_keep_the_day_and_the_instant(written):
    moments = [datetime.fromisoformat(each) for each in written]
    times = as_polars(pd.DataFrame({"t": [*moments, None]}))["t"]
    assert times.dt.date().to_list() == [*(each.date() for each in moments), None]
    assert times.dt.convert_time_zone("UTC")[:-1].to_list() == [m.astimezone(UTC) for m in moments]


def test_other_types_of_pandas():
    code = UUID(int=7)
    columns = {"a": [code], "b": [2**100], "c": pd.arrays.SparseArray([1]), "d": [timedelta(1)]}
    assert as_polars(pd.DataFrame(columns)).rows() == [(str(code), 2**100, 1, timedelta(1))]
    with pytest.raises(pr.DataError, match="`z` is complex128"):
        as_polars(pd.DataFrame({"z": [1j]}))
