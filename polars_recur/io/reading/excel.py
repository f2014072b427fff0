"""Workbooks, as cells of text, so that they are typed by the same rules as a CSV file."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl

from polars_recur.errors import DataError, import_extra, listing, plural, suggestion, warn
from polars_recur.io.reading import durations, layout
from polars_recur.io.reading.markup import Markup, Merged, read_markup
from polars_recur.io.reading.numbers import BOTH_WAYS
from polars_recur.io.reading.options import ReadOptions
from polars_recur.io.reading.survey import CellSurvey, survey
from polars_recur.options import option

_BEFORE_1920 = r"^(18..|19[01].)-..-.. "
_NO_DATE = timedelta(days=365)  # a column wholly within this of day 0 holds no dates


def survey_sheet(path: Path, options: ReadOptions) -> CellSurvey:
    """The cells of the table on one sheet."""
    fastexcel = import_extra("fastexcel", extra="files", purpose="reading a workbook")
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheet = _choose_sheet(book, options.sheet)
        cells = _cells(book, sheet, read_markup(path, sheet), options)
    except fastexcel.FastExcelError as error:
        reason = str(error).partition("\n")[0]
        raise DataError(
            f"cannot read {path} as a workbook ({reason}); remove any password and save it again"
        ) from error
    return survey(cells.lazy(), options, point_is_usual=False)


def _load(book: Any, sheet: str, dtype: str, rows: int | None = None) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype, n_rows=rows)


def _choose_sheet(book: Any, wanted: str | int | None) -> str:
    """The sheet asked for, or else the only visible one that holds data."""
    names: list[str] = book.sheet_names
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        found = wanted if wanted in names else numbered.get(str(wanted))
        if found is None:
            raise DataError(
                f"the workbook has no sheet {wanted!r}; {suggestion(str(wanted), names)}"
            )
        return str(found)
    if len(names) == 1:
        return names[0]
    sheets = [_load(book, name, "string", layout.EDGE_ROWS) for name in names]
    starts = {
        sheet.name: sheet.to_polars().fill_null("").rows()
        for sheet in sheets
        if sheet.visible == "visible" and sheet.width
    }
    longest = max(map(len, starts.values()), default=0)
    tables = [name for name, rows in starts.items() if _has_data(rows)]
    # A sheet of words alone is notes, unless it is a table longer than any other.
    wordy = [name for name, rows in starts.items() if len(rows) == longest and len(rows[0]) > 1]
    tables = list(dict.fromkeys(tables + wordy)) or list(starts) or names[:1]
    if len(tables) > 1:
        raise DataError(
            f"the workbook has tables on several sheets, {listing(tables)}; choose one, as in "
            + option("sheet", tables[0])
        )
    return tables[0]


def _has_data(rows: list[layout.Row]) -> bool:
    """Whether there are rows of several cells, and numbers or dates in half of them."""
    wide = [row for row in rows if len(layout.filled(row)) > 1]
    return len(wide) > 1 and sum(bool(layout.count_values(row)) for row in wide) >= len(wide) / 2


def _cells(book: Any, sheet: str, markup: Markup, options: ReadOptions) -> pl.DataFrame:
    """The rows below the header, under their names."""
    loaded = _load(book, sheet, "string")
    batch, errors = loaded.to_arrow_with_errors()
    shown = _with_times(pl.DataFrame(batch), book, sheet)
    top = shown.head(layout.EDGE_ROWS + (options.header_row or 0)).fill_null("").rows()
    header = layout.find_header(top, options)
    names, at = header.names(top[header.row], options), header.first_data - 1
    _report_errors(errors.errors if errors else [], names, at)
    if markup.uncalculated:
        warn(
            f"read {plural(len(markup.uncalculated), 'formula')} with no stored result as missing, "
            f"first in cell {markup.uncalculated[0]}; open and save the file in a spreadsheet"
        )
    exact = _in_full(shown, _load(book, sheet, "float").to_polars())
    if exact.select(pl.any_horizontal(pl.all().str.contains(BOTH_WAYS).any())).item():
        # Only a true number converts to a time. A fourth decimal keeps 1.234 from meaning 1234.
        times = _load(book, sheet, "datetime").to_polars()
        exact = pl.DataFrame(
            text if name in options.text else _padded(text, time.is_not_null())
            for name, text, time in zip(names, exact, times, strict=True)
        )
    below = [each for each in markup.merged if each.rows.start > at]
    exact = pl.DataFrame(
        _unmerged(column, [each for each in below if each.column == place.absolute_index])
        for column, place in zip(exact, loaded.selected_columns, strict=True)
    )
    cells = exact.slice(at + 1).rename(dict(zip(exact.columns, names, strict=True)))
    _report_rounded_ids(cells.drop(options.text, strict=False))
    return cells


def _with_times(shown: pl.DataFrame, book: Any, sheet: str) -> pl.DataFrame:
    """A time of day and a duration are stored as dates near day 0, which is in 1899 or 1904."""
    if shown.select(pl.any_horizontal(pl.all().str.contains(_BEFORE_1920).any())).item():
        since_day_0 = _load(book, sheet, "duration").to_polars()
        shown = pl.DataFrame(
            _time_cells(text, spans, book, sheet, at) if spans.count() else text
            for at, (text, spans) in enumerate(zip(shown, since_day_0, strict=True))
        )
    return shown.select(pl.all().str.replace(" 00:00:00$", ""))


def _time_cells(text: pl.Series, spans: pl.Series, book: Any, sheet: str, at: int) -> pl.Series:
    if not text.str.contains(_BEFORE_1920).any():
        return text
    is_time = spans.is_between(timedelta(), timedelta(days=1), closed="left")
    is_duration = (spans < _NO_DATE).all() and not is_time.all()
    # Left to choose a type from these cells, fastexcel goes by a format such as [h]:mm.
    first = int(spans.is_not_null().arg_true()[0])
    sample = book.load_sheet(sheet, header_row=None, skip_rows=first, n_rows=1)
    if is_duration or sample.selected_columns[at].dtype == "duration":
        return durations.written(spans).fill_null(text).alias(text.name)
    return text.str.slice(len("1904-01-01 ")).zip_with(is_time.fill_null(False), text)


def _unmerged(column: pl.Series, merged: list[Merged]) -> pl.Series:
    """A merged cell shows its value beside every row, but stores it only in the first."""
    if not merged:
        return column
    first = {row: each.rows.start for each in merged for row in each.rows}
    return column.gather([first.get(row, row) for row in range(len(column))])


def _report_errors(errors: list[Any], names: list[str], header: int) -> None:
    """#N/A is a way to write "missing"; any other error is a formula that failed."""
    places = [each.offset_position for each in errors if "(NA)" not in each.detail]
    if failed := [(row, column) for row, column in places if row > header]:
        row, column = min(failed)
        warn(
            f"read {plural(len(failed), 'spreadsheet error')} as missing, first in "
            f"`{names[column]}` on row {row + 1}"
        )


def _report_rounded_ids(cells: pl.DataFrame) -> None:
    """A spreadsheet keeps 15 digits of a number and turns the others to zeros."""
    for column in cells:
        long = column.filter(column.str.contains("^[0-9]{16,}$"))
        if len(long) and long.str.contains("^[0-9]{15}0+$").all():
            warn(
                f"`{column.name}` holds {listing(long.unique().sort(), most=3)}, with zeros after "
                "the 15 digits that a spreadsheet keeps; if these are ids, enter them again as text"
            )


def _in_full(shown: pl.DataFrame, numbers: pl.DataFrame) -> pl.DataFrame:
    """As text, fastexcel rounds a number to nine decimals; put the other digits back."""
    return pl.DataFrame(
        number.cast(pl.String)
        .zip_with((text.cast(pl.Float64, strict=False) != number).fill_null(False), text)
        .alias(text.name)
        for text, number in zip(shown, numbers, strict=True)
    )


def _padded(text: pl.Series, is_number: pl.Series) -> pl.Series:
    return (text + "0").zip_with((is_number & text.str.contains(BOTH_WAYS)).fill_null(False), text)
