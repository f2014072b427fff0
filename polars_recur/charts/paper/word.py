"""A table as a Word document, by python-docx."""

import io
from datetime import UTC, datetime
from typing import Any

from polars_recur.charts.paper.grid import CELLS_A_FIT, Grid
from polars_recur.errors import import_extra

_MARGIN = 54  # lengths are in points
_LETTER = 0.56  # the width of a digit, as a share of the type size
_PADDING = 12
_LONGEST_LABEL = 36  # letters; a longer one wraps


def document(grid: Grid) -> bytes:
    docx = import_extra("docx", extra="tables", purpose="a table for Word")
    from docx.shared import Pt

    file = docx.Document()
    about = file.core_properties
    about.author, about.comments = "", ""
    about.created = about.modified = datetime.now(UTC)
    size, widths = _fit_to_page(grid, file.sections[0])
    normal = file.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(size)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    if grid.title:
        file.add_paragraph().add_run(grid.title).bold = True
    table = file.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    _fill(table, grid)
    for note in grid.notes:
        file.add_paragraph().add_run(note).font.size = Pt(size - 1)
    file.save(content := io.BytesIO())
    return content.getvalue()


def _fit_to_page(grid: Grid, page: Any) -> tuple[int, list[float]]:
    """The type size and the columns' widths. The page turns if it must."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    words = [max(heading.split(), key=len) for heading in grid.header]
    letters = [max(map(len, column)) for column in zip(words, *grid.flat_rows("  "), strict=True)]
    letters[0] = min(letters[0], _LONGEST_LABEL)
    page.left_margin = page.right_margin = Pt(_MARGIN)
    for size in (10, 9, 8):
        widths = [n * size * _LETTER + _PADDING for n in letters]
        if sum(widths) > page.page_width.pt - 2 * _MARGIN and page.page_width < page.page_height:
            page.orientation = WD_ORIENT.LANDSCAPE
            page.page_width, page.page_height = page.page_height, page.page_width
        if sum(widths) <= (room := page.page_width.pt - 2 * _MARGIN):
            break
    return size, [width * min(room / sum(widths), 1.5) for width in widths]


def _fill(table: Any, grid: Grid) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    if grid.names:
        cells = _add_row(table, [], is_header=True, rules=["top"])
        for first, name in zip(range(1, len(cells), CELLS_A_FIT), grid.names, strict=True):
            paragraph = cells[first].merge(cells[first + CELLS_A_FIT - 1]).paragraphs[0]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            paragraph.add_run(name).bold = True
    rules = ["bottom"] if grid.names else ["top", "bottom"]
    _add_row(table, list(grid.header), is_header=True, rules=rules)
    for at, row in enumerate(grid.rows):
        rules = ["top"] * (at == grid.first_total) + ["bottom"] * (at == len(grid.rows) - 1)
        label = _add_row(table, [row.label, *row.cells], rules=rules)[0].paragraphs[0]
        if row.kind == "level":
            label.paragraph_format.left_indent = Pt(10)
        label.runs[0].bold = row.kind == "section"


def _add_row(table: Any, texts: list[str], *, rules: list[str], is_header: bool = False) -> Any:
    """Its cells. A header repeats on every page."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    row = table.add_row()
    cells, space = row.cells, nsdecls("w")
    if is_header:
        row._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {space}/>"))  # noqa: SLF001
    sides = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in rules)
    for cell in cells if rules else ():
        borders = parse_xml(f"<w:tcBorders {space}>{sides}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
    for at, (cell, text) in enumerate(zip(cells, texts, strict=False)):
        cell.paragraphs[0].add_run(text).bold = is_header
        cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT if at else WD_ALIGN_PARAGRAPH.LEFT
    return cells
