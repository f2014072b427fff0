"""Days, weeks and months. A *tick* is a day since 1970, or a time that is a whole number."""

import numbers
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from polars_recur.clock import Every, Stride, stride_for
from polars_recur.errors import DataError, RecurError, check_choice
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints
from polars_recur.values import is_text

Weekday: TypeAlias = Literal[
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
]
Moment: TypeAlias = date | int | str

WEEKDAYS: tuple[str, ...] = get_args(Weekday)

_EPOCH = date(1970, 1, 1)  # a Thursday
_WEEK = Stride(7, "day")
_YEAR_AND_WEEK = r"^\s*(\d{4})[-_/ ]?[Ww]?(\d{1,2})\s*$"


@dataclass(frozen=True)
class Calendar:
    """Steps are numbered from 1970, or from 0, so they do not move when rows are added."""

    stride: Stride
    origin: int  # a tick at which a step starts

    @staticmethod
    def of(name: str, dtype: pl.DataType, every: Every, week_start: str) -> "Calendar":
        check_choice("week_start", week_start, WEEKDAYS)
        if is_text(dtype) and Stride.parse(every) != _WEEK:
            raise DataError(
                f"`{name}` is text, which is read only as year and week, such as 2024-W05; pass "
                + option("every", "1w")
                + f", or convert dates with pl.col({name!r}).str.to_date()"
            )
        if dtype == pl.Duration:
            raise DataError(
                f"`{name}` holds lengths of time; convert it with pl.col({name!r}).dt.total_days()"
            )
        stride = _WEEK if is_text(dtype) else stride_for(name, dtype, every)
        if stride.of == "second":
            raise RecurError(option("every") + f" must be a day or longer; got {every!r}")
        return Calendar(stride, (WEEKDAYS.index(week_start) - 3) * (stride.of == "day"))

    @property
    def dated(self) -> bool:
        return self.stride.of != "unit"

    @property
    def unit(self) -> str:
        """The word for a step."""
        return self.stride.noun

    @property
    def per_year(self) -> float:
        """Whole numbers are taken for weeks, or for days if a step is several."""
        if self.stride == Stride(1, "unit"):
            return 52.0
        return (12 if self.stride.of == "month" else 365.25) / self.stride.size

    def steps(self, ticks: Any) -> Ints:
        ticks = np.asarray(ticks, dtype=np.int64)
        if self.stride.of == "month":
            ticks = ticks.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        return np.asarray((ticks - self.origin) // self.stride.size)

    def starts(self, steps: Any) -> Ints:
        """The first tick of each step."""
        ticks = np.asarray(steps, dtype=np.int64) * self.stride.size + self.origin
        if self.stride.of == "month":
            ticks = ticks.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        return np.asarray(ticks)

    def offsets(self, ticks: Any) -> Ints:
        """How far into its step each tick is."""
        return np.asarray(ticks - self.starts(self.steps(ticks)))

    def times(self, steps: Ints) -> pl.Series:
        return pl.Series("time", self.starts(steps)).cast(pl.Date if self.dated else pl.Int64)

    def show(self, tick: Any) -> str:
        return str(np.datetime64(int(tick), "D") if self.dated else int(tick))

    def tick(self, name: str, value: object) -> int:
        """The tick of an option's value, which may be text."""
        moment = value
        if isinstance(value, str):
            with suppress(ValueError):
                moment = date.fromisoformat(value) if self.dated else int(value)
            if self.dated and "W" in value.upper() and value.count("-") < 2:
                week = pl.select(self.ticks(pl.lit(value), pl.String())).item()
                moment = value if week is None else date.fromordinal(_EPOCH.toordinal() + week)
        if isinstance(moment, datetime):
            moment = moment.date() if moment.time() == time() else None
        if self.dated and isinstance(moment, date):
            return (moment - _EPOCH).days
        whole = isinstance(moment, numbers.Integral) and not isinstance(moment, bool)
        if not self.dated and whole and abs(tick := int(str(moment))) < 2**62:
            return tick
        kind = "a date, with no time of day" if self.dated else "a whole number, as the times are"
        raise RecurError(option(name) + f" must be {kind}; got {value!r}")

    def ticks(self, column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
        """As Int64; null for what is no time. A datetime falls on its own zone's date."""
        if is_text(dtype):
            parts = column.cast(pl.String).str.extract_groups(_YEAR_AND_WEEK).struct
            year, week = (parts.field(group).cast(pl.Int64) for group in "12")
            fourth = pl.date(year, 1, 4).cast(pl.Int64)  # week 1 is the one that holds it
            start = fourth - (fourth - self.origin) % 7 + 7 * (week - 1)
            return pl.when((start + 3).cast(pl.Date).dt.year() == year).then(start)
        if dtype.is_temporal():
            return column.dt.date().cast(pl.Int64)
        whole = column.cast(pl.Int64, strict=False)
        whole = whole if dtype.is_integer() else pl.when(whole == column).then(whole)
        if self.dated:  # year and month, as in 202405
            first = (whole.cast(pl.String) + "01").str.to_date("%Y%m%d", strict=False)
            return pl.when(whole.is_between(100_001, 999_912)).then(first.cast(pl.Int64))
        return whole
