"""History columns as native polars expressions, right for one subject's rows in any order.

An expression is built before the types are known, and cannot call Python. So each branch below
is valid for every type, and bad data stop the query through a failing cast that quotes the rule.
"""

import math
from datetime import date

import polars as pl
import polars.selectors as cs

from polars_recur.errors import RecurError
from polars_recur.frames.clock import SECONDS_A_DAY, Every, Stride
from polars_recur.frames.options import Unobserved
from polars_recur.frames.values import BINARY_RULE, BINARY_WORDS

_TEXT = cs.string() | cs.categorical() | cs.enum()
_TIME_TYPES = {"unit": cs.numeric() | cs.date() | cs.datetime(), "second": cs.datetime()}
_STEP, _VALUE, _GIVEN = pl.field("step"), pl.field("value"), pl.field("given")
_GONE = 1100  # after this many half-lives a float is 0


def checked(result: pl.Expr, broken: pl.Expr, rule: str, evidence: pl.Expr) -> pl.Expr:
    """A numeric `result`, unless a rule is `broken`."""
    shown = pl.when(broken).then(evidence).cast(pl.String).fill_null("null")
    complaint = pl.lit(f"{rule}: ") + shown
    return result + pl.when(broken).then(complaint).cast(pl.Int8).fill_null(0)


def _is(column: pl.Expr, types: cs.Selector) -> pl.Expr:
    return pl.dtype_of(column).matches(types)


def _parsed(column: pl.Expr) -> pl.Expr:
    """A struct of the `given` column and its `value` as a number.

    Polars computes a sub-expression anew wherever it stands, but a struct's field only once.
    """
    text = pl.when(_is(column, _TEXT)).then(_GIVEN).cast(pl.String).str.strip_chars()
    word = text.str.to_lowercase().replace_strict(BINARY_WORDS, default=math.inf)
    # A Decimal is stored as a scaled integer, so it is read from its digits.
    digits = pl.when(_is(column, cs.decimal())).then(_GIVEN).cast(pl.String).cast(pl.Float64)
    number = digits.fill_null(_GIVEN.to_physical().cast(pl.Float64, strict=False).fill_nan(None))
    value = pl.when(text.is_not_null()).then(word).otherwise(number)
    broken = _VALUE.is_infinite() | (_is(column, cs.temporal()) & _GIVEN.is_not_null())
    finite = checked(_VALUE, broken, f"not a finite number, nor {BINARY_RULE}", _GIVEN)
    return pl.struct(given=column).struct.with_fields(value=value).struct.with_fields(value=finite)


def numeric(column: pl.Expr) -> pl.Expr:
    """Floats, with binary text as 0 and 1 and NaN as null."""
    return _parsed(column).struct.field("value")


def binary(column: pl.Expr) -> pl.Expr:
    flag = checked(_VALUE, (_VALUE != 0) & (_VALUE != 1), f"not {BINARY_RULE}", _GIVEN)
    return _parsed(column).struct.with_fields(value=flag).struct.field("value")


def _steps(time: pl.Expr, every: Every) -> pl.Expr:
    stride = Stride.parse(every)
    if stride.of == "month":
        raise RecurError("expressions cannot step by months; use the verb of the same name")
    # The second day of 1970 in the column's own type: 1 for a number or a Date, else a day's ticks.
    day = (
        pl.lit(date(1970, 1, 2)).cast(pl.dtype_of(time), strict=False).to_physical().cast(pl.Int64)
    )
    size = day * stride.size // (SECONDS_A_DAY if stride.of == "second" else 1)
    ticks = time.to_physical().cast(pl.Int64, strict=False)
    elapsed = ticks - ticks.min()
    step = (elapsed + size // 2) // size
    summer_time = _is(time, cs.datetime(time_zone="*")) & (stride.of != "second")
    miss = (elapsed - step * size).abs()
    on_grid = (miss == 0) | (summer_time & (miss == day // 24))
    whole = ticks.cast(pl.Float64) == time.to_physical().cast(pl.Float64, strict=False)
    suits = _is(time, _TIME_TYPES.get(stride.of, cs.date() | cs.datetime()))
    valid = (on_grid & whole & suits).fill_null(False)
    return checked(step, ~valid, "a time is null or off the grid of `every`", time)


def in_time_order(time: str | pl.Expr, every: Every, **fields: pl.Expr) -> pl.Expr:
    """A struct of `step` and these fields, sorted by time. `in_input_order` undoes the sort."""
    when = pl.col(time) if isinstance(time, str) else time
    fields |= {"step": _steps(when, every), "when": when, "row": pl.int_range(pl.len())}
    rows = pl.struct(field.alias(name) for name, field in fields.items())
    rule = "a time repeats within a subject (is `.over(id)` missing?)"
    distinct = checked(_STEP, _STEP.diff() == 0, rule, pl.field("when"))
    return rows.sort_by(when).struct.with_fields(step=distinct)


def in_input_order(rows: pl.Expr, result: pl.Expr) -> pl.Expr:
    return rows.struct.with_fields(out=result.sort_by(pl.field("row"))).struct.field("out")


def lag(
    column: pl.Expr, time: str | pl.Expr, every: Every, k: int, fill: float | str | None
) -> pl.Expr:
    if isinstance(fill, str | None):
        is_nan = column.to_physical().cast(pl.Float64, strict=False).is_nan().fill_null(False)
        value: pl.Expr = pl.when(~(is_nan & _is(column, cs.float()))).then(column)
    else:
        value = numeric(column)
    row = _STEP.search_sorted(_STEP - k)
    lagged = pl.when(_STEP.gather(row) == _STEP - k).then(_VALUE.gather(row))
    rows = in_time_order(time, every, value=value)
    return in_input_order(rows, lagged if fill is None else lagged.fill_null(fill))


def _last_step_before(marked: pl.Expr) -> pl.Expr:
    return pl.when(marked).then(_STEP).forward_fill().shift()


def since(column: pl.Expr, time: str | pl.Expr, every: Every) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, _STEP - _last_step_before(_VALUE == 1))


def _at_risk(clear: int, unobserved: Unobserved) -> pl.Expr:
    last_event = _last_step_before(_VALUE == 1)
    if unobserved == "unknown" and clear > 0:
        calm = (_VALUE == 0).fill_null(False).cum_sum().cast(pl.Int64)
        all_calm = calm - calm.shift(clear, fill_value=0) == clear
        adjacent = _STEP - _STEP.shift(clear - 1) == clear - 1
        recovered = (_last_step_before(all_calm & adjacent) > last_event).fill_null(False)
    else:
        recovered = _STEP - last_event > clear
    return _VALUE.is_not_null() & (last_event.is_null() | recovered)


def at_risk(
    column: pl.Expr, time: str | pl.Expr, every: Every, clear: int, unobserved: Unobserved
) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, _at_risk(clear, unobserved))


def onset(
    column: pl.Expr, time: str | pl.Expr, every: Every, clear: int, unobserved: Unobserved
) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, (_VALUE * _at_risk(clear, unobserved)).cast(pl.Int8))


