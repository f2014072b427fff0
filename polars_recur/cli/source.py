"""The options that say how to read a file and which columns are its keys."""

import argparse
import functools
import sys
from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import TextIO, get_args

import polars as pl

from polars_recur.cli import repairs
from polars_recur.cli.messages import flag
from polars_recur.cli.parsers import Parser, given
from polars_recur.engine.keys import Duplicates
from polars_recur.errors import DataError, suggestion
from polars_recur.io.reading import read_table
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.paths import Files
from polars_recur.panel import Panel

FILE_HELP = (
    "a CSV, TSV, Parquet, Arrow, Excel, Stata, SAS, SPSS or R file; a folder or a quoted pattern "
    "of them; or - for standard input"
)


def add_key_options(parser: Parser) -> None:
    add = parser.add_argument_group("the panel").add_argument
    add("--id", action="append", metavar="COLUMN", help="the subject; may be several (default: id)")
    add("--cluster", metavar="COLUMN", help="the independent unit, such as a household or a centre")
    add("--time", default="time", metavar="COLUMN", help="a date or a whole number (default: time)")
    add("--every", type=_step, metavar="STEP", help="a step's length, such as 7 or 1w (default: 1)")
    add(
        "--duplicates",
        choices=get_args(Duplicates),
        help="refuse a repeated (id, time) pair (the default), or keep its first or last row",
    )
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


def panel(options: argparse.Namespace, mentions: Iterable[str]) -> Panel:
    """The file as a panel with no verbs. `mentions` are the names and formulas that will use it."""
    table = scan(options)
    ids = listed(options.id or ["id"], table.collect_schema())
    keys = [*(("id", name) for name in ids), *given(options, ["time", "cluster"]).items()]
    table = with_columns_named(table, keys, mentions)
    table = repairs.with_typed_time(table, options.time, options.date_order)
    chosen = given(options, ["time", "cluster", "every", "duplicates", "block_rows"])
    return Panel(table, id=ids, **chosen)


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
            raise DataError(
                f"the table has no column `{name}`, so name the right one with {flag(key)}; "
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
