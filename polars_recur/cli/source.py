"""The options that say how to read a file and which columns are its keys."""

import argparse
import functools
import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from typing import Any, TextIO, get_args

import polars as pl

from polars_recur.cli import repairs
from polars_recur.cli.messages import flag
from polars_recur.cli.parsers import Parser, given
from polars_recur.engine.keys import Duplicates
from polars_recur.errors import DataError, RecurError, suggestion
from polars_recur.intervals import Intervals
from polars_recur.io.reading import read_table
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.paths import Files
from polars_recur.panel import Panel
from polars_recur.values import is_text

FILE_HELP = (
    "a CSV, TSV, Parquet, Arrow, Excel, Stata, SAS, SPSS or R file; a folder or a quoted pattern "
    "of them; or - for standard input"
)


def add_key_options(parser: Parser, *, intervals: bool = False) -> None:
    add = parser.add_argument_group("the rows").add_argument
    add("--id", action="append", metavar="COLUMN", help="the subject; may be several (default: id)")
    add("--cluster", metavar="COLUMN", help="the independent unit, such as a household or a centre")
    add("--time", default="time", metavar="COLUMN", help="a date or a whole number (default: time)")
    add("--every", type=_step, metavar="STEP", help="a step's length, such as 7 or 1w (default: 1)")
    add(
        "--duplicates",
        choices=get_args(Duplicates),
        help="refuse a repeated (id, time) pair (the default), or keep its first or last row",
    )
    if intervals:
        add("--start", metavar="COLUMN", help="for (start, stop] rows, in place of --time")
        add("--stop", metavar="COLUMN", help="the end of such a row, when its event happens")
    add("--block-rows", type=int, metavar="N", help="rows at a time; fewer take less memory")


def add_reading_options(parser: Parser) -> None:
    add = parser.add_argument_group(
        "reading the file", "These are worked out from the file. An error says when one is needed."
    ).add_argument
    add("--sheet", help="a workbook's sheet or an R file's data frame, by name or by number from 1")
    add("--header-row", type=int, metavar="N", help="the row of column names, counted from 1")
    add("--separator", type=_separator, metavar="SIGN", help="between fields, such as ';' or tab")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 03/04/2021")
    add("--missing", action="append", metavar="CODE", help="a missing value's code; may repeat")
    add("--text", action="append", metavar="COLUMN", help="a column to keep as written; may repeat")
    add(
        "--codes",
        action="append",
        metavar="COLUMN",
        help="keeps its numbers, not labels; may repeat",
    )
    add("--names", type=_names, metavar="A,B,...", help="the columns of a file with no header")
    add(
        "--time-zone", metavar="NAME", help="gives times in UTC their local day, such as Asia/Dhaka"
    )
    add(
        "--no-labels",
        dest="labels",
        action="store_false",
        help="keep the codes of a Stata or SPSS file, not their labels",
    )


def scan(options: argparse.Namespace, path: Files | None = None) -> pl.LazyFrame:
    """The table in `options.file`, or in another file, left on disk where its format allows."""
    source = options.file if path is None else path
    if source == "-":
        source = _standard_input(sys.stdin)
    chosen = given(options, (field.name for field in fields(ReadOptions)))
    table: pl.LazyFrame = read_table(source, lazy=True, **chosen)
    return table


def has_intervals(options: argparse.Namespace) -> bool:
    return bool(given(options, ["start", "stop"]))


def method_for(options: argparse.Namespace, name: str, what: str) -> Callable[..., Any]:
    """The method of the kind of table that the options describe."""
    kind = Intervals if has_intervals(options) else Panel
    if not hasattr(kind, name):
        needs = "a row for each step, so leave out" if kind is Intervals else "intervals, so pass"
        raise RecurError(f"{what} needs {needs} --start and --stop")
    found: Callable[..., Any] = getattr(kind, name)
    return found


def subject_table(options: argparse.Namespace, mentions: Iterable[str]) -> Panel | Intervals:
    """The file with no verbs. `mentions` are the names and formulas that will use it."""
    if not has_intervals(options):
        return panel(options, mentions)
    unused = [
        *given(options, ["every", "duplicates"]),
        *(["time"] if options.time != "time" else []),
    ]
    if unused:
        raise RecurError(f"{flag(unused[0])} does not apply to (start, stop] rows; leave it out")
    ends: dict[str, Any] = {"start": "start", "stop": "stop"} | given(options, ["start", "stop"])
    table = _keyed(options, ends, mentions)
    return Intervals(table, **ends, **given(options, ["id", "cluster", "block_rows"]))


def panel(options: argparse.Namespace, mentions: Iterable[str]) -> Panel:
    """Likewise, for a file with a row for each step."""
    table = _keyed(options, {"time": options.time}, mentions)
    table = repairs.by_day(table, options.time, options.every, options.time_zone)
    return Panel(
        table, **given(options, ["id", "time", "cluster", "every", "duplicates", "block_rows"])
    )


def _keyed(
    options: argparse.Namespace, times: dict[str, str], mentions: Iterable[str]
) -> pl.LazyFrame:
    table = scan(options)
    options.id = listed(options.id or ["id"], table.collect_schema())
    keys = [*(("id", name) for name in options.id), *(times | given(options, ["cluster"])).items()]
    table = with_columns_named(table, keys, mentions)
    for time in times.values():
        table = repairs.with_typed_time(table, time, options.date_order, options.time_zone)
    return table


def read_beside(options: argparse.Namespace, path: str, **more: Any) -> pl.DataFrame:
    """A second file, with those reading options that are about the user's habits."""
    habits = given(options, ["encoding", "decimal", "date_order", "missing", "time_zone"])
    for chosen in (habits | more, more):
        try:
            table: pl.DataFrame = read_table(path, **chosen)
        except DataError:
            raise
        except RecurError:  # This kind of file has no such option.
            continue
        return table
    return read_table(path)


def read_contacts(options: argparse.Namespace, schema: pl.Schema, path: str) -> pl.DataFrame:
    """Its first columns are two subjects' ids, which are text if the panel's are."""
    table = read_beside(options, path)
    pairs = zip(table.columns, options.id * 2, strict=False)
    texts = [own for own, id in pairs if is_text(schema[id]) and not is_text(table[own].dtype)]
    return read_beside(options, path, text=texts) if texts else table


def listed(words: Iterable[str], columns: Collection[str]) -> list[str]:
    """The columns of an option that may repeat. `home,child` is two, unless it is a name."""
    split = ([word] if word in columns else map(str.strip, word.split(",")) for word in words)
    return [name for names in split for name in names]


def with_columns_named(
    table: pl.LazyFrame, keys: Collection[tuple[str, str]], mentions: Iterable[str] = ()
) -> pl.LazyFrame:
    """The table, which must have each column that `keys` pairs with its option."""
    table = repairs.in_case_of(table, repairs.names_in([*(name for _, name in keys), *mentions]))
    columns = table.collect_schema().names()
    for key, name in keys:
        if name not in columns:
            has_ends = key == "time" and any("stop" in each.lower() for each in columns)
            flags = "--time, or pass --start and --stop" if has_ends else flag(key)
            raise DataError(
                f"the table has no column `{name}`, so name the right one with {flags}; "
                f"{suggestion(name, columns)}"
            )
    return table


@functools.lru_cache(maxsize=1)
def _standard_input(stream: TextIO) -> bytes:
    """Kept, as a file may be read again with other options."""
    return stream.buffer.read()


def _step(word: str) -> int | str:
    return int(word) if word.isdecimal() else word


def _names(word: str) -> list[str]:
    return word.split(",")


def _separator(word: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(word, word)
