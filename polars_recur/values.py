"""What a column's values mean: observed or not, an event or not, a number."""

import numpy as np
import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.options import option

BINARY_WORDS = {"yes": 1, "no": 0, "true": 1, "false": 0}
BINARY_RULE = "0/1, Boolean, or yes/no or true/false text"
NOT_IN_NUMPY = (pl.Decimal, pl.Int128, pl.UInt128)


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def is_narrow(dtype: pl.DataType) -> bool:
    return dtype.is_float() and dtype != pl.Float64


def without_nan(column: pl.Series) -> pl.Series:
    """NaN as null: both mean "not observed"."""
    has_nan = column.dtype.is_float() and column.is_nan().any()
    return column.fill_nan(None) if has_nan else column


def as_seen(column: pl.Series) -> pl.Series:
    """A narrow float as the Float64 that its digits spell: 37.8, and not 37.799999237."""
    if not is_narrow(column.dtype):
        return column
    distinct = column.cast(pl.Float32).unique().drop_nulls().drop_nans()
    distinct = distinct.filter(distinct != distinct.floor())  # a whole number is what it shows
    if distinct.is_empty():
        return column.cast(pl.Float64)
    if column.dtype == pl.Float32:
        digits = distinct.cast(pl.String)
    else:  # polars prints half precision as if it were single
        digits = pl.Series(distinct.to_numpy().astype(np.float16).astype(str), dtype=pl.String)
    return column.cast(pl.Float64).replace(distinct.cast(pl.Float64), digits.cast(pl.Float64))


def as_text(times: pl.Series) -> pl.Series:
    """Times for a message. Unlike Python's own, they may be past the year 9999."""
    return times.dt.to_string("polars") if times.dtype == pl.Duration else times.cast(pl.String)


def shown(value: object) -> str:
    """A value as text. A number that was once single precision gets the digits that it had."""
    if not isinstance(value, float) or not abs(value) < 1e7:
        return str(value)
    if len(f"{value:.15g}") > 11 and float(np.float32(value)) == value:
        return str(float(str(np.float32(value))))
    return str(value)


def binary(column: pl.Series) -> pl.Series:
    """Events as 0, 1 and null, in Int8."""
    return _parse(column, BINARY_RULE, allow_any_number=False).cast(pl.Int8)


def numeric(column: pl.Series) -> pl.Series:
    """Finite numbers and nulls. A binary column counts as 0 and 1."""
    return _parse(column, f"finite numbers, or be {BINARY_RULE}", allow_any_number=True)


def _parse(column: pl.Series, rule: str, *, allow_any_number: bool) -> pl.Series:
    values = without_nan(column)
    if values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Int8)
    if is_text(values.dtype):
        text = values.cast(pl.String)
        words = text.unique().drop_nulls().sort()
        meanings = [BINARY_WORDS.get(word.strip().lower()) for word in words]
        wrong = words.filter(pl.Series([meaning is None for meaning in meanings], dtype=pl.Boolean))
        values = text.replace_strict(words, meanings, default=None, return_dtype=pl.Int8)
    elif not values.dtype.is_numeric():
        raise DataError(f"`{column.name}` must hold {rule}, but its type is {column.dtype}")
    elif allow_any_number:
        values = values.cast(pl.Float64) if values.dtype in NOT_IN_NUMPY else as_seen(values)
        wrong = values.filter(values.is_infinite()) if values.dtype.is_float() else values.clear()
    else:
        wrong = values.filter((values != 0) & (values != 1))
    if len(wrong):
        raise DataError(
            f"`{column.name}` must hold {rule}, but has {listing(wrong.unique().sort().head(100))};"
            " recode those values, to null where they mean not observed"
            + _for_counts(wrong)
            + labelled_advice(column.name, column.dtype)
        )
    return values


def labelled_advice(name: str, dtype: pl.DataType) -> str:
    """For an Enum where numbers are needed: it may be a number with value labels."""
    if dtype != pl.Enum:
        return ""
    return ". If it came from a Stata or SPSS file, read it with " + option("codes", [name])


def _for_counts(wrong: pl.Series) -> str:
    if (
        not wrong.dtype.is_numeric()
        or not (wrong.cast(pl.Float64).is_between(2, 1e15) & (wrong % 1 == 0)).all()
    ):
        return ""
    return (
        ". If they count events, use `proportional`, `negative_binomial`, `gee` with "
        + option("family", "poisson")
        + f", `rates` or `mean_count`, or ask for any event, as in I({wrong.name} > 0)"
    )


def counts(column: pl.Series) -> pl.Series:
    """Numbers of events and nulls. A binary column counts as 0 and 1."""
    parsed = numeric(column)
    wrong = parsed.filter((parsed < 0) | (parsed % 1 != 0))
    if len(wrong):
        raise DataError(
            f"`{column.name}` must be binary or count events, but has "
            f"{listing(wrong.unique().sort().head(100))}; recode those values, to null where they "
            "mean not observed"
        )
    return parsed
