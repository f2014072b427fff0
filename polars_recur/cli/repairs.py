"""Small repairs to a table that a Python user would make with one line, and a shell user cannot."""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from polars_recur.clock import Every, stride_for
from polars_recur.errors import DataError, listing, warn
from polars_recur.io.reading.dates import read_dates
from polars_recur.values import is_text, labelled_advice

# A name in backticks, or a bare one that is no function or keyword. Quoted levels are passed over.
_NAME = re.compile(r"""`([^`]+)`|"[^"]*"|'[^']*'|([\w.]+)(?![\w.]|\s*[(=])""")


def names_in(texts: Iterable[str]) -> set[str]:
    """What may be a column in these names and formulas."""
    return {name for text in texts for name in (text, *map("".join, _NAME.findall(text))) if name}


def in_case_of(table: pl.LazyFrame, names: set[str]) -> pl.LazyFrame:
    """Rename `CHILD` to `child` where nothing else could be meant: exports often change case."""
    columns = table.collect_schema().names()
    in_file, asked = (Counter(map(str.casefold, each)) for each in (columns, names))
    wanted = {name.casefold(): name for name in names}
    renames = {
        column: wanted[folded]
        for column in columns
        if column not in names and in_file[folded := column.casefold()] == asked[folded] == 1
    }
    if renames:
        pairs = ", ".join(f"`{old}` as `{new}`" for old, new in renames.items())
        warn(f"some column names match only if case is ignored: took {pairs}")
    return table.rename(renames)


def with_typed_time(
    table: pl.LazyFrame, time: str, date_order: str | None, zone: str | None = None
) -> pl.LazyFrame:
    """Read a time that is held as text: days 01, 02 look like ids, and Parquet is never retyped."""
    if not is_text(table.collect_schema()[time]):
        return table
    text = pl.col(time).cast(pl.String)
    written = table.select(text.drop_nulls().unique()).collect(engine="streaming")[time].sort()
    if written.is_empty():
        raise DataError(f"the table has no rows with a `{time}`; check the file, and --time")
    bare = written.str.strip_chars()
    typed = bare.cast(pl.Int64, strict=False)
    if typed.has_nulls():
        bare = _first_days(bare)
        typed = read_dates({time: bare}, date_order, zone).get(time, typed)
    if typed.has_nulls():
        raise DataError(
            f"times must be all whole numbers or all dates, but `{time}` has "
            f"{listing(written.filter(typed.is_null()))}; correct it, or check --time"
            + labelled_advice(time, table.collect_schema()[time])
        )
    return table.with_columns(text.replace_strict(written, typed, default=None))


def _first_days(written: pl.Series) -> pl.Series:
    """2021-03, Mar 2021, 2021Q1 and 2021-W09 as the days that they start on."""
    weeks = (written.str.replace(r"(?i)^(\d{4})-?W(\d\d?)$", "$1-W$2") + "-1").str.to_date(
        "%G-W%V-%u", strict=False
    )
    days = written.str.replace(r"^(\d{4})[-/Mm](\d\d?)$", "$1-$2-01")
    days = days.str.replace(r"^([A-Za-z]{3,9})[- ]?(\d{4})$", "1 $1 $2")
    for quarter in range(1, 5):
        days = days.str.replace(rf"(?i)^(\d{{4}})[- ]?Q{quarter}$", f"$1-{3 * quarter - 2}-01")
    return weeks.cast(pl.String).fill_null(days)


def by_day(table: pl.LazyFrame, time: str, every: Every | None, zone: str | None) -> pl.LazyFrame:
    """With steps of whole days, visits at any time of day go by their local date."""
    dtype = table.collect_schema()[time]
    if not isinstance(dtype, pl.Datetime) or stride_for(time, dtype, every or 1).of != "day":
        return table
    hours = table.select(pl.col(time).dt.time().drop_nulls().n_unique())
    if hours.collect(engine="streaming").item() < 2:
        return table
    if dtype.time_zone == "UTC" and zone is None:
        warn(f"`{time}` was taken by its date in UTC; for the local day pass --time-zone")
    elif every is None:
        warn(f"`{time}` was taken by its date alone; pass --every 1d to confirm, or a shorter step")
    return table.with_columns(pl.col(time).dt.date())
