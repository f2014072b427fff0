"""A table as plain text, Markdown or CSV."""

import re
import textwrap
from collections.abc import Sequence

import polars as pl

from polars_recur.charts.paper.grid import CELLS_A_FIT, Grid
from polars_recur.io.writing import as_csv

# What CommonMark, GitHub or Pandoc would act on. An entity is understood by more than a backslash.
_MARKUP = re.compile(r"[\\`*\[\]|$~^@#{}]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_OPENS_A_LIST = re.compile(r"^(\(?\w+(?=[.)] ))?([-+.):] )")


def plain(grid: Grid) -> str:
    rows = [list(grid.header), *grid.flat_rows("  ")]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    spans = []
    for at, name in enumerate(grid.names):
        first = 1 + at * CELLS_A_FIT
        span = sum(widths[first : first + CELLS_A_FIT]) + 2 * (CELLS_A_FIT - 1)
        widths[first] += max(len(name) - span, 0)
        spans.append(name.center(span))
    header, *lines = ("  ".join(_padded(row, widths)).rstrip() for row in rows)
    names = ["  ".join([" " * widths[0], *spans]).rstrip()] if spans else []
    rule, cut = "-" * len(header), grid.first_total
    notes = [textwrap.fill(note, max(len(rule), 72)) for note in grid.notes]
    title = [grid.title] if grid.title else []
    return "\n".join([*title, *names, header, rule, *lines[:cut], rule, *lines[cut:], rule, *notes])


def markdown(grid: Grid) -> str:
    rows = [list(map(_escaped, grid.flat_header))]
    for row in grid.rows:
        label = _escaped(row.label)
        marked = {"section": f"**{label}**", "level": f"&emsp;{label}"}.get(row.kind, label)
        rows.append([marked, *map(_escaped, row.cells)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])])
    table = "\n".join(f"| {' | '.join(_padded(row, widths))} |" for row in rows)
    title = [f"**{_escaped(grid.title)}**"] if grid.title else []
    notes = (_OPENS_A_LIST.sub(r"\1\\\2", _escaped(note)) for note in grid.notes)
    return "\n\n".join([*title, table, *notes]) + "\n"


def csv(grid: Grid) -> str:
    """The title and the notes follow the rows, in the first column."""
    rows = grid.frame()
    below = pl.DataFrame({rows.columns[0]: [*filter(None, [grid.title]), *grid.notes]})
    cells = pl.concat([rows, below], how="diagonal")
    return as_csv(pl.DataFrame(column.replace("", None) for column in cells))


def _padded(row: Sequence[str], widths: Sequence[int]) -> list[str]:
    return [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text).translate(_ENTITIES)
