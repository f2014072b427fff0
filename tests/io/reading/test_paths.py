"""A path may be whatever polars takes for one."""

import bz2
import gzip
import io
import lzma
import os
from datetime import date

import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from polars_recur import DataError, RecurError
from polars_recur.io.reading import read_table

TABLE = pl.DataFrame({"id": ["007", "a"], "y": [0, 1]})
WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "xlsx": lambda table, path: table.to_pandas().to_excel(path, index=False),
    "dta": lambda table, path: pyreadstat.write_dta(table.to_pandas(), path),
    "sav": lambda table, path: pyreadstat.write_sav(table.to_pandas(), path),
    "xpt": lambda table, path: pyreadstat.write_xport(table.to_pandas(), path),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("lazy", [False, True])
def test_every_way_to_name_files(kind, lazy, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "parts").mkdir()
    parts = [tmp_path / "parts" / f"{at}.{kind}" for at in range(2)]
    whole = tmp_path / f"whole [1].{kind}"
    for path, rows in zip([*parts, whole], [TABLE[0], TABLE[1], TABLE], strict=True):
        WRITERS[kind](rows, path)
    content = whole.read_bytes()
    with whole.open("rb") as file:
        ways = [f"~/{whole.name}", f"file://{whole}", file, content, io.BytesIO(content)]
        ways += [parts, "~/parts", f"~/parts/*.{kind}", tmp_path / "**" / f"[01].{kind}"]
        for way in ways:
            assert read_table(way, lazy=lazy).lazy().collect().rows() == TABLE.rows(), way


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda b: pa.compress(b, "zstd", True)]
)
def test_compressed_text(read, pack):
    assert read(pack(b"id,y\n007,1\n"), name="diary.csv.z").rows() == [("007", 1)]


def test_open_text_and_a_pipe():
    assert read_table(io.StringIO("id;y\nJosé;1\n")).rows() == [("José", 1)]
    reading, writing = os.pipe()
    os.write(writing, b"id,y\n1,0\n")
    os.close(writing)
    assert read_table(f"/dev/fd/{reading}", lazy=True).collect().rows() == [(1, 0)]
    os.close(reading)


def test_files_are_typed_together():
    first, second = b"id,day\n7,03/04/2021\nTotal,\n", b"day;id\n13/04/2021;007\n"
    with pytest.warns(UserWarning, match="totals"):
        table = read_table([first, second])
    assert table.rows() == [("7", date(2021, 4, 3)), ("007", date(2021, 4, 13))]


def test_codes_with_other_meanings_are_not_joined(tmp_path):
    for name, labels in {"a": {1: "well", 2: "tap"}, "b": {1: "tap", 2: "well"}}.items():
        frame, path = pd.DataFrame({"water": [1, 2]}), tmp_path / f"{name}.sav"
        pyreadstat.write_sav(frame, path, variable_value_labels={"water": labels})
    with pytest.raises(DataError, match="other labels"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([b"id,y\n1,0\n", b"id,z\n1,0\n"], "same columns.*'y', 'z'"),
        ([b"id,y\n1,0\n", b"PAR1\x15"], "of one kind"),
        ([], "is empty"),
        (b"\xfd7zXZ\0broken", "cannot read"),
        ("ftp://localhost/a.csv", "only Parquet"),
        (7, "must be a path"),
    ],
)
def test_what_cannot_be_read(files, message):
    with pytest.raises(RecurError, match=message):
        read_table(files)


def test_missing_codes_in_parquet(tmp_path):
    columns = {"temp": pl.Series([99.9, 37.5], dtype=pl.Float32), "n": [-9, 1], "x": ["a", "?"]}
    pl.DataFrame(columns).write_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet", missing=[99.9, -9, "?"])
    assert table.rows() == [(None, None, "a"), (37.5, 1, None)]
