"""Read a file as a batch for a store, whose columns say what the file's are meant to be."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import polars as pl

from polars_recur.errors import DataError, RecurError, listing, warn
from polars_recur.io.reading import read_table
from polars_recur.io.reading.dates import read_dates
from polars_recur.options import option
from polars_recur.values import is_text


def read_batch(
    path: Any,
    schema: Mapping[str, pl.DataType],
    times: Collection[str],
    options: Mapping[str, Any],
) -> pl.DataFrame:
    """`options` are those of `read_table`."""
    table: pl.DataFrame = read_table(path, **options)
    rename: Callable[[str], str] = _in_stored_case(table.columns, schema)
    # What the store holds as text stays text, though one day's ids may all read as numbers.
    misread = [c for c in table if is_text(schema.get(rename(c.name), c.dtype)) != is_text(c.dtype)]
    if misread := [column for column in misread if not is_text(column.dtype)]:
        given = options.get("text") or ()
        text = [*([given] if isinstance(given, str) else given), *(c.name for c in misread)]
        with suppress(RecurError):  # a typed file has no such option, and nothing to lose
            written = read_table(path, **{**options, "text": text})
            table = table.with_columns(written[c.name].set(c.is_null(), None) for c in misread)
    table = table.rename(rename)
    for name in times:
        if name in table.schema and is_text(table.schema[name]) and schema[name].is_temporal():
            table = table.with_columns(_dates(table[name], options))
        if table.schema.get(name) == pl.Datetime and schema[name] == pl.Date:
            if getattr(table.schema[name], "time_zone", None) == "UTC" and not options.get(
                "time_zone"
            ):
                warn(
                    f"`{name}` was taken by its date in UTC; for the local day pass "
                    + option("time_zone", ...)
                )
            table = table.with_columns(table[name].dt.date())
    return table


def _in_stored_case(columns: list[str], schema: Collection[str]) -> Callable[[str], str]:
    """Exports often turn `child` into `CHILD`."""
    lacking = {name.casefold(): name for name in schema if name not in columns}
    folded = [name.casefold() for name in columns if name not in schema]
    renames = {
        name: lacking[name.casefold()]
        for name in columns
        if name not in schema and name.casefold() in lacking and folded.count(name.casefold()) == 1
    }
    if renames:
        pairs = ", ".join(f"`{old}` as `{new}`" for old, new in renames.items())
        warn(f"some column names match only if case is ignored: took {pairs}")
    return lambda name: renames.get(name, name)


def _dates(column: pl.Series, options: Mapping[str, Any]) -> pl.Series:
    order, zone = options.get("date_order"), options.get("time_zone")
    text = column.cast(pl.String).str.strip_chars()
    if (written := text.unique().drop_nulls().sort()).is_empty():
        return column
    if (typed := read_dates({column.name: written}, order, zone).get(column.name)) is None:
        wrong = [
            w for w in written.head(500) if not read_dates({"": pl.Series([w])}, order or "dmy")
        ]
        raise DataError(
            f"`{column.name}` must hold dates, but has {listing(wrong or written)}; correct it"
        )
    return text.replace_strict(written, typed, default=None)
