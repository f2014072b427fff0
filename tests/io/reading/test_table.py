import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from polars_recur import DataError, RecurError
from polars_recur.io.reading import read_table

TABLE = pl.DataFrame({"id": ["007", "NA"], "y": [0, 1]})


def test_parquet_and_arrow_come_back_untouched(tmp_path):
    TABLE.write_parquet(tmp_path / "diary [1].PARQUET")
    TABLE.write_parquet(tmp_path / "misnamed.csv")
    TABLE.write_ipc(tmp_path / "diary.feather")
    for path in tmp_path.iterdir():
        assert_frame_equal(read_table(path), TABLE)
        assert "SCAN" in read_table(path, lazy=True).explain()


def test_parquet_in_parts(tmp_path):
    for at in range(2):
        TABLE[at].write_parquet(tmp_path / f"{at}.parquet")
    assert_frame_equal(read_table(tmp_path), TABLE)
    assert_frame_equal(read_table(tmp_path / "*.parquet"), TABLE)


def test_text_named_as_a_workbook(read):
    assert read("id\ty\n1\t0\n", name="export.xls").rows() == [(1, 0)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dairy.csv", "did you mean `diary.csv`"),
        ("*.parquet", "cannot read"),
    ],
)
def test_a_path_that_is_no_file(tmp_path, name, message):
    TABLE.write_csv(tmp_path / "diary.csv")
    with pytest.raises(DataError, match=message):
        read_table(tmp_path / name, lazy=True)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.parquet", "cannot read"), ("a.rds", "cannot read"), ("a.json", "not read")],
)
def test_a_file_that_cannot_be_read(read, name, message):
    with pytest.raises(DataError, match=message):
        read("id,y\n1,0\n", name=name)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"date_order": "dym"},
        {"header_row": 0},
        {"separator": "ab"},
        {"separator": ""},
        {"encoding": "klingon"},
        {"sheet": "data"},
    ],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(RecurError, match=f"`{next(iter(option))}`"):
        read("id,y\n1,0\n", **option)


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(RecurError, match=r"polars-recur\[files\]"):
        read("anything", name="diary.dta")
