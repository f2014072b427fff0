"""Text whose fields are set off by any run of spaces and tabs, as R's read.table takes it."""

import re
from collections.abc import Sequence

from polars_recur.io.reading import layout

_QUOTED_OR_BLANKS = re.compile(r'("[^"\n]*")|[ \t]+(?=[\r\n]|\Z)|(\t)')
_HOLDS_SEPARATOR = re.compile(r"(?!-?\d+,\d+$)\S*[,;|]\S*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")


def with_spaces_only(text: str) -> str:
    """Tabs as spaces, and nothing at the end of a line."""
    return _QUOTED_OR_BLANKS.sub(lambda found: found[1] or (" " if found[2] else ""), text)


def table_start(rows: Sequence[layout.Row]) -> int | None:
    """Where the rows of equal length begin, below any prose, with their names if they have any."""
    filled = [at for at, row in enumerate(rows) if row]
    if not filled:
        return None
    width = len(rows[filled[-2:][0]])  # The last may be a note, or cut short.
    start = max(len(filled) - 2, 0)
    while start and len(rows[filled[start - 1]]) == width:
        start -= 1
    if start and _are_names(rows[filled[start - 1]], rows[filled[start]], width):
        start -= 1
    body = [rows[at] for at in filled[start:]]
    cells = [cell for row in body[:-1] for cell in row]
    is_table = (
        width > 1
        and any(map(layout.count_values, body))
        and not any(map(_HOLDS_SEPARATOR.fullmatch, cells))
        and not (start and (len(body) < 3 or any(map(_TIME_OF_DAY.match, cells))))
    )
    return filled[start] if is_table else None


def _are_names(above: layout.Row, first: layout.Row, width: int) -> bool:
    """R gives the column of row names no name."""
    return (
        len(above) == width - 1 > 1
        and bool(layout.count_values(first))
        and not layout.count_values(above)
    )
