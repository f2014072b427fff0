"""Where the table lies among titles, units, totals and notes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from polars_recur.errors import DataError, listing, plural, warn
from polars_recur.io.reading.options import ReadOptions
from polars_recur.options import option

Row = Sequence[str]

EDGE_ROWS = 200  # How far from the top and the bottom to look.
BLANKS = " \t\r\n\v\f\0\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
MISSING = ("NA", "N/A", "n/a", "N/a", ".", "NaN", "nan", "NaT", "NULL", "null", "#N/A", "<NA>")

_VALUE = re.compile(r"[-+.]?\d[-+\d.,/: TEe]*|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2,4}")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|gesamt|summe|totale|totaal):?")
_NOTE = re.compile(r"[#*`].*|.*[^\W\d].*\s.+|.+\s.*[^\W\d].*", re.DOTALL)


def filled(row: Row) -> list[str]:
    """The cells that hold something, without the spaces around them."""
    return [bare for cell in row if (bare := cell.strip(BLANKS))]


def count_values(row: Row) -> int:
    """How many cells look like a number or a date, which a name seldom does."""
    return sum(bool(_VALUE.fullmatch(cell)) for cell in filled(row))


def are_numbers(row: Row) -> bool:
    return all(cell in MISSING or re.fullmatch(r"[-+]?[\d.]+", cell) for cell in row)


@dataclass(frozen=True)
class Header:
    """Where a table begins among a file's first rows, and its column names."""

    row: int
    has_names: bool  # False if that row is already data

    @property
    def first_data(self) -> int:
        return self.row + self.has_names

    def names(self, cells: Row, options: ReadOptions) -> list[str]:
        """From the cells of its row."""
        if options.names and len(options.names) != len(cells):
            raise DataError(
                f"the table has {plural(len(cells), 'column')}, but "
                + option("names")
                + f" has {len(options.names)}; give one for each"
            )
        return _column_names(options.names or (cells if self.has_names else [""] * len(cells)))


def find_header(rows: Sequence[Row], options: ReadOptions) -> Header:
    if (given := options.header_row) is not None:
        if given > len(rows) or not filled(rows[given - 1]):
            raise DataError(f"row {given} is empty; " + option("header_row") + " counts from 1")
        return Header(given - 1, has_names=True)
    sizes = [len(filled(row)) for row in rows]
    if not any(sizes):
        raise DataError("the file holds no table, only empty rows")
    widest = max(sizes)
    wide = [at for at in range(sizes.index(widest) + 1) if sizes[at] > widest / 2]
    wordy = [at for at in wide if not count_values(rows[at])]
    telling = wordy and any(count_values(row) for row in rows)
    header = max(wordy, key=sizes.__getitem__) if telling else wide[0]
    header = _past_long_title(rows, header)
    cells, below = filled(rows[header]), rows[header + 1 :]
    if options.names:
        has_names = not count_values(cells) and any(map(count_values, below))
    else:
        has_names = not _is_data(rows[header], below)
    if has_names:
        _report_header(header, skipped=header != wide[0], replaced=bool(options.names))
    elif not options.names:
        warn(
            f"row {header + 1} holds {listing(cells)}, so the table was taken to have no header, "
            "and its columns are column_1 and so on; name them with "
            + option("names")
            + ", or pass "
            + option("header_row", header + 1)
            + " if these are the names"
        )
    return Header(header, has_names)


def _report_header(row: int, *, skipped: bool, replaced: bool) -> None:
    remedy = "; pass " + option("header_row") + " to confirm or change that"
    if replaced:
        warn(f"row {row + 1} seems to hold the file's own names, and was left out" + remedy)
    elif skipped:
        warn(
            f"the column names were taken from row {row + 1}, and the rows above it left out"
            + remedy
        )


