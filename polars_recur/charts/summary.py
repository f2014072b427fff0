"""What a fit says about itself, as plain text and as HTML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import polars as pl

from polars_recur.options import spelt

_PRINTED_ROWS = 60


@dataclass(frozen=True)
class Summary:
    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pl.DataFrame]
    cautions: Sequence[str] = ()  # shown first: why the numbers below are no ordinary result
    notes: Sequence[str] = ()

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = [f"  {label:<{width}}  {spelt(fact)}" for label, fact in self.facts.items()]
        cautions = [f"CAUTION: {spelt(caution)}" for caution in self.cautions]
        parts = [[self.title, *cautions, *facts]]
        parts += [[title, *_text_table(table)] for title, table in self.tables.items()]
        parts.append(list(map(spelt, self.notes)))
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def html(self, most_rows: int = _PRINTED_ROWS, heading: str | None = None) -> str:
        facts = "".join(
            f"<tr>{_html_cell('th', label, False)}{_html_cell('td', spelt(fact), False)}</tr>"
            for label, fact in self.facts.items()
        )
        parts = [f"<h2>{escape(heading or self.title)}</h2>"]
        parts += [
            f'<p class="caution"><b>Caution: {escape(spelt(c))}</b></p>' for c in self.cautions
        ]
        parts.append(f"<table>{facts}</table>")
        parts += [
            f"<h3>{escape(title)}</h3>{_html_table(table, most_rows)}"
            for title, table in self.tables.items()
        ]
        parts += [f"<p>{escape(spelt(note))}</p>" for note in self.notes]
        return "\n".join(parts)


def _cell(column: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float) or column == "time":
        return str(value)
    if column == "p_value":
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def _cells(table: pl.DataFrame, most_rows: int) -> list[list[str]]:
    rows = table.head(most_rows).iter_rows(named=True)
    return [table.columns, *([_cell(*item) for item in row.items()] for row in rows)]


def _rows_cut(table: pl.DataFrame, most_rows: int) -> list[str]:
    return [f"... and {table.height - most_rows:,} more"] if table.height > most_rows else []


def _text_table(table: pl.DataFrame) -> list[str]:
    rows = _cells(table, _PRINTED_ROWS)
    formats = [
        f"{'>' if dtype.is_numeric() else '<'}{max(map(len, column))}"
        for dtype, column in zip(table.dtypes, zip(*rows, strict=True), strict=True)
    ]
    lines = ["  ".join(map(format, row, formats)).rstrip() for row in rows]
    return [f"  {line}" for line in lines + _rows_cut(table, _PRINTED_ROWS)]


def _html_cell(tag: str, text: str, numeric: bool) -> str:
    return f'<{tag} style="text-align:{"right" if numeric else "left"}">{escape(text)}</{tag}>'


def _html_table(table: pl.DataFrame, most_rows: int) -> str:
    numeric = [dtype.is_numeric() for dtype in table.dtypes]
    rows = (
        "".join(
            _html_cell("td" if index else "th", *cell) for cell in zip(row, numeric, strict=True)
        )
        for index, row in enumerate(_cells(table, most_rows))
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table>{body}</table>" + "".join(
        f"<p>{cut}</p>" for cut in _rows_cut(table, most_rows)
    )
