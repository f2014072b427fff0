"""What a column's values mean: observed or not, an event or not, a number."""

import polars as pl

from polars_recur.errors import DataError, listing

BINARY_WORDS = {"yes": 1, "no": 0, "true": 1, "false": 0}
BINARY_RULE = "0/1, Boolean, or yes/no or true/false text"
NOT_IN_NUMPY = (pl.Decimal, pl.Int128, pl.UInt128)


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def without_nan(column: pl.Series) -> pl.Series:
    """NaN as null: both mean "not observed"."""
    has_nan = column.dtype.is_float() and column.is_nan().any()
    return column.fill_nan(None) if has_nan else column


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
        values = values.cast(pl.Float64) if values.dtype in NOT_IN_NUMPY else values
        wrong = values.filter(values.is_infinite()) if values.dtype.is_float() else values.clear()
    else:
        wrong = values.filter((values != 0) & (values != 1))
    if len(wrong):
        raise DataError(
            f"`{column.name}` must hold {rule}, but has {listing(wrong.unique().sort().head(100))};"
            " recode those values, to null where they mean not observed"
        )
    return values
