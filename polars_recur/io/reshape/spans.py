"""Runs of consecutive steps: measuring them, checking them and expanding them to rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import polars as pl

from polars_recur.clock import Clock, Every, Stride, stride_for
from polars_recur.errors import DataError, RecurError
from polars_recur.io.reshape.checks import describe, refuse
from polars_recur.options import option
from polars_recur.values import without_nan

# The times of a span's first and last rows: the numbers themselves, or days (since 1970).
FIRST, LAST = "__first", "__last"
SPAN_SCHEMA = {FIRST: pl.Int64(), LAST: pl.Int64()}
MAX_ROWS = 200_000_000
_LIFETIME_DAYS = 120 * 365


@dataclass(frozen=True)
class TimeScale:
    """What the time columns hold, and the length of a step in their units, or in months.

    A step goes by its first time, or by its first month's count from year 0.
    """

    holds: Literal["numbers", "dates", "durations"]
    step: int
    in_months: bool = False

    @staticmethod
    def of(
        columns: list[tuple[str, pl.DataType]], every: Every, *, bins: bool = False
    ) -> "TimeScale":
        known = [(name, dtype) for name, dtype in columns if dtype != pl.Null]
        strides = [stride_for(name, dtype, every) for name, dtype in known] or [Stride.parse(every)]
        kinds = {_holds(dtype) for _, dtype in known} or {"numbers"}
        if len(kinds) > 1:
            types = ", ".join(f"`{name}` is {dtype}" for name, dtype in known)
            raise DataError(
                f"times must be all numbers or all dates, but {types}; convert some, as by adding "
                "pl.duration(days=...) to the date from which they count"
            )
        holds = kinds.pop()
        in_months = strides[0].of == "month" and holds == "dates" and bins
        if strides[0].of not in ("unit", "day") and not in_months:
            raise RecurError(
                option("every") + f" must be a number, or days or weeks, here; got {every!r}"
            )
        return TimeScale(holds, strides[0].size, in_months)

    def measure(self, times: pl.Series, origin: pl.Series | None = None) -> pl.Series:
        """Times as Int64. With an `origin`, all must start a step that counts from its least."""
        times = self._plain(times)
        start = (times if origin is None else self._plain(origin)).drop_nulls().sort().head(1)
        if times.count() and len(start):
            size = 1 if origin is None else self.step
            stride = Stride(size, "day" if self.holds == "dates" else "unit")
            Clock(start.alias(times.name), stride).steps(times)
        return times.cast(pl.Int64)

    def _plain(self, times: pl.Series) -> pl.Series:
        if times.dtype == pl.Duration:
            days, remedy = times.dt.total_days(), "count in hours with `.dt.total_hours()`"
            timed = times.filter(days * timedelta(days=1) != times)
        elif times.dtype == pl.Datetime:
            days, remedy = (
                times.dt.date(),
                "drop the time of day with `.dt.date()`, or count in hours",
            )
            timed = times.filter(times.dt.time().cast(pl.Int64) != 0)
        else:
            return times.cast(pl.Date) if self.holds == "dates" else without_nan(times)
        if len(timed):
            raise DataError(f"steps are whole days, but `{times.name}` has {timed[0]}; {remedy}")
        return days

    def step_of(self, times: pl.Expr, origin: int) -> pl.Expr:
        """The step that each time is in. Quarters and years follow the calendar."""
        if self.in_months:
            origin = 0 if 12 % self.step == 0 else pl.select(_month(pl.lit(origin))).item()
            times = _month(times)
        return ((times - origin) // self.step * self.step + origin).name.keep()

    def start_of(self, steps: pl.Expr) -> pl.Expr:
        return pl.date(steps // 12, steps % 12 + 1, 1).cast(pl.Int64) if self.in_months else steps

    def length(self, steps: pl.Expr) -> pl.Expr:
        return self.start_of(steps + self.step) - self.start_of(steps)

    def starts_steps(self, times: pl.Series, origin: int) -> bool:
        starts = self.start_of(self.step_of(pl.first(), origin))
        return bool(times.to_frame().select((starts == pl.first()).all()).item())

    def ticks(self) -> pl.Expr:
        """Each span's steps, as a list."""
        return pl.int_ranges(FIRST, pl.col(LAST) + 1, self.step)

    def expand(self, spans: pl.LazyFrame, time: str, *also: pl.Expr) -> pl.LazyFrame:
        """A row for each step of each span. To `also`, the `time` is still a step."""
        rows = spans.with_columns(self.ticks().alias(time)).explode(time).with_columns(also)
        start = self.start_of(pl.col(time))
        typed = {
            "numbers": start,
            "dates": start.cast(pl.Date),
            "durations": pl.duration(days=start),
        }
        return rows.with_columns(typed[self.holds].alias(time))

    def refuse_huge(self, spans: pl.DataFrame, shown: list[str], max_rows: int) -> None:
        """Stop a mistyped time before it fills the memory."""
        length = pl.col(LAST) - pl.col(FIRST)
        if self.holds == "dates":
            too_long = spans.filter(length > _LIFETIME_DAYS)
            refuse(too_long, shown, "no span may exceed 120 years", "check the years")
        step = self.step * (30 if self.in_months else 1)
        total = spans.select((length // step + 1).cast(pl.Float64).sum()).item()
        if total > max_rows:
            raise DataError(
                f"the result would have {total:,.0f} rows, and the longest span is "
                f"({describe(spans.top_k(1, by=length), shown)}); correct it if it is mistyped, "
                "or raise " + option("max_rows")
            )


def _holds(dtype: pl.DataType) -> Literal["numbers", "dates", "durations"]:
    return "durations" if dtype == pl.Duration else "dates" if dtype.is_temporal() else "numbers"


def _month(days: pl.Expr) -> pl.Expr:
    dates = days.cast(pl.Date)
    return dates.dt.year().cast(pl.Int64) * 12 + dates.dt.month() - 1


def overlapping(spans: pl.DataFrame, id: list[str]) -> pl.DataFrame:
    """The spans that begin before an earlier one of the same subject has ended."""
    reached = pl.col(LAST).cum_max().shift().over(id)
    return spans.sort(*id, FIRST, maintain_order=True).filter(pl.col(FIRST) <= reached)


def with_spans(schema: Mapping[str, pl.DataType]) -> dict[str, pl.DataType]:
    """A schema with the two columns that bound a span."""
    return {**schema, **SPAN_SCHEMA}
