"""Columns as plain numbers, and the narrowest type that holds numbers exactly."""

import numpy as np
import polars as pl

from polars_recur.solvers.arrays import Bools, Numbers

WIDTHS = tuple(map(np.dtype, (np.bool_, np.int8, np.int16, np.int32)))  # a bool stands for a bit
AS_IT_IS = len(WIDTHS)

_GLANCED = 1024
_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
_TIMES = (pl.Date, pl.Datetime, pl.Duration, pl.Time)
_PLAIN = (*_INTEGERS, *_TIMES, pl.Float32, pl.Float64, pl.Boolean, pl.Enum)


def is_plain(column: pl.Series) -> bool:
    """Whether numbers stand for its values, the same in every process."""
    return column.dtype.base_type() in _PLAIN


def as_numbers(column: pl.Series) -> tuple[Numbers, Bools | None]:
    """The values, and which are null if any is."""
    physical = column.to_physical()
    if not physical.has_nulls():
        return physical.to_numpy(), None
    return physical.fill_null(strategy="zero").to_numpy(), physical.is_null().to_numpy()


def from_numbers(like: pl.Series, values: Numbers, nulls: Bools | None) -> pl.Series:
    """The column again, with the name and the type of `like`."""
    column = pl.Series(like.name, values)
    if nulls is not None:
        column = column.set(pl.Series(nulls), None)
    if isinstance(like.dtype, pl.Enum | pl.Categorical):
        return column.cat.to(like.dtype)
    return column if column.dtype == like.dtype else column.cast(like.dtype)


def least_width(values: Numbers) -> int:
    """The first of the `WIDTHS` that loses nothing and saves space, or else `AS_IT_IS`."""
    if values.dtype == np.bool_ or values.size == 0:
        return 0
    if values.dtype.kind == "f" and not (_are_whole(values[:_GLANCED]) and _are_whole(values)):
        return AS_IT_IS
    if values.itemsize == 1 and values.view(np.uint8).max() <= 1:
        return 0
    low, high = int(values.min()), int(values.max())
    if low >= 0 and high <= 1:
        return 0
    for width, narrow in enumerate(WIDTHS[1:], 1):
        limits = np.iinfo(narrow.name)
        if narrow.itemsize < values.itemsize and limits.min <= low and high <= limits.max:
            return width
    return AS_IT_IS


def _are_whole(floats: Numbers) -> bool:
    with np.errstate(invalid="ignore"):
        again = floats.astype(np.int32).astype(floats.dtype)
    return np.array_equal(bits_of(again), bits_of(floats))


def bits_of(values: Numbers) -> Numbers:
    """Compared so, NaN equals itself and -0.0 is not 0.0."""
    return values.view(f"u{values.itemsize}")
