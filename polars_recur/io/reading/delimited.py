"""CSV, TSV and their kin, as cells of text.

A regular UTF-8 file is parsed by polars where it lies. Any other is first rewritten as one, in
memory, by the `csv` module, which forgives more and can name the line at fault.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from polars_recur.errors import DataError, listing, plural, warn
from polars_recur.io.reading import layout, spaced
from polars_recur.io.reading.decoding import decode, wide_encoding
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.paths import first_bytes
from polars_recur.io.reading.survey import CellSurvey, survey
from polars_recur.options import option

_START_BYTES = 1 << 20
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\r?\n')
_SEPARATORS = "\t;|,"  # A tie goes to the first: commas also occur in numbers and in prose.


@dataclass(frozen=True)
class _Shape:
    separator: str
    names: list[str]
    header_lines: int  # Up to and including the names.
    usual_fields: int  # In a row of data; more than the names if rows end with a separator.


def survey_delimited(path: Path, options: ReadOptions, *, lazy: bool) -> CellSurvey:
    """The cells of a text file."""
    found, separator = _scan_in_place(path, options, lazy=lazy) or _rewrite(path, options)
    _report_swallowed_rows(found, separator)
    return found


def _survey(cells: pl.LazyFrame, shape: _Shape, options: ReadOptions) -> CellSurvey:
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    return survey(cells, options, point_is_usual=shape.separator != ";")


def _report_swallowed_rows(found: CellSurvey, separator: str) -> None:
    """Two stray quotes, such as ditto marks, make one value of all the rows between them."""
    needed = max(len(found.distinct) - 1, 2)
    for name, values in found.distinct.items():
        broken = values.filter(values.str.contains("\n", literal=True))
        for value in broken:
            if value.partition("\n")[2].count(separator) >= needed:
                warn(
                    f"a quoted value in `{name}` seems to hold whole rows, {value[:60]!r}; if it "
                    "does, remove the stray quotes around it"
                )
                return


def _scan_in_place(
    path: Path, options: ReadOptions, *, lazy: bool
) -> tuple[CellSurvey, str] | None:
    """None if the file turns out not to be regular."""
    start = first_bytes(path, _START_BYTES)
    if len(start) == _START_BYTES:
        start = start[: start.rfind(b"\n") + 1]
    plain = (options.encoding or "utf8").lower().replace("-", "") in ("utf8", "utf8sig")
    if not (start and plain) or wide_encoding(start) or re.search(b"\r(?!\n)", start):
        return None
    with suppress(UnicodeDecodeError, pl.exceptions.ComputeError, pl.exceptions.SchemaError):
        text = start.decode("utf-8-sig")
        if (separator := _separator(text, options)) == " ":
            return None
        shape = _shape(text, separator, options)
        if shape.usual_fields == len(shape.names):
            cells = _scan(path, shape.names, shape.separator, shape.header_lines)
            found = _survey(cells if lazy else cells.collect().lazy(), shape, options)
            # polars pads a short row with nulls, so only a null in the last column can hide one.
            if not found.distinct[shape.names[-1]].has_nulls() or _rows_are_even(path, shape):
                return found, shape.separator
    return None


def _scan(source: Path | bytes, names: list[str], separator: str, skip: int) -> pl.LazyFrame:
    return pl.scan_csv(
        source,
        has_header=False,
        skip_lines=skip,
        separator=separator,
        schema=dict.fromkeys(names, pl.String),
        glob=False,
    )


def _rows_are_even(path: Path, shape: _Shape) -> bool:
    line = pl.first()

    def is_uneven(text: pl.Expr) -> pl.Expr:
        return text.str.count_matches(shape.separator, literal=True) != len(shape.names) - 1

    uneven = (
        pl.scan_lines(path, glob=False)
        .slice(shape.header_lines)
        .filter((is_uneven(line) | line.str.contains('"', literal=True)) & (line != ""))
        .select(is_uneven(line.str.replace_all('"[^"]*"', "")).any())
    )
    return not uneven.collect(engine="streaming").item()


def _records(text: str, separator: str, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of its last line."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    last = 0
    try:
        for row in reader:
            last = reader.line_num
            yield last, row
    except csv.Error as error:
        if strict:
            raise DataError(
                f"the row that starts on line {last + 1} has a quote that is not closed where its "
                f'field ends ({error}); close it, and write a quote within a field as ""'
            ) from None


def _separator(text: str, options: ReadOptions) -> str:
    declared = _DECLARED.match(text)
    return options.separator or (declared[1] if declared else _find_separator(text))


def _shape(text: str, separator: str, options: ReadOptions) -> _Shape:
    records = list(islice(_records(text, separator), layout.EDGE_ROWS + (options.header_row or 0)))
    rows = [row for _, row in records]
    if _DECLARED.match(text):
        rows[0] = []
    lines = list(islice(io.StringIO(text, newline=None), records[-1][0] if records else 0))
    written = [lines[line - 1].strip() for line, _ in records]
    if rows and options.header_row is None:
        is_spaced = separator == " "
        rows = _from_table(rows) if is_spaced else _without_prose(rows, written, separator)
    header = layout.find_header(rows, options)
    at = header.row
    lengths = Counter(len(row) for row in rows[at + 1 :] if layout.filled(row))
    usual = max(len(rows[at]), *(length for length, _ in lengths.most_common(1)), 0)
    # R's write.table gives each row a name, and that column none.
    may_be_r = separator == " " or all(line.startswith('"') for line in written[at:] if line)
    named_rows = (
        may_be_r
        and header.has_names
        and all(
            layout.filled(row[-1:]) and len(row) == len(rows[at]) + 1
            for row in rows[at + 1 :]
            if row
        )
    )
    names = header.names(["", *rows[at]] if named_rows and lengths else rows[at], options)
    above = records[header.first_data - 1][0] if header.first_data else 0
    return _Shape(separator, names, above, usual)


def _from_table(rows: list[list[str]]) -> list[list[str]]:
    """Empty the description that a textbook puts above its table."""
    start = spaced.table_start(rows) or 0
    if any(row and not row[0].startswith("#") for row in rows[:start]):
        warn(
            f"the table was taken to start on line {start + 1}, and the lines above it left out; "
            "pass " + option("header_row") + " if its names are among them"
        )
    return [[] if at < start else row for at, row in enumerate(rows)]


def _without_prose(rows: list[list[str]], written: list[str], separator: str) -> list[list[str]]:
    """Empty the opening comments and titles, whose commas would make them look like names.

    Prose has a space after its commas. It counts as such only above names that have none.
    """

    def is_prose(line: str) -> bool:
        return line.startswith("#") or f"{separator} " in line or separator not in line

    names = next((at for at, line in enumerate(written) if not is_prose(line)), 0)
    heads_data = (
        len(layout.filled(rows[names])) > len(rows[names]) / 2
        and not layout.count_values(rows[names])
        and all(layout.count_values(row) for row in rows[names + 1 :][:20] if layout.filled(row))
        and any(map(layout.count_values, rows[names + 1 :]))
    )
    return [[] if at < names else row for at, row in enumerate(rows)] if heads_data else rows


def _find_separator(text: str) -> str:
    """The one that splits the most rows into the same number of fields."""
    start = text[:_START_BYTES]
    even = {each: spaced.even_rows(_first_rows(start, each)) for each in _SEPARATORS}
    best = max(even, key=lambda separator: len(even[separator]))
    sample = "".join(islice(io.StringIO(start, newline=None), layout.EDGE_ROWS))
    rows = _first_rows(spaced.with_spaces_only(sample), " ")
    if (first := spaced.table_start(rows)) is None:
        return best if even[best] else ","
    table, rival = spaced.even_rows(rows[first:]), even[best]
    if best == "\t" and rival:
        if not re.search(r"\S +\S|\S\t\t|\t | \t", sample):
            return best
        trimmed = re.sub(r"(?m)[ \t]+$", "", sample)
        rival = max(rival, spaced.even_rows(_first_rows(trimmed, best)), key=len)
    if len(table) == len(rival):  # Then spaces count only if they part numbers.
        parts_numbers = len(table[0]) > len(rival[0]) and all(map(layout.are_numbers, table[1:]))
        return " " if parts_numbers else best
    return " " if len(table) > len(rival) else best


def _first_rows(text: str, separator: str) -> list[list[str]]:
    return [row for _, row in islice(_records(text, separator), layout.EDGE_ROWS)]


def _rewrite(path: Path, options: ReadOptions) -> tuple[CellSurvey, str]:
    text = decode(first_bytes(path), options.encoding)
    if (separator := _separator(text, options)) == " ":
        text = spaced.with_spaces_only(text)
    shape = _shape(text[: 8 * _START_BYTES], separator, options)
    # Spaces after a closing quote would count as text outside it.
    text = re.sub(f'(?<=") +(?=[{re.escape(shape.separator)}\r\n]|$)', "", text)
    regular = io.StringIO()
    csv.writer(regular, lineterminator="\n").writerows(_even_rows(text, shape))
    cells = _scan(regular.getvalue().encode(), shape.names, ",", 0).collect()
    return _survey(cells.lazy(), shape, options), shape.separator


def _even_rows(text: str, shape: _Shape) -> Iterator[list[str]]:
    """The rows below the header, each with one field a name."""
    width = len(shape.names)
    uneven: list[int] = []
    notes: list[int] = []  # Notes are expected at the foot, but not with data after them.
    for line, row in _records(text, shape.separator, strict=True):
        if line <= shape.header_lines:
            continue
        if len(row) != width:
            if not layout.filled(row):
                continue
            if layout.filled(row[width:]):
                raise DataError(
                    f"line {line} has {len(row)} fields but the header has {width}: "
                    f"{listing(row, most=12)}; put quotes around a value that holds "
                    f"{shape.separator!r}, or pass "
                    + option("separator")
                    + " or "
                    + option("header_row")
                )
            padded = (row + [""] * width)[:width]
            if len(row) != shape.usual_fields:
                (notes if layout.is_note(padded) else uneven).append(line)
            row = padded
        elif notes:
            uneven, notes = uneven + notes, []
        yield row
    if uneven:
        warn(
            f"found {plural(len(uneven), 'row')} without the header's {width} fields (line "
            f"{listing(sorted(uneven))}); the last columns were taken as empty, so check that no "
            "value has slipped into another column"
        )
