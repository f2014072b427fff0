"""Files that tests/reference/r_files.R saved."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest

from polars_recur import DataError, RecurWarning
from polars_recur.io.reading import read_table

FILES = Path(__file__).parents[2] / "reference" / "r_files"


@pytest.mark.parametrize("name", ["diary.rds", "version2.rds", "one.rda"])
def test_a_data_frame(name):
    table = read_table(FILES / name)
    assert table.drop("seen").to_dict(as_series=False) == {
        "id": ["007", "NA", None],
        "n": [1, None, 3],
        "kg": [8.5, None, None],
        "ill": [True, None, False],
        "arm": ["placebo", "drug", None],
        "grade": ["6", "3", "3"],
        "day": [date(2021, 3, 1), None, date(1969, 12, 31)],
        "stay": [timedelta(hours=31), None, timedelta(hours=1)],
        "place": ["São", "José", ""],
    }
    assert table["arm"].dtype == pl.Enum(["placebo", "unused", "drug"])
    seen = [each.isoformat() for each in table["seen"][:2]]
    assert seen == ["2021-03-01T08:10:00+11:00", "2021-05-01T08:10:00+10:00"]


def test_options():
    table = read_table((FILES / "diary.rds").read_bytes(), missing=[3, "drug"], codes="day")
    assert table.select("n", "arm", "day").rows()[1:] == [(None, None, None), (None, None, -1)]


def test_the_codes_of_a_factor_of_numbers_are_those_numbers():
    table = read_table(FILES / "diary.rds", codes=["grade", "arm"])
    assert table.select("grade", "arm").rows() == [(6, 1), (3, 3), (3, None)]


def test_one_of_several():
    with pytest.raises(DataError, match=r'several data frames.*sheet="diary"'):
        read_table(FILES / "two.RData")
    with pytest.warns(RecurWarning, match="`nested` is a list"):
        table = read_table(FILES / "two.RData", sheet="odd")
    assert table.row(0, named=True) == {
        "rownames": "ann",
        "visit": 1,
        "outcome.time": 5,
        "outcome.status": 1,
        "water": "tap",
        "same": 0.5,
    }


def test_no_data_frame():
    with pytest.raises(DataError, match="no data frame"):
        read_table(FILES / "vector.rds")


@pytest.mark.parametrize("size", [20, 150, 600])
def test_a_file_cut_short(size):
    with pytest.raises(DataError, match="cannot read"):
        read_table((FILES / "version2.rds").read_bytes()[:size])