def _discounted_sum(values: pl.Expr, decay: float) -> pl.Expr:
    """The sum up to and including each row, discounted by exp(-decay · age)."""
    halvings = min(decay / math.log(2), _GONE)
    if halvings < 1e-30:
        return values.cum_sum()
    # `ewm_sum_by` takes only whole times and half-lives, so count in tiny parts of a half-life.
    # Shortening the gaps that leave nothing anyway keeps that count within 64 bits.
    half_life = round(2**40 / max(halvings, 1))
    gaps = _STEP.diff().fill_null(0).clip(upper_bound=min(math.ceil(_GONE / halvings), 2**62))
    clock = (gaps.cum_sum() * (halvings * half_life)).round().cast(pl.Int64)
    return values.ewm_sum_by(clock, half_life=f"{half_life}i")


def _with_past(rows: pl.Expr, recent: int, decay: float) -> pl.Expr:
    """Add sums of the values and their weights: `recent_*`, and `old_*` before its `discount`."""
    seen = _VALUE.is_not_null()
    rows = rows.struct.with_fields(start=_STEP.search_sorted(_STEP - recent))
    start = pl.field("start")

    def at_last_old(running: pl.Expr) -> pl.Expr:
        return pl.when(seen & (decay < math.inf)).then(running).forward_fill().shift().gather(start)

    fields = {}
    for name, part in {"sum": _VALUE.fill_null(0), "weight": seen.cast(pl.Float64)}.items():
        before = part.cum_sum().shift(fill_value=0)
        fields[f"recent_{name}"] = before - before.gather(start)
        fields[f"old_{name}"] = at_last_old(_discounted_sum(part, decay)).fill_null(0)
    age = _STEP - recent - at_last_old(_STEP)
    return rows.struct.with_fields(**fields, discount=(age * -float(decay)).exp().fill_null(0))


def count(column: pl.Expr, time: str | pl.Expr, every: Every, recent: int, decay: float) -> pl.Expr:
    rows = _with_past(in_time_order(time, every, value=numeric(column)), recent, decay)
    return in_input_order(rows, pl.field("recent_sum") + pl.field("discount") * pl.field("old_sum"))


def rate(column: pl.Expr, time: str | pl.Expr, every: Every, recent: int, decay: float) -> pl.Expr:
    rows = _with_past(in_time_order(time, every, value=numeric(column)), recent, decay)
    # With nothing recent the discount cancels, and must: after a long gap it underflows to 0.
    discount = pl.when(pl.field("recent_weight") > 0).then(pl.field("discount")).otherwise(1.0)
    total = pl.field("recent_sum") + discount * pl.field("old_sum")
    weight = pl.field("recent_weight") + discount * pl.field("old_weight")
    return in_input_order(rows, (total / weight).fill_nan(None))


def ipw(hazard: pl.Expr, time: str | pl.Expr, every: Every) -> pl.Expr:
    chance = numeric(hazard)
    chance = checked(chance, (chance < 0) | (chance > 1), "a hazard is not from 0 to 1", hazard)
    weight = 1 / (1 - _VALUE.fill_null(0)).cum_prod().shift(fill_value=1)
    rule = "a row follows a dropout hazard of 1, so its weight is infinite"
    finite = checked(weight, weight.is_infinite(), rule, pl.field("when"))
    return in_input_order(in_time_order(time, every, value=chance), finite)
