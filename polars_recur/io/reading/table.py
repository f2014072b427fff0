"""`read_table`: tell what kind of file this is, and hand it to its reader."""

import functools
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, TypedDict, Unpack, overload

import polars as pl

from polars_recur.errors import DataError
from polars_recur.io.reading import paths, stored
from polars_recur.io.reading.columns import type_columns
from polars_recur.io.reading.delimited import survey_delimited
from polars_recur.io.reading.excel import survey_sheet
from polars_recur.io.reading.labelled import read_labelled
from polars_recur.io.reading.numbers import null_codes
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.paths import Files
from polars_recur.io.reading.r import read_r
from polars_recur.io.reading.stacks import check_same_columns, naming, stacked
from polars_recur.io.remote import StorageOptions
from polars_recur.io.scans import explained

_OF_CELLS = ("header_row", "names", "decimal", "date_order", "text")
_OF_LABELS = ("encoding", "labels", "codes", "text")


class _ReadKeywords(TypedDict, total=False):
    sheet: str | int | None
    header_row: int | None
    separator: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    missing: str | float | Iterable[str | float]
    text: str | Iterable[str]
    labels: bool
    codes: str | Iterable[str]
    names: Iterable[str] | None
    time_zone: str | None
    storage_options: StorageOptions | None


@overload
def read_table(
    path: Files, *, lazy: Literal[False] = False, **options: Unpack[_ReadKeywords]
) -> pl.DataFrame: ...
@overload
def read_table(
    path: Files, *, lazy: Literal[True], **options: Unpack[_ReadKeywords]
) -> pl.LazyFrame: ...
@overload
def read_table(
    path: Files, *, lazy: bool, **options: Unpack[_ReadKeywords]
) -> pl.DataFrame | pl.LazyFrame: ...
def read_table(
    path: Files,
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
    codes: str | Iterable[str] = (),
    names: Iterable[str] | None = None,
    time_zone: str | None = None,
    storage_options: StorageOptions | None = None,
    lazy: bool = False,
) -> pl.DataFrame | pl.LazyFrame:
    """Read a CSV, TSV, Parquet, Arrow, Excel, Stata, SAS, SPSS or R file.

    The layout and the types of a text or Excel file are worked out from all of its rows. Where
    the file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A file, an open file, a folder, a pattern such as `diary/*.csv`, or a list of these.
        Several files are read as one table. Parquet may also be at a URL.
    sheet
        A workbook's sheet or an R file's data frame, by name or by number from 1.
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
    codes
        Columns of a Stata, SAS, SPSS or R file that keep their numbers, not labels or dates.
    names
        The column names, for a file that has none. With `header_row` they replace that row's.
    time_zone
        Where times with a zone or an offset were taken, such as `"Europe/Oslo"`. Without it,
        each keeps the day that the file shows.
    storage_options
        For a URL such as `s3://`: the store's endpoint, region and keys, as polars names them.
    lazy
        Return a LazyFrame. Parquet, Arrow and regular UTF-8 text files then stay on disk; a text
        file is still read through once now, to settle its types.

    Returns
    -------
    DataFrame or LazyFrame
        The table. Tables and charts of it use the labels of a Stata, SPSS or SAS file.

    Examples
    --------
    >>> from pathlib import Path
    >>> path = Path("diary.csv")
    >>> _ = path.write_text("child;date;ill;kg\\n007;15/03/2021;Yes;8,5\\n7;16/03/2021;no;.")
    >>> pr.read_table(path).rows()
    [('007', datetime.date(2021, 3, 15), True, 8.5), ('7', datetime.date(2021, 3, 16), False, None)]
    """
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
        codes=_as_texts(codes),
        names=_as_texts(names),
        time_zone=time_zone,
    )
    is_named = isinstance(path, str | Path)
    with ExitStack() as stack, explained(path if is_named else "the files"):
        scratch = functools.cache(lambda: Path(stack.enter_context(tempfile.TemporaryDirectory())))
        if isinstance(path, str) and paths.is_remote(path):
            table = _scan_remote(path, options, storage_options)
        elif isinstance(path, str | Path) and _is_parquet_folder(paths.local(path)):
            table = _read([paths.local(path)], "parquet", options, lazy=lazy)
        else:
            files = paths.files_of(path, scratch)
            table = _read(files, _one_kind(files), options, lazy=lazy)
        if options.time_zone:
            zoned = pl.selectors.datetime(time_zone="*")
            table = table.with_columns(zoned.dt.convert_time_zone(options.time_zone))
        if not lazy:
            return table.collect()
        return table.collect().lazy() if scratch.cache_info().currsize else table


def _as_texts(values: object) -> tuple[str, ...]:
    several = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return tuple(str(value).strip() for value in several if value is not None)


def _is_parquet_folder(path: Path) -> bool:
    return path.is_dir() and any(path.rglob("*.parquet"))


def _scan_remote(url: str, options: ReadOptions, storage: StorageOptions | None) -> pl.LazyFrame:
    if not url.partition("?")[0].lower().endswith((".parquet", ".pq", "/")):
        raise DataError("only Parquet is read from a URL; download the file, or pass it open")
    options.allow_only("a Parquet file")
    return null_codes(stored.scan_urls([url], storage), options.missing)


def _one_kind(files: list[Path]) -> paths.Kind:
    kinds = {paths.kind_of(file): file.name for file in files}
    if len(kinds) > 1:
        raise DataError(
            f"files that are read together must be of one kind, but there are "
            f"{' and '.join(kinds.values())}; choose them with a pattern such as *.csv"
        )
    return next(iter(kinds))


def _read(files: list[Path], kind: paths.Kind, options: ReadOptions, *, lazy: bool) -> pl.LazyFrame:
    if kind == "parquet":
        options.allow_only("a Parquet file")
        table = stored.scan_parquet(files[0] if len(files) == 1 else files)
        return null_codes(table, options.missing)
    if kind == "arrow":
        options.allow_only("an Arrow file")
        return null_codes(stored.scan_arrow_files(files), options.missing)
    if kind == "r":
        options.allow_only("an R file", "sheet", *_OF_LABELS)
        return stacked(files, [read_r(file, options) for file in files]).lazy()
    if kind not in ("text", "workbook"):
        options.allow_only("a Stata, SAS or SPSS file", *_OF_LABELS)
        return read_labelled(files, kind, options).lazy()
    if kind == "text":
        options.allow_only("a text file", "separator", "encoding", *_OF_CELLS)
    else:
        options.allow_only("a workbook", "sheet", *_OF_CELLS)
    surveys = []
    for file in files:
        with naming(file, among=len(files)):
            is_text = kind == "text"
            found = (
                survey_delimited(file, options, lazy=lazy)
                if is_text
                else survey_sheet(file, options)
            )
        surveys.append(found)
    check_same_columns(files, [found.distinct for found in surveys])
    return type_columns(surveys, options)
