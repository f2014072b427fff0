"""A batch's column in the store's type, or in the wider type that the store must then take."""

from typing import NoReturn

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.monitor.rows import labels
from polars_recur.options import option
from polars_recur.values import as_seen, is_text


def in_family(name: str, column: pl.Series, dtype: pl.DataType) -> pl.Series | None:
    """Text as String, and labels as text or numbers like the store's. None if they cannot be."""
    if is_text(dtype) and column.dtype.is_numeric():
        return labels.as_text(column)
    if is_text(column.dtype):
        text = column.cast(pl.String)
        if dtype.is_integer():
            return labels.as_whole(name, text, dtype)
        return text if is_text(dtype) else None
    return column if _family(column.dtype) == _family(dtype) else None


def by_wall_clock(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    """A file gives only an offset, which changes with summer time while the local day does not."""
    if not isinstance(times.dtype, pl.Datetime) or dtype not in (pl.Date, pl.Datetime):
        return times
    zones = [times.dtype.time_zone, getattr(dtype, "time_zone", None)]
    if zones[0] != zones[1] and any(zone is None or zone.startswith("Etc/GMT") for zone in zones):
        return times.dt.replace_time_zone(zones[1], ambiguous="earliest", non_existent="null")
    return times


def exactly(column: pl.Series, dtype: pl.DataType) -> tuple[pl.Series, pl.Series]:
    """The column in this type, and the values which that would change."""
    column = column.cast(pl.Int8) if column.dtype == pl.Boolean else column
    cast = _as_seen(column, dtype)
    return cast, column.filter(_as_seen(cast, column.dtype).ne_missing(column))


def wider(dtype: pl.DataType, given: pl.DataType, lost: pl.Series) -> pl.DataType:
    """A type for the stored values and for the `lost` ones, which came as `given`."""
    if isinstance(dtype, pl.Enum):
        old, new = dtype.categories, lost.unique().sort()
        if isinstance(given, pl.Enum):
            theirs = given.categories
            kept = theirs.filter(theirs.is_in(old.implode()))
            if kept.equals(old) and new.is_in(theirs.implode()).all():
                return given
        return pl.Enum([*old, *new])
    if dtype.is_integer() and (lost.dtype.is_integer() or (lost == lost.round()).all()):
        is_long = dtype in (pl.UInt64, pl.Int128, pl.UInt128)
        return dtype if is_long else pl.Int64()
    return pl.Float64() if dtype.is_integer() or dtype.is_float() else dtype


def refuse_family(name: str, column: pl.Series, dtype: pl.DataType) -> NoReturn:
    remedy = "cast it"
    if is_text(column.dtype) and dtype.is_numeric():
        text = column.cast(pl.String).unique().drop_nulls().sort()
        if len(words := text.filter(text.str.strip_chars().cast(float, strict=False).is_null())):
            remedy = f"correct {listing(words)}, or read the file with " + option("missing", ...)
    raise DataError(f"`{name}` is {dtype} in the store, but {column.dtype} here; " + remedy)


def refuse_values(name: str, lost: pl.Series, dtype: pl.DataType) -> NoReturn:
    raise DataError(
        f"`{name}` is {dtype} in the store, which cannot hold "
        f"{listing(lost.unique().sort().head(100))}; correct those values"
    )


def _as_seen(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    """37.8 in single precision means 37.8, and not 37.79999924."""
    return (column if dtype == column.dtype else as_seen(column)).cast(dtype, strict=False)


def _family(dtype: pl.DataType) -> object:
    if dtype.is_numeric() or dtype == pl.Boolean:
        return "number"
    if isinstance(dtype, pl.Datetime):
        return pl.Date if dtype.time_zone is None else pl.Datetime
    return dtype.base_type()
