"""Times as an axis shows them, and round times for its ticks."""

import math
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from polars_recur.clock.grid import months_of
from polars_recur.clock.stride import SECONDS_A_DAY, Stride

MOST_TICKS = 7

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": SECONDS_A_DAY}
_SECONDS["week"] = 7 * SECONDS_A_DAY
_SHORT_STEPS = (
    *(timedelta(seconds=n) for n in (1, 5, 15, 30, 60, 300, 900, 1800)),
    *(timedelta(hours=n) for n in (1, 3, 6, 12, 24, 48, 168, 336)),
)


def unit_of_lengths(stride: Stride) -> str:
    """The unit in which lengths of time are drawn: the longest of which a step is a multiple."""
    seconds = stride.size * (1 if stride.of == "second" else SECONDS_A_DAY)
    return [unit for unit, length in _SECONDS.items() if seconds % length == 0][-1]


def on_axis(times: pl.Series, stride: Stride) -> pl.Series:
    """Numbers, dates or times of day without a zone. A month such as 202103 becomes a date."""
    if times.dtype == pl.Duration:
        return times.dt.total_seconds(fractional=True) / _SECONDS[unit_of_lengths(stride)]
    if times.dtype == pl.Datetime:
        return times.dt.replace_time_zone(None)
    if stride.of == "month" and times.dtype.is_numeric():
        months = months_of(times)
        first_days = pl.date(pl.lit(months // 12), pl.lit(months % 12 + 1), 1)
        return pl.select(first_days.alias(times.name)).to_series()
    return times


def round_times(times: pl.Series, stride: Stride, most: int = MOST_TICKS) -> pl.Series:
    """Up to `most` evenly spaced times within the span of `times`, as a user would give them."""
    shown = on_axis(times.drop_nulls(), stride)
    if shown.n_unique() < 2:
        return times.drop_nulls().unique()
    if shown.dtype.is_temporal():
        dates = round_dates(shown, stride, most)
        if times.dtype.is_numeric():
            return (dates.dt.year() * 100 + dates.dt.month()).cast(times.dtype)
        if zone := getattr(times.dtype, "time_zone", None):
            dates = dates.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        return dates.drop_nulls().cast(times.dtype)
    first, last = shown.cast(pl.Float64).sort()[[0, -1]]
    is_whole = bool((shown.cast(pl.Float64) % 1 == 0).all())
    numbers = pl.Series(times.name, _round_numbers(first, last, most, is_whole))
    if times.dtype == pl.Duration:
        microseconds = (numbers * _SECONDS[unit_of_lengths(stride)] * 10**6).round()
        return microseconds.cast(pl.Int64).cast(pl.Duration("us")).cast(times.dtype)
    return numbers.cast(times.dtype) if times.dtype.is_integer() else numbers


def at_ticks(table: pl.DataFrame, stride: Stride) -> pl.DataFrame:
    """A table's `at_risk` for each `stratum`, at round times or else at evenly spaced ones."""
    times = table["time"].unique().sort()
    ticks = round_times(times, stride).cast(times.dtype)
    # A round date, such as 1 January, may fall within a week. It then has that week's number.
    is_within = times.dtype.is_temporal() and len(times) > 4 * MOST_TICKS
    if len(ticks) < 2 or not (is_within or ticks.is_in(times.implode()).all()):
        ticks = times.gather_every(-(-len(times) // MOST_TICKS))
    cells = pl.DataFrame({"tick": ticks, "time": times[times.search_sorted(ticks, "right") - 1]})
    if "stratum" in table.columns:
        groups = table.select("stratum").unique(maintain_order=True)
        cells = groups.join(cells, how="cross", maintain_order="left_right")
    keys = cells.drop("tick").columns
    counts = table.select(*keys, "at_risk")
    cells = cells.join(counts, on=keys, how="left", nulls_equal=True, maintain_order="left")
    return cells.with_columns(pl.col("at_risk").fill_null(0), time="tick").drop("tick")


def _round_numbers(first: float, last: float, most: int, is_whole: bool) -> list[float]:
    power = math.floor(math.log10((last - first) / most))
    for size in (1, 2, 5, 10, 20):
        step = max(size * 10.0**power, is_whole)
        low, high = math.ceil(first / step - 1e-9), math.floor(last / step + 1e-9)
        if high - low < most:
            break
    return [round(k * step, max(0, -power)) for k in range(low, high + 1)]


def round_dates(dates: pl.Series, stride: Stride, most: int) -> pl.Series:
    """Datetimes, as far apart as a step at least: starts of hours, days, months or years."""
    first, last = dates.cast(pl.Datetime("us")).drop_nulls().sort()[[0, -1]]
    a_day, found = timedelta(days=1), None
    a_step = timedelta(seconds=stride.size) if stride.of == "second" else stride.size * a_day
    least = min(a_step, 7 * a_day) if stride.of == "second" or a_step > a_day else timedelta(0)
    least = max(least, a_day) if dates.dtype == pl.Date else least
    for step in () if stride.of == "month" else _SHORT_STEPS:
        # Weeks are counted from the first date, so that they fall on a weekly table's own days.
        midnight = datetime.combine(first.date(), datetime.min.time())
        start = first + (midnight - first) % min(step, a_day)
        if step >= least and (last - start) // step < most:
            found = [start + k * step for k in range((last - start) // step + 1)]
            break
    ticks = found or _round_months(first, last, most, stride.size if stride.of == "month" else 1)
    return pl.Series(dates.name, ticks or [first], pl.Datetime("us"))


def _round_months(first: Any, last: Any, most: int, least: int) -> list[datetime]:
    low, high = (12 * each.year + each.month - 1 for each in (first, last))
    low += first > datetime(first.year, first.month, 1)
    for step in (1, 2, 3, 6, *(12 * n * 10**power for power in range(4) for n in (1, 2, 5))):
        months = range(low + -low % step, high + 1, step)
        if len(months) <= most and step >= least:
            break
    return [datetime(month // 12, month % 12 + 1, 1) for month in months]
