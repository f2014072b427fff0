"""Columns and arrays as JSON, and back, with every digit and their own types."""

from typing import Any

import numpy as np
import polars as pl

from polars_recur.errors import RecurError

_PLAIN: dict[str, Any] = {
    "null": pl.Null,
    "boolean": pl.Boolean,
    "text": pl.String,
    "categorical": pl.Categorical,
    "binary": pl.Binary,
    "date": pl.Date,
    "time": pl.Time,
    **{f"int{bits}": getattr(pl, f"Int{bits}") for bits in (8, 16, 32, 64, 128)},
    **{f"uint{bits}": getattr(pl, f"UInt{bits}") for bits in (8, 16, 32, 64, 128)},
    **{f"float{bits}": getattr(pl, f"Float{bits}") for bits in (16, 32, 64)},
}
_NOT_FINITE = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
_OF_ARRAYS = {"b": "boolean", "i": "int64", "u": "int64", "f": "float64"}
_IN_NUMPY: dict[str, Any] = {"boolean": np.bool_, "int64": np.int64, "float64": np.float64}


def written_column(column: pl.Series) -> dict[str, Any]:
    dtype = column.dtype
    about = {"name": column.name, **_written_type(column)}
    if dtype.is_float():
        return {**about, "values": _written_floats(column.cast(pl.Float64))}
    if dtype.is_temporal():
        column = column.to_physical()
    elif dtype == pl.Binary:
        column = column.bin.encode("hex")
    elif dtype == pl.Decimal:
        column = column.cast(pl.String)
    return {**about, "values": column.to_list()}


def read_column(stored: dict[str, Any]) -> pl.Series:
    dtype, name, values = _read_type(stored), stored["name"], list(stored["values"])
    if dtype.is_float():
        return pl.Series(name, _read_floats(values), pl.Float64).cast(dtype)
    if dtype.is_temporal():
        return pl.Series(name, values, pl.Int64).cast(dtype)
    if dtype == pl.Binary:
        return pl.Series(name, values, pl.String).str.decode("hex")
    if dtype == pl.Decimal:
        return pl.Series(name, values, pl.String).cast(dtype)
    return pl.Series(name, values, dtype)


def written_array(array: np.ndarray[Any, Any]) -> dict[str, Any]:
    kind, flat = _OF_ARRAYS[array.dtype.kind], array.ravel()
    values = _written_floats(pl.Series(flat)) if kind == "float64" else flat.tolist()
    return {"type": kind, "shape": list(array.shape), "values": values}


def read_array(stored: dict[str, Any]) -> np.ndarray[Any, Any]:
    values = _read_floats(stored["values"]) if stored["type"] == "float64" else stored["values"]
    return np.array(values, _IN_NUMPY[stored["type"]]).reshape(stored["shape"])


def _written_floats(column: pl.Series) -> list[Any]:
    values = column.to_list()
    for row in column.is_finite().not_().arg_true():
        values[row] = _NOT_FINITE[str(values[row])]
    return values


def _read_floats(values: list[Any]) -> list[float | None]:
    return [None if value is None else float(value) for value in values]


def _written_type(column: pl.Series) -> dict[str, Any]:
    match dtype := column.dtype:
        case pl.Datetime():
            return {"type": "datetime", "unit": dtype.time_unit, "zone": dtype.time_zone}
        case pl.Duration():
            return {"type": "duration", "unit": dtype.time_unit}
        case pl.Decimal():
            return {"type": "decimal", "precision": dtype.precision, "scale": dtype.scale}
        case pl.Enum():
            return {"type": "enum", "levels": dtype.categories.to_list()}
    for name, plain in _PLAIN.items():
        if dtype == plain:
            return {"type": name}
    raise RecurError(
        f"a saved fit cannot hold values of the type {dtype}; cast that column to text, and fit "
        "again"
    )


def _read_type(stored: dict[str, Any]) -> pl.DataType:
    match stored["type"]:
        case "datetime":
            return pl.Datetime(stored["unit"], stored["zone"])
        case "duration":
            return pl.Duration(stored["unit"])
        case "decimal":
            return pl.Decimal(stored["precision"], stored["scale"])
        case "enum":
            return pl.Enum(stored["levels"])
    plain: pl.DataType = _PLAIN[stored["type"]]()
    return plain
