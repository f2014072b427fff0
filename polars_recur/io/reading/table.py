"""`read_table`: tell what kind of file this is, and hand it to its reader."""

import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, TypedDict, Unpack, overload

import polars as pl

from polars_recur.errors import DataError, RecurError, suggestion
from polars_recur.io.reading.delimited import read_delimited
from polars_recur.io.reading.excel import read_excel
from polars_recur.io.reading.labelled import READERS, read_labelled
from polars_recur.io.reading.options import ReadOptions

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_READ = {".rds", ".rda", ".rdata", ".json", ".jsonl", ".xml", ".html", ".pdf", ".docx", ".zip"}


class _Keywords(TypedDict, total=False):
    sheet: str | int | None
    header_row: int | None
    separator: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    missing: str | float | Iterable[str | float]
    text: str | Iterable[str]
    labels: bool


@overload
def read_table(
    path: str | os.PathLike[str], *, lazy: Literal[False] = False, **options: Unpack[_Keywords]
) -> pl.DataFrame: ...
@overload
def read_table(
    path: str | os.PathLike[str], *, lazy: Literal[True], **options: Unpack[_Keywords]
) -> pl.LazyFrame: ...
@overload
def read_table(
    path: str | os.PathLike[str], *, lazy: bool, **options: Unpack[_Keywords]
) -> pl.DataFrame | pl.LazyFrame: ...
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    labels: bool = True,
    lazy: bool = False,
) -> pl.DataFrame | pl.LazyFrame:
    """Read a CSV, TSV, Parquet, Arrow, Excel, Stata, SAS or SPSS file.

    The layout and the types of a text or Excel file are worked out from all of its rows. Where
    the file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A file. For Parquet, also a folder or a pattern such as `diary/*.parquet`.
    sheet
        A workbook's sheet, by name or by number from 1.
    header_row
        The row that holds the column names, counted from 1.
    separator, encoding
        Of a text file, such as `";"` and `"cp1251"`.
    decimal
        The decimal mark in numbers such as 1,234 and 1.234, which read both ways.
    date_order
        The order of day, month and year in dates such as 03/04/2021.
    missing
        Codes for a missing value, such as `-99`, besides the usual NA, N/A and ".".
    text
        Columns to keep as written. Only an empty cell or a code in `missing` is null there.
    labels
        Whether the value labels of a Stata or SPSS file replace their codes.
    lazy
        Return a LazyFrame. Parquet, Arrow and regular UTF-8 text files then stay on disk; a text
        file is still read through once now, to settle its types.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "diary.csv"
    >>> _ = path.write_text("child;date;ill;kg\\n007;15/03/2021;Yes;8,5\\n7;16/03/2021;no;.")
    >>> read_table(path).rows()
    [('007', datetime.date(2021, 3, 15), True, 8.5), ('7', datetime.date(2021, 3, 16), False, None)]
    """
    if not isinstance(path, str | os.PathLike):
        raise RecurError(f"`path` must be the path of a file; got a {type(path).__name__}")
    options = ReadOptions(
        sheet=sheet,
        header_row=header_row,
        separator=separator,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        missing=_as_texts(missing),
        text=_as_texts(text),
        labels=labels,
    )
    try:
        table = _read(Path(path).expanduser(), options, lazy=lazy)
        return table if lazy else table.collect()
    except (OSError, EOFError, zlib.error, pl.exceptions.PolarsError) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"cannot read {path}: {reason}") from error


def _as_texts(values: object) -> tuple[str, ...]:
    several = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return tuple(str(value).strip() for value in several if value is not None)


def _read(path: Path, options: ReadOptions, *, lazy: bool) -> pl.LazyFrame:
    """Go by the first bytes before the extension: exports are often misnamed."""
    suffix = path.suffix.lower()
    if not path.is_file():
        return _scan_parquet(_parquet_parts(path), options)
    with path.open("rb") as file:
        start = file.read(6)
    if not start:
        raise DataError(f"{path} is empty; export it again")
    if suffix in _NOT_READ:
        raise DataError(f"{suffix} files are not read; save the table as CSV or Parquet")
    if start.startswith(b"PAR1\x15") or suffix in (".parquet", ".pq"):
        return _scan_parquet(path, options)
    if start == b"ARROW1":
        options.allow_only("an Arrow file")
        return pl.scan_ipc(path, glob=False)
    if suffix in READERS:
        options.allow_only("a Stata, SAS or SPSS file", "encoding", "missing", "labels")
        return read_labelled(path, options).lazy()
    shared = ("header_row", "decimal", "date_order", "missing", "text")
    if start.startswith(_WORKBOOK_MARKS):
        options.allow_only("a workbook", "sheet", *shared)
        return read_excel(path, options)
    options.allow_only("a text file", "separator", "encoding", *shared)
    return read_delimited(path, options, lazy=lazy)


def _parquet_parts(path: Path) -> Path:
    """A path that is not a file must stand for several Parquet files."""
    if path.is_dir():
        if not any(path.rglob("*.parquet")):
            raise DataError(f"{path} is a folder with no Parquet files; name one file")
        return path
    if set(str(path)) & set("*?["):
        if path.suffix.lower() in (".parquet", ".pq"):
            return path
        if "*" in str(path):
            raise DataError(f"only Parquet files are read by a pattern; got {path}")
    nearby = [each.name for each in path.parent.glob(f"*{path.suffix}")]
    hint = f"; {suggestion(path.name, nearby)}" if nearby else ""
    raise DataError(f"there is no file {path}{hint}")


def _scan_parquet(path: Path, options: ReadOptions) -> pl.LazyFrame:
    options.allow_only("a Parquet file")
    table = pl.scan_parquet(path, glob=not path.exists())
    table.collect_schema()  # A damaged file fails here, not in the middle of a fit.
    return table
