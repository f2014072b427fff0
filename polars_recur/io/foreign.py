"""pandas frames and Arrow tables as polars frames, with the types that polars lacks."""

import json
import re
from datetime import datetime, timedelta
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

import polars as pl

from polars_recur.errors import DataError, import_extra, listing
from polars_recur.io.zones import localised, with_offset

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_OFFSET = re.compile(r"([-+])(\d\d):(\d\d)")
_PARTS_OF_A_DAY = re.compile(r"\d*(h|H|min|T|s|S|ms|L|us|U|ns|N)")


def is_a(value: object, package: str, name: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(
        kind.__name__ == name and kind.__module__.lstrip("_").startswith(package)
        for kind in type(value).__mro__
    )


def check_distinct(names: list[str]) -> None:
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"each column needs its own name, but {listing(repeated)} is repeated")


def from_pandas(frame: Any) -> pl.DataFrame:
    keys = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # polars would share the numbers' memory, and so see the user's later edits.
    table = (frame.reset_index(keys) if keys else frame).copy()
    check_distinct([str(name) for name in table.columns])
    return pl.DataFrame([_from_pandas(str(name), column) for name, column in table.items()])


def from_arrow(table: Any) -> pl.DataFrame:
    """A pyarrow Table."""
    check_distinct(table.column_names)
    return pl.DataFrame(map(_from_arrow, table.column_names, table.columns))


def with_periods_as_dates(frame: Frame) -> Frame:
    """A pandas Period, as Arrow and Parquet hold it, becomes the day or time that it starts."""
    for name, dtype in frame.collect_schema().items():
        if isinstance(dtype, pl.Extension) and dtype.ext_name() == "pandas.period":
            starts = partial(_starts, json.loads(dtype.ext_metadata() or "")["freq"])
            kind = starts(pl.Series(dtype=pl.Int64)).dtype
            ordinals = pl.col(name).ext.storage()
            frame = frame.with_columns(ordinals.map_batches(starts, kind, is_elementwise=True))
    return frame


def _starts(frequency: str, ordinals: pl.Series) -> pl.Series:
    pandas = import_extra("pandas", extra="files", purpose="a column of pandas periods")
    periods = pandas.PeriodIndex.from_ordinals(ordinals.fill_null(0).to_numpy(), freq=frequency)
    starts = pl.Series(ordinals.name, periods.start_time.as_unit("us").to_numpy())
    starts = starts.set(ordinals.is_null(), None)
    return starts if _PARTS_OF_A_DAY.fullmatch(frequency) else starts.dt.date()


def _from_arrow(name: str, column: Any) -> pl.Series:
    import pyarrow as pa

    if offset := _OFFSET.fullmatch(getattr(column.type, "tz", None) or ""):
        ahead = int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        wall = pl.Series(column.cast(pa.timestamp(column.type.unit))) + ahead
        offsets = pl.Series([ahead]).new_from_index(0, len(wall))
        return localised({name: with_offset(wall, offsets)})[name]
    if getattr(column.type, "extension_name", None) == "arrow.uuid":
        return pl.Series(name, [each and str(each) for each in column.to_pylist()], pl.String)
    return with_periods_as_dates(pl.DataFrame(pa.table({name: column}))).to_series()


def _from_pandas(name: str, column: Any) -> pl.Series:
    import pyarrow as pa

    kind = column.dtype.name
    if kind == "category":
        return _from_categories(name, column)
    if kind.startswith("Sparse"):
        return _from_pandas(name, column.sparse.to_dense())
    if kind.startswith("interval"):
        return _from_categories(name, column.astype("category"))
    try:
        if kind == "object" and (special := _from_objects(name, column)) is not None:
            return special
        if kind.startswith(("period", "timestamp")) or getattr(column.dtype, "tz", None):
            return _from_arrow(name, pa.array(column, from_pandas=True))
        return pl.Series(name, pl.from_pandas(column))
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        fault = "mixes types" if kind == "object" else f"is {kind}, which polars lacks"
        raise DataError(f"`{name}` {fault} ({error}); convert it to one plain type") from error


def _from_categories(name: str, column: Any) -> pl.Series:
    categories = column.cat.categories
    if is_a(categories, "pandas", "IntervalIndex"):  # from pd.cut
        categories = categories.astype(str)
    levels = _from_pandas(name, categories.to_series())
    # An Enum keeps a chosen order, and so the reference level. Plain text is checked for slips.
    is_ordered_text = levels.dtype == pl.String and not levels.is_sorted()
    is_coded = levels.dtype.is_numeric() and levels.to_list() not in ([], [0], [1], [0, 1])
    if is_ordered_text or is_coded:  # codes left as numbers would be fitted as a slope
        levels = levels.cast(pl.String).cast(pl.Enum(levels.cast(pl.String)))
    return levels.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None))


def _from_objects(name: str, column: Any) -> pl.Series | None:
    """The Python objects that Arrow would change or refuse. None for any others."""
    present = column.dropna()
    first: Any = next(iter(present), None)
    is_vast = type(first) is int and not -(2**63) <= present.min() <= present.max() < 2**63
    is_zoned = isinstance(first, datetime) and first.tzinfo is not None
    if is_a(first, "pandas", "Period"):
        return _from_pandas(name, column.astype(f"period[{first.freqstr}]"))
    if not (is_vast or is_zoned or isinstance(first, UUID)):
        return None
    cells = column.where(column.notna(), None).tolist()
    if is_vast:
        return pl.Series(name, cells, pl.Int128 if present.min() < 0 else pl.UInt128)
    if not is_zoned:
        return pl.Series(name, [each and str(each) for each in cells], pl.String)
    return _from_zoned(name, cells)


def _from_zoned(name: str, cells: list[Any]) -> pl.Series:
    """pandas holds times as objects when their offsets differ, as they do across summer time."""
    if not all(each is None or (isinstance(each, datetime) and each.tzinfo) for each in cells):
        raise TypeError("only some are times with a zone")
    wall = pl.Series([each and each.replace(tzinfo=None) for each in cells], dtype=pl.Datetime)
    offsets = pl.Series([each and each.utcoffset() for each in cells], dtype=pl.Duration)
    zone, *others = {getattr(each.tzinfo, "key", None) for each in cells if each}
    return localised({name: with_offset(wall, offsets)}, None if others else zone)[name]
