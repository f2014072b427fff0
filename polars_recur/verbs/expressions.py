"""What the verbs' native expressions share. They take one subject's rows in any order.

An expression is built before the types are known, and cannot call Python. So each branch below
is valid for every type, and bad data stop the query through a failing cast that quotes the rule.
"""

import math

import polars as pl
import polars.selectors as cs

from polars_recur.clock import SECONDS_A_DAY, TICKS_A_SECOND, Every, Stride
from polars_recur.values import BINARY_RULE, BINARY_WORDS

_TEXT = cs.string() | cs.categorical() | cs.enum()
_BY_DIGITS = cs.decimal() | cs.by_dtype(pl.Float32)
_TIME_TYPES = {
    "unit": cs.numeric() | cs.date() | cs.datetime() | cs.duration(),
    "second": cs.datetime() | cs.duration(),
    "day": cs.date() | cs.datetime() | cs.duration(),
}
STEP, VALUE, _GIVEN = pl.field("step"), pl.field("value"), pl.field("given")


def checked(result: pl.Expr, broken: pl.Expr, rule: str, evidence: pl.Expr) -> pl.Expr:
    """A numeric `result`, unless a rule is `broken`."""
    shown = pl.when(broken).then(evidence).cast(pl.String).fill_null("null")
    complaint = pl.lit(f"{rule}: ") + shown
    return result + pl.when(broken).then(complaint).cast(pl.Int8).fill_null(0)


def has_type(column: pl.Expr, types: cs.Selector) -> pl.Expr:
    return pl.dtype_of(column).matches(types)


def _parsed(column: pl.Expr) -> pl.Expr:
    """A struct of the `given` column and its `value` as a number.

    Polars computes a sub-expression anew wherever it stands, but a struct's field only once.
    """
    text = pl.when(has_type(column, _TEXT)).then(_GIVEN).cast(pl.String).str.strip_chars()
    word = text.str.to_lowercase().replace_strict(BINARY_WORDS, default=math.inf)
    # A Decimal is stored as a scaled integer, and a Float32 inexactly: read their digits.
    digits = pl.when(has_type(column, _BY_DIGITS)).then(_GIVEN).cast(pl.String).cast(pl.Float64)
    number = digits.fill_null(_GIVEN.to_physical().cast(pl.Float64, strict=False)).fill_nan(None)
    value = pl.when(text.is_not_null()).then(word).otherwise(number)
    broken = VALUE.is_infinite() | (has_type(column, cs.temporal()) & _GIVEN.is_not_null())
    finite = checked(VALUE, broken, f"not a finite number, nor {BINARY_RULE}", _GIVEN)
    return pl.struct(given=column).struct.with_fields(value=value).struct.with_fields(value=finite)


def numeric(column: pl.Expr) -> pl.Expr:
    """Floats, with binary text as 0 and 1 and NaN as null."""
    return _parsed(column).struct.field("value")


def binary(column: pl.Expr) -> pl.Expr:
    flag = checked(VALUE, (VALUE != 0) & (VALUE != 1), f"not {BINARY_RULE}", _GIVEN)
    return _parsed(column).struct.with_fields(value=flag).struct.field("value")


def _steps(time: pl.Expr, every: Every) -> pl.Expr:
    stride = Stride.parse(every)
    if stride.of == "month":
        return _calendar_steps(time, stride.size)
    day = pl.lit(1, pl.Int64)  # in the column's own ticks
    for unit, ticks_a_second in TICKS_A_SECOND.items():
        is_in_unit = has_type(time, cs.datetime(unit) | cs.duration(unit))
        day = pl.when(is_in_unit).then(SECONDS_A_DAY * ticks_a_second).otherwise(day)
    size = day * stride.size // (SECONDS_A_DAY if stride.of == "second" else 1)
    ticks = time.to_physical().cast(pl.Int64, strict=False)
    elapsed = ticks - ticks.min()
    step = (elapsed + size // 2) // size
    summer_time = has_type(time, cs.datetime(time_zone="*")) & (stride.of != "second")
    miss = (elapsed - step * size).abs()
    on_grid = (miss == 0) | (summer_time & (miss == day // 24))
    whole = ticks.cast(pl.Float64) == time.to_physical().cast(pl.Float64, strict=False)
    suits = has_type(time, _TIME_TYPES[stride.of])
    valid = (on_grid & whole & suits).fill_null(False)
    return checked(step, ~valid, "a time is null or off the grid of `every`", time)


def _calendar_steps(time: pl.Expr, size: int) -> pl.Expr:
    # The digits of a date, like those of 202103, begin with its year and its local month.
    digits = time.cast(pl.String).str.extract_groups(r"^(\d{4})-?(0[1-9]|1[0-2])(?:-|\.0*$|$)")
    year, month = (digits.struct[place].cast(pl.Int64) for place in (0, 1))
    months = year * 12 + month - 1
    step = (months if 12 % size == 0 else months - months.min()) // size
    return checked(step, months.is_null(), "a time is null, or is not in a month", time)


def in_time_order(time: str | pl.Expr, every: Every, **fields: pl.Expr) -> pl.Expr:
    """A struct of `step` and these fields, sorted by time. `in_input_order` undoes the sort."""
    when = pl.col(time) if isinstance(time, str) else time
    fields |= {"step": _steps(when, every), "when": when, "row": pl.int_range(pl.len())}
    rows = pl.struct(field.alias(name) for name, field in fields.items())
    rule = "a time repeats within a subject (is `.over(id)` missing?)"
    distinct = checked(STEP, STEP.diff() == 0, rule, pl.field("when"))
    return rows.sort_by(when).struct.with_fields(step=distinct)


def in_input_order(rows: pl.Expr, result: pl.Expr) -> pl.Expr:
    return rows.struct.with_fields(out=result.sort_by(pl.field("row"))).struct.field("out")


def last_step_before(marked: pl.Expr) -> pl.Expr:
    return pl.when(marked).then(STEP).forward_fill().shift()


def ipw_expression(hazard: pl.Expr, time: str | pl.Expr, every: Every) -> pl.Expr:
    chance = numeric(hazard)
    chance = checked(chance, (chance < 0) | (chance > 1), "a hazard is not from 0 to 1", hazard)
    weight = 1 / (1 - VALUE.fill_null(0)).cum_prod().shift(fill_value=1)
    rule = "a row follows a dropout hazard of 1, so its weight is infinite"
    finite = checked(weight, weight.is_infinite(), rule, pl.field("when"))
    return in_input_order(in_time_order(time, every, value=chance), finite)
