"""From rows to series."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.models.counts import cases, series

MONDAY = date(2024, 1, 1)


def days(*offsets):
    return [None if n is None else MONDAY + timedelta(n) for n in offsets]


@pytest.fixture(scope="module")
def line_list():
    rng = np.random.default_rng(0)
    onset = rng.integers(0, 400, 600)
    return pl.DataFrame(
        {
            "case": np.arange(600),
            "time": days(*onset.tolist()),
            "told": days(*(onset + rng.poisson(3, 600)).tolist()),
            "place": pl.Series(["a", "b", None]).gather(rng.integers(0, 3, 600)),
            "kind": rng.integers(0, 2, 600),
        }
    )


@pytest.mark.parametrize(
    ("keys", "start_of"),
    [
        ({}, lambda day: day),
        ({"every": "1w"}, lambda day: day - timedelta(day.weekday())),
        ({"every": "1w", "week_start": "sunday"}, lambda d: d - timedelta(d.isoweekday() % 7)),
        ({"every": "1mo"}, lambda day: day.replace(day=1)),
        ({"every": "1q"}, lambda day: date(day.year, (day.month - 1) // 3 * 3 + 1, 1)),
    ],
)
def test_counts_equal_a_plain_loop(line_list, keys, start_of):
    rows = line_list.select("place", "kind", "time").rows()
    tally = Counter((place, kind, start_of(day)) for place, kind, day in rows)
    span = pl.date_range(line_list["time"].min(), line_list["time"].max(), eager=True)
    expected = [
        (place, kind, time, tally[place, kind, time])
        for place in ("a", "b", None)
        for kind in (0, 1)
        for time in sorted(set(map(start_of, span)))
    ]
    found = pr.Counts(line_list, by=["place", "kind"], **keys).collect()
    assert found.columns == ["place", "kind", "time", "count"]
    assert found.rows() == expected


@pytest.mark.parametrize("source", ["parquet", "duckdb", "pandas", "shuffled", "enum"])
def test_the_source_and_the_size_of_the_pieces_change_nothing(
    line_list, source, tmp_path, monkeypatch
):
    keys = {"by": ["place", "kind"], "every": "1w", "reported": "told", "id": "case"}
    plain = pr.Counts(line_list, **keys)
    expected = plain.alerts(start="2025-01-01"), plain.nowcast()
    monkeypatch.setattr(series, "_BYTES_A_READING", 2500)
    monkeypatch.setattr(series, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr(cases, "_IDS_AT_ONCE", 400)
    line_list.write_parquet(path := tmp_path / "cases.parquet")
    table = {
        "parquet": lambda: pl.scan_parquet(path),
        "duckdb": lambda: duckdb.connect().read_parquet(str(path)),
        "pandas": line_list.to_pandas,
        "shuffled": lambda: line_list.sample(fraction=1, shuffle=True, seed=1),
        "enum": lambda: line_list.cast({"place": pl.Enum(["a", "b"])}),
    }[source]()
    counts = pr.Counts(table, **keys)
    for ours, theirs in zip(
        (counts.alerts(start="2025-01-01"), counts.nowcast()), expected, strict=True
    ):
        assert_frame_equal(ours, theirs, check_dtypes=False, rel_tol=1e-9)


def test_year_and_week_text_and_year_and_month_numbers():
    weeks = pl.DataFrame({"time": ["2020-W52", "2020W53", "202102"]})
    iso = pr.Counts(weeks, every="1w").collect()
    assert iso["time"][0] == date.fromisocalendar(2020, 52, 1)
    assert iso["count"].to_list() == [1, 1, 0, 1]
    mmwr = pr.Counts(pl.DataFrame({"time": ["2026-01"]}), every="1w", week_start="sunday")
    assert mmwr.collect()["time"].item() == date(2026, 1, 4)
    months = pr.Counts(pl.DataFrame({"time": [202311, 202401]}), every="1mo").collect()
    assert months.rows() == [(date(2023, 11, 1), 1), (date(2023, 12, 1), 0), (MONDAY, 1)]


def test_a_datetime_falls_on_the_date_of_its_own_zone():
    late = pl.DataFrame({"time": [datetime(2024, 1, 7, 23, 30, tzinfo=UTC)]})
    berlin = late.select(pl.col("time").dt.convert_time_zone("Europe/Berlin"))
    assert pr.Counts(late, every="1w").collect()["time"].item() == MONDAY
    assert pr.Counts(berlin, every="1w").collect()["time"].item() == date(2024, 1, 8)


def test_since_and_as_of_set_the_ends():
    counts = pr.Counts(pl.DataFrame({"time": [1, 4, 5]}), since=3)
    assert counts.collect(as_of=6).rows() == [(3, 0), (4, 1), (5, 1), (6, 0)]
    assert pr.Counts(pl.DataFrame({"time": [2]}), since=0).collect()["count"].to_list() == [0, 0, 1]


def test_a_case_counts_once_as_its_latest_report_has_it():
    rows = [(1, 1, 1, "a"), (1, 2, 4, "b"), (2, 1, 1, "a"), (2, 1, 3, "a"), (None, 1, 1, "a")]
    table = pl.DataFrame([*rows, rows[-1]], ["id", "time", "told", "place"], orient="row")
    counts = pr.Counts(table, id="id", by="place", reported="told")
    assert counts.collect(as_of=3).filter(pl.col("count") > 0).rows() == [("a", 1, 4)]
    assert counts.collect(as_of=4).filter(pl.col("count") > 0).rows() == [("a", 1, 3), ("b", 2, 1)]
    with pytest.warns(pr.RecurWarning, match="differ in time or series"):
        assert pr.Counts(table, id="id").collect().rows() == [(1, 4)]


def test_a_population_is_carried_over_absent_rows():
    table = pl.DataFrame({"time": [0, 1, 3], "n": [1, 2, 3], "size": [None, 10.0, 20.0]})
    found = pr.Counts(table, count="n", population="size").collect()
    assert found["population"].to_list() == [10, 10, 10, 20]


def test_an_empty_table_gives_empty_results(line_list):
    counts = pr.Counts(line_list.clear(), by="place", every="1w", reported="told")
    assert counts.collect().schema == {"place": pl.String, "time": pl.Date, "count": pl.Int64}
    assert counts.alerts().height == counts.nowcast().height == 0
    assert counts.alerts(method="farrington").height == 0
    assert pr.Counts(line_list).alerts(as_of="2020-01-01").height == 0


STEADY = days(*range(60))


@pytest.mark.parametrize(
    ("columns", "keys", "message", "total"),
    [
        ({"time": days(0, None)}, {}, r"\(1\) have no `time`", 1),
        ({"time": [1, 2], "n": [3, None]}, {"count": "n"}, "no `n`", 3),
        ({"time": [1, 2], "n": [3, np.nan]}, {"count": "n"}, "no `n`", 3),
        ({"time": [1, 2], "r": [2, None]}, {"reported": "r"}, "no `r`", 2),
        ({"time": [1, 3], "r": [4, 2]}, {"reported": "r"}, "`r` before their `time`", 2),
        ({"time": days(*range(0, 70, 7))}, {}, 'every="1w"', 10),
        ({"time": [date(2024, m, 1) for m in range(1, 10)]}, {"every": "1w"}, 'every="1mo"', 9),
        ({"time": [*STEADY, date(2026, 1, 1)]}, {}, 'as_of="2024-02-29"', 61),
        ({"time": [*STEADY, date(2021, 1, 1)]}, {}, 'since="2024-01-01"', 61),
        ({"time": [*range(20), 22], "n": [50] * 21}, {"count": "n"}, "2 steps from 20", 1050),
    ],
)
def test_what_would_mislead_is_said(columns, keys, message, total):
    with pytest.warns(pr.RecurWarning, match=message):
        assert (
            pr.Counts(pl.DataFrame(columns, strict=False), **keys).collect()["count"].sum() == total
        )


def test_a_stray_year_is_refused_and_the_remedy_works():
    counts = pr.Counts(pl.DataFrame({"time": [*STEADY, date(2201, 1, 1)]}))
    with pytest.raises(pr.DataError, match=r'2201-01-01.*as_of="2024-02-29"'):
        counts.collect()
    assert counts.collect(as_of="2024-02-29").height == 60


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"time": [1], "n": [-1]}, {"count": "n"}, "whole numbers of cases"),
        ({"time": [1], "n": [0.5]}, {"count": "n"}, "whole numbers of cases"),
        ({"time": [1], "n": ["<5"]}, {"count": "n"}, "must hold numbers"),
        ({"time": [1] * 3, "n": [2**31 - 1] * 3}, {"count": "n"}, "4 billion"),
        ({"time": [1.5]}, {}, "1.5"),
        ({"time": ["2024-01-01"]}, {}, "to_date"),
        ({"time": ["2021-W53"]}, {"every": "1w"}, "2021-W53"),
        ({"time": [*range(202345, 202353), 202401]}, {}, "like a year with its week"),
        ({"time": [1], "count": [1]}, {"by": "count"}, "rename"),
        ({"time": [1], "status": ["a"]}, {"by": "status"}, "rename"),
        ({"time": [1], "r": days(0)}, {"reported": "r"}, "same kind of time"),
        ({"time": [1, 1], "p": [5, 6]}, {"population": "p"}, "whole series"),
        ({"time": [1], "p": [0]}, {"population": "p"}, "cases where `p` is 0"),
        ({"time": [datetime(2024, 1, 1)]}, {"every": "1h"}, "a day or longer"),
        ({"time": days(0)}, {"since": 3}, "must be a date"),
        ({"time": list(range(0, 600_000, 1000))}, {}, "50,000 steps"),
    ],
)
def test_bad_input_is_refused(columns, keys, message):
    with pytest.raises(pr.RecurError, match=message):
        pr.Counts(pl.DataFrame(columns), **keys).alerts()
