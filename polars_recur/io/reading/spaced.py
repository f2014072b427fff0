"""Text whose fields are set off by any run of spaces and tabs, as R's read.table takes it."""

import re
from collections import Counter
from collections.abc import Sequence

from polars_recur.io.reading import layout

_QUOTED_OR_BLANKS = re.compile(r'("[^"\n]*")|[ \t]+(?=[\r\n]|\Z)|(\t)')
_HOLDS_SEPARATOR = re.compile(r"(?!-?\d+,\d+$)\S*[,;|]\S*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")


def with_spaces_only(text: str) -> str:
    """Tabs as spaces, and nothing at the end of a line."""
    return _QUOTED_OR_BLANKS.sub(lambda found: found[1] or (" " if found[2] else ""), text)


def table_start(rows: Sequence[layout.Row]) -> int | None:
    """Where the table begins, below any prose. None if these are no table's rows."""
    filled = [at for at, row in enumerate(rows) if row]
    shapes = Counter((len(rows[at]), layout.count_values(rows[at])) for at in filled)
    usual = next((shape for shape, _ in shapes.most_common() if shape[1]), (0, 0))
    width = usual[0]
    if width < 2:
        return None
    start = next(place for place, at in enumerate(filled) if _is_data(rows[at], usual))
    while start and len(rows[filled[start - 1]]) == width:
        start -= 1
    if start and _are_names(rows[filled[start - 1]], rows[filled[start]], width):
        start -= 1
    body = [rows[at] for at in filled[start:]]
    cells = [cell for row in body[:-1] for cell in row]  # The last may be a note.
    is_table = (
        len(even_rows(body)) >= 0.8 * (len(body) - 1)
        and not any(map(_HOLDS_SEPARATOR.fullmatch, cells))
        and not (start and (len(body) < 3 or any(map(_TIME_OF_DAY.match, cells))))
    )
    return filled[start] if is_table else None


def even_rows(rows: Sequence[layout.Row]) -> list[layout.Row]:
    """Those of the commonest length."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    return [row for length, _ in lengths.most_common(1) for row in rows if len(row) == length]


def _is_data(row: layout.Row, usual: tuple[int, int]) -> bool:
    n_values = layout.count_values(row)
    return (len(row), n_values) == usual or n_values > max(len(row) / 2, 1)


def _are_names(above: layout.Row, first: layout.Row, width: int) -> bool:
    """R gives the column of row names no name."""
    return (
        len(above) == width - 1 > 1
        and bool(layout.count_values(first))
        and not layout.count_values(above)
    )
