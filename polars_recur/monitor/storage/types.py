"""How polars types and values are kept in DuckDB and in JSON, so that they come back whole."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import polars as pl

from polars_recur.errors import DataError
from polars_recur.values import without_nan

_PLAIN: dict[type[pl.DataType], str] = {
    pl.Boolean: "BOOLEAN",
    pl.Int8: "TINYINT",
    pl.Int16: "SMALLINT",
    pl.Int32: "INTEGER",
    pl.Int64: "BIGINT",
    pl.UInt8: "UTINYINT",
    pl.UInt16: "USMALLINT",
    pl.UInt32: "UINTEGER",
    pl.UInt64: "UBIGINT",
    pl.Float32: "FLOAT",
    pl.Float64: "DOUBLE",
    pl.String: "VARCHAR",
    pl.Binary: "BLOB",
    pl.Date: "DATE",
}
_STORED_AS: dict[type[pl.DataType], pl.DataType] = {
    pl.Null: pl.Boolean(),
    pl.Categorical: pl.String(),
    pl.Enum: pl.String(),
    pl.Int128: pl.String(),
    pl.UInt128: pl.String(),
    pl.Float16: pl.Float32(),
    pl.Duration: pl.Int64(),
    pl.Time: pl.Int64(),
}
_TIMESTAMPS = {"ms": "TIMESTAMP_MS", "us": "TIMESTAMP", "ns": "TIMESTAMP_NS"}
_OPTIONS = {
    "Datetime": ("time_unit", "time_zone"),
    "Duration": ("time_unit",),
    "Decimal": ("precision", "scale"),
}
_KINDS: list[type[pl.DataType]] = [*_PLAIN, *_STORED_AS, pl.Datetime, pl.Decimal]
_BY_NAME = {kind.__name__: kind for kind in _KINDS}


def check_storable(schema: Mapping[str, pl.DataType]) -> None:
    for name, dtype in schema.items():
        if dtype.base_type().__name__ not in _BY_NAME:
            raise DataError(
                f"a monitor keeps numbers, text and times, but `{name}` is {dtype}; drop it or "
                "unnest it"
            )


def sql_type(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.Datetime):
        return _TIMESTAMPS[dtype.time_unit]
    if isinstance(dtype, pl.Decimal):
        return f"DECIMAL({dtype.precision}, {dtype.scale})"
    return _PLAIN[_STORED_AS.get(dtype.base_type(), dtype).base_type()]


def nameless(column: pl.Series) -> pl.Series:
    """polars cannot compute on a column whose name reads as a pattern, such as `^a$`."""
    return column.alias("value")


def as_type(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    """An update makes so many casts that those which do nothing are worth sparing."""
    return column if column.dtype == dtype else column.cast(dtype)


def to_stored(column: pl.Series) -> pl.Series:
    """A column in a type that DuckDB has. A time in a zone is kept as UTC."""
    if isinstance(column.dtype, pl.Datetime):
        return column.cast(pl.Int64).cast(pl.Datetime(column.dtype.time_unit))
    return without_nan(as_type(column, _STORED_AS.get(column.dtype.base_type(), column.dtype)))


def from_stored(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype == pl.Null:
        return pl.Series(column.name, dtype=dtype).clear(len(column))
    return as_type(column.cast(pl.Int64) if dtype == pl.Datetime else column, dtype)


def type_to_json(dtype: pl.DataType) -> dict[str, Any]:
    name = dtype.base_type().__name__
    if isinstance(dtype, pl.Enum):
        return {"name": name, "categories": dtype.categories.to_list()}
    return {"name": name} | {option: getattr(dtype, option) for option in _OPTIONS.get(name, ())}


def type_from_json(written: dict[str, Any]) -> pl.DataType:
    options = dict(written)
    return _BY_NAME[options.pop("name")](**options)


def value_to_json(value: Any) -> Any:
    """What JSON lacks, such as a date or infinity, becomes a `type` with its `value` as text."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, tuple | list):
        return list(map(value_to_json, value))
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    column = pl.Series([value])
    text = (column.to_physical() if column.dtype.is_temporal() else column).cast(pl.String)
    return {"type": type_to_json(column.dtype), "value": text.item()}


def value_from_json(written: Any) -> Any:
    if isinstance(written, list):
        return tuple(map(value_from_json, written))
    if not isinstance(written, dict):
        return written
    dtype, text = type_from_json(written["type"]), pl.Series([written["value"]])
    return (text.cast(pl.Int64) if dtype.is_temporal() else text).cast(dtype).item()


def schema_to_json(schema: Mapping[str, pl.DataType]) -> list[dict[str, Any]]:
    return [{"name": name, "type": type_to_json(dtype)} for name, dtype in schema.items()]


def schema_from_json(written: list[dict[str, Any]]) -> pl.Schema:
    return pl.Schema({column["name"]: type_from_json(column["type"]) for column in written})
