"""A table as HTML, by Great Tables."""

from html import escape
from typing import Any

import polars as pl

from polars_recur.charts.paper.grid import CELLS_A_FIT, Grid
from polars_recur.errors import import_extra

_RULE = "#222222"


def great_table(grid: Grid) -> Any:
    gt = import_extra("great_tables", extra="tables", purpose="a table in HTML")

    def text(words: str) -> Any:
        """Great Tables reads double braces as its notation for units."""
        return gt.html(escape(words).replace("{", "&#123;"))

    def rows_of(kind: str) -> list[int]:
        return [at for at, row in enumerate(grid.rows) if row.kind == kind]

    stub, *others = columns = [f"c{at}" for at in range(len(grid.header))]
    table = (
        gt.GT(pl.DataFrame(list(grid.flat_rows()), columns, orient="row"))
        .cols_label(dict(zip(columns, map(text, grid.header), strict=True)))
        .cols_align("right", others)
        .tab_style(gt.style.text(whitespace="nowrap"), gt.loc.body(others))
        .tab_style(gt.style.css("padding-left: 1.5em;"), gt.loc.body(stub, rows_of("level")))
        .tab_style(gt.style.text(weight="bold"), gt.loc.body(stub, rows_of("section")))
        .tab_style(gt.style.borders("top", _RULE), gt.loc.body(rows=[grid.first_total]))
        .tab_options(
            table_font_size="14px",
            data_row_padding="3px",
            table_body_hlines_style="none",
            heading_align="left",
            table_border_top_style="none",
            table_border_bottom_style="none",
            heading_border_bottom_color=_RULE,
            column_labels_border_top_color=_RULE,
            column_labels_border_bottom_color=_RULE,
            column_labels_border_bottom_width="1px",
            table_body_border_top_style="none",
            table_body_border_bottom_color=_RULE,
        )
    )
    for at, name in enumerate(grid.names):
        own = others[at * CELLS_A_FIT : (at + 1) * CELLS_A_FIT]
        table = table.tab_spanner(text(name), own, id=f"fit{at}")
    for note in grid.notes:
        # With no width of its own, a long note wraps rather than stretching the table.
        wrapped = f'<div style="width: 0; min-width: 100%">{text(note).text}</div>'
        table = table.tab_source_note(gt.html(wrapped))
    return table.tab_header(text(grid.title)) if grid.title else table


def fragment(grid: Grid) -> str:
    """Notebooks leave the dollar signs of these classes alone."""
    table = great_table(grid).as_raw_html()
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def page(grid: Grid) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<head><meta charset="utf-8">'
        f"<title>{escape(grid.title or 'Table')}</title></head>\n"
        f"<body>\n{fragment(grid)}\n</body>\n</html>\n"
    )
