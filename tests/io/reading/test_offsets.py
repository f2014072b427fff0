"""A diary's day is the local day."""

from datetime import UTC, date, datetime

import pandas as pd
import polars as pl
import pytest

import polars_recur as pr

SYDNEY = ["2021-04-03T08:10+11:00", "2021-04-04T23:30+10:00", "2021-04-05T00:30+10:00"]


def test_lags_of_morning_and_evening_visits(read):
    rows = [
        "1,2021-03-01T08:10+11:00,1",
        "1,2021-03-02T18:00+11:00,0",
        "1,2021-03-03T18:00+11:00,1",
    ]
    diary = read("\n".join(["id,time,y", *rows])).with_columns(pl.col("time").dt.date())
    assert pr.Panel(diary).lag("y").collect()["y_lag1"].to_list() == [None, 1, 0]


@pytest.mark.parametrize(
    "written",
    [
        SYDNEY,
        ["2021-10-31T01:30+01:00", "2021-10-31T01:30Z", "2021-06-01T00:30+01:00"],
        ["2021-03-13T23:30-05:00", "2021-03-14T23:30-04:00"],
        ["2021-03-01T01:00+05:45"],
    ],
)
def test_one_place_keeps_its_clock_and_its_instants(column, written):
    found, moments = column(*written), list(map(datetime.fromisoformat, written))
    assert [each.isoformat() for each in found] == [each.isoformat() for each in moments]


def test_several_places_keep_their_days(column):
    found = column("2021-03-01T08:10+11:00", "2021-03-01T22:00-05:00", "")
    assert found == [datetime(2021, 3, 1, 8, 10), datetime(2021, 3, 1, 22), None]


@pytest.mark.parametrize(
    "written",
    [
        "2021-03-01 08:10:00+1100",
        "2021-03-01 08:10:00,0 +11",
        "2021/03/01 8:10:00 AM GMT+11",
        "Mon, 01 Mar 2021 08:10:00 +1100",
        "2021-03-01T08:10+11:00[Australia/Sydney]",
        "Mon Mar 01 2021 08:10:00 GMT+1100 (Australian Eastern Daylight Time)",
    ],
)
def test_ways_to_write_an_offset(column, written):
    assert column(written)[0].isoformat() == "2021-03-01T08:10:00+11:00"


def test_columns_share_a_zone(read):
    table = read(f"start,stop\n{SYDNEY[0]},{SYDNEY[1]}\n")
    assert (table["stop"] - table["start"]).dt.total_minutes().item() == 40 * 60 + 20


def test_utc_in_a_given_zone(read, tmp_path):
    pl.DataFrame({"t": [datetime(2021, 2, 28, 21, tzinfo=UTC)]}).write_parquet(tmp_path / "a.pq")
    text = read("id,t\n1,2021-02-28T21:00Z\n", time_zone="Australia/Sydney")
    for table in (text, pr.read_table(tmp_path / "a.pq", time_zone="Australia/Sydney")):
        assert table["t"].dt.date().item() == date(2021, 3, 1)
    with pytest.raises(pr.RecurError, match="`time_zone` must name"):
        read("id\n1\n", time_zone="Sydney")


@pytest.mark.parametrize("offset", ["+11:00", "+05:30"])
def test_an_offset_in_parquet(tmp_path, offset):
    written = f"2021-03-01T00:10:00{offset}"
    pd.DataFrame({"t": pd.to_datetime([written])}).to_parquet(tmp_path / "a.parquet")
    assert pr.read_table(tmp_path / "a.parquet")["t"].item().isoformat() == written