def _is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is no header. That of a wide diary, `child,1,2,3`, has numbers too."""
    cells = filled(row)
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    if not values:
        return False
    if count_values(cells[:1]) and len(values) >= len(cells) / 2:
        return True
    columns = list(zip(*(each for each in below if len(each) == len(row)), strict=True))
    words = [at for at, cell in enumerate(row) if filled([cell]) and not count_values([cell])]
    is_like_rest = bool(columns) and all(_is_like(row[at], columns[at]) for at in words)
    if is_like_rest or len(set(values)) < len(values):
        return True
    numbers = [float(cell) for cell in values if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    are_times = numbers == sorted(numbers) or min(numbers) >= 1900
    return len(numbers) > len(cells) / 2 and not are_times


def _past_long_title(rows: Sequence[Row], at: int) -> int:
    """A title with commas in it can be as wide as the names that follow it."""
    later = [each for each in range(at + 1, len(rows)) if filled(rows[each])]
    if len(later) < 2:
        return at
    names, *data = (rows[each] for each in later)
    heads_data = not count_values(names) and all(
        count_values(row) and len(filled(row)) <= len(filled(names)) for row in data[:20]
    )
    stands_apart = later[0] > at + 1 or len(rows[at]) > len(names) or count_values(rows[at])
    return later[0] if heads_data and stands_apart else at


def _column_names(header: Row) -> list[str]:
    """Tidy names; an empty one becomes `column_3`, by its position."""
    names = [
        unicodedata.normalize("NFC", re.sub(r"\s*\n\s*", " ", cell.strip(BLANKS))) or unnamed(at)
        for at, cell in enumerate(header)
    ]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(
            f"each column needs its own name, but the header repeats {listing(repeated)}; rename "
            "them, or pass " + option("header_row") + " if the names are on another row"
        )
    if patterns := [name for name in names if re.fullmatch(r"\*|\^.*\$", name)]:
        raise DataError(f"polars takes {listing(patterns)} for a pattern, not a name; rename it")
    return names


def unnamed(position: int) -> str:
    """The name of a column that has none."""
    return f"column_{position + 1}"


def is_note(row: Row) -> bool:
    """Whether a row is a remark that starts in the first column and fills little else."""
    cells = filled(row)
    return (
        0 < len(cells) <= len(row) / 2
        and bool(_NOTE.fullmatch(row[0].strip(BLANKS)))
        and not count_values(cells)
    )


def count_unit_rows(top: Sequence[Row]) -> int:
    """1 if the row under the header gives units or descriptions, else 0."""
    if len(top) < 3 or count_values(top[0]):
        return 0
    words = {at: cell for at, cell in enumerate(top[0]) if set(filled([cell])) - set(MISSING)}
    columns = list(zip(*top[1:], strict=True))
    if not words or any(_is_like(cell, columns[at]) for at, cell in words.items()):
        return 0
    bracketed = all(re.fullmatch(r"\s*[(\[].*[)\]]\s*", cell) for cell in words.values())
    if not bracketed and sum(_mostly_values(columns[at]) for at in words) < 2:
        return 0
    warn(f"the row under the header is not data, and was left out: {listing(filled(top[0]))}")
    return 1


def count_footer_rows(bottom: Sequence[Row]) -> int:
    """How many of the last rows are totals, notes or empty; 0 if all of those are empty."""
    end = len(bottom)
    while end > 1 and _is_footer(bottom[end - 1], bottom[: end - 1]):
        end -= 1
    left_out = [" ".join(filled(row)) for row in bottom[end:] if filled(row)]
    if not left_out:
        return 0
    warn(
        f"left out {plural(len(left_out), 'row')} of totals or notes below the table: "
        f"{listing(left_out, most=3)}"
    )
    return len(bottom) - end


def _is_footer(row: Row, above: Sequence[Row]) -> bool:
    cells = filled(row)
    if not cells:
        return True
    at = next(at for at, cell in enumerate(row) if filled([cell]))
    column = [each[at] for each in above]
    if row[at] in column:
        return False
    stands_out = len(cells) < len(row) or _mostly_values(column)
    if stands_out and _TOTAL.fullmatch(cells[0]):
        return True
    # Where the first column holds names, a last "Ann Lee" is one more subject.
    return is_note(row) and sum(bool(_NOTE.fullmatch(cell)) for cell in column) <= len(column) / 2


def _is_like(cell: str, column: Sequence[str]) -> bool:
    """Whether the column has the same text but for its digits, as A01 and A02 are."""
    return re.sub(r"\d+", "0", cell) in {re.sub(r"\d+", "0", other) for other in column}


def _mostly_values(column: Sequence[str]) -> bool:
    return count_values(column) > len(filled(column)) / 2
