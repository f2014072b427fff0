"""Parquet goes into a table by its path."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr

ROWS = pl.DataFrame(
    {"id": [1, 1, 2, 2], "start": [0, 1] * 2, "time": [1, 2] * 2, "site": ["a", "a", "b", "b"]}
)


@pytest.fixture
def folder(tmp_path):
    for (site,), rows in ROWS.partition_by("site", as_dict=True, include_key=False).items():
        rows.write_parquet(tmp_path / f"site={site}" / "0.parquet", mkdir=True)
    (tmp_path / "_SUCCESS").write_text("done")
    ROWS.write_parquet(tmp_path / "_temporary" / "0.parquet", mkdir=True)
    return tmp_path


@pytest.mark.parametrize(
    "named",
    [
        lambda folder: folder,
        lambda folder: f"{folder}/site=*/*.parquet",
        lambda folder: [folder / "site=a" / "0.parquet", f"{folder}/site=b"],
        lambda folder: str(folder / "_temporary" / "0.parquet"),
    ],
)
def test_a_path_a_folder_a_pattern_and_a_list(folder, named):
    assert_frame_equal(pr.Panel(named(folder)).collect(), ROWS)
    assert_frame_equal(pr.Intervals(named(folder), stop="time").collect(), ROWS)
    counts = pr.Counts(named(folder), by="site").collect()
    assert counts.rows() == [("a", 1, 1), ("a", 2, 1), ("b", 1, 1), ("b", 2, 1)]


def test_a_relative_path_outlasts_a_change_of_folder(folder, monkeypatch):
    monkeypatch.chdir(folder / "_temporary")
    panel = pr.Panel("0.parquet")
    monkeypatch.chdir(folder)
    assert_frame_equal(panel.collect(), ROWS)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("gone.parquet", "there is no file"),
        ("gone/*.parquet", "no file matches"),
        ("_SUCCESS", "only if it is Parquet.*read_table"),
        ("empty", "has no .parquet file"),
        ("cut.parquet", "cannot read cut.parquet"),
        ([], "list of files is empty"),
        (["site=a", "site=a/0.parquet"], "named twice"),
    ],
)
def test_what_is_not_parquet_is_refused(folder, monkeypatch, named, message):
    monkeypatch.chdir(folder)
    (folder / "empty").mkdir()
    (folder / "cut.parquet").write_bytes((folder / "site=a" / "0.parquet").read_bytes()[:-9])
    with pytest.raises(pr.DataError, match=message):
        pr.Panel(named)
