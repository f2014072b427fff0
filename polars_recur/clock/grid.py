"""The grid of a table's times."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.clock.stride import SECONDS_A_DAY, TICKS_A_SECOND, Stride
from polars_recur.errors import DataError
from polars_recur.options import option
from polars_recur.solvers.arrays import Numbers

MOST_STEPS = 2**31 - 1
_COUNTS = (pl.Int32, pl.Int64, pl.Date)  # types that need no conversion


def months_of(times: pl.Series) -> pl.Series:
    """Months since the year 0, of dates or of numbers such as 202103."""
    if times.dtype.is_temporal():
        return times.dt.year().cast(pl.Int64) * 12 + times.dt.month() - 1
    codes = _whole(times)
    year, month = codes // 100, codes % 100
    if len(wrong := codes.filter((year < 1000) | (year > 9999) | (month < 1) | (month > 12))):
        raise DataError(
            f"in steps of months a number is a year and month, such as 202103, but `{times.name}` "
            f"has {wrong[0]}; correct it, or give " + option("every") + " as a number"
        )
    return year * 12 + month - 1


@dataclass(frozen=True, eq=False)
class Clock:
    """The grid of times that starts at the table's first time, which is step 0.

    Steps of months follow the calendar: any day of a month, quarter or year stands for it.
    """

    origin: pl.Series  # one value, with the time column's name and type
    stride: Stride
    dated: pl.Series | None = None  # how the table dates each such step that it has, in order

    @property
    def name(self) -> str:
        return self.origin.name

    def steps(self, times: pl.Series) -> pl.Series:
        """The step of each time, as Int64. Nulls stay null; a time off the grid is an error."""
        ticks, start = self._ticks(times.alias(self.name)), self._first_tick
        self._refuse_vast(times, ticks, start.item())
        elapsed = ticks - start
        if self._ticks_a_step == 1:
            return elapsed
        if self.stride.of != "month":
            self._refuse_off_grid(times, elapsed % self._ticks_a_step != 0)
        return elapsed // self._ticks_a_step

    def step_array(self, times: pl.Series) -> Numbers:
        """The steps of times that are not null, as int32."""
        if (
            self.stride.of == "month"
            or self._ticks_a_step > 1
            or times.dtype not in _COUNTS
            or times.is_empty()
        ):
            return self.steps(times).to_numpy().astype(np.int32)
        ticks, start = times.to_physical(), self._ticks(self.origin).item()
        self._refuse_vast(times, ticks, start)
        return np.asarray((ticks.to_numpy() - start).astype(np.int32, copy=False))

    def times(self, steps: pl.Series) -> pl.Series:
        """The time of each step, in the input's type."""
        if self.stride.of != "month":
            return self.starts(steps)
        if not self.origin.dtype.is_temporal():
            usual = self._of_months(
                steps.cast(pl.Int64) * self.stride.size + months_of(self.origin)
            )
        else:
            months = (steps.cast(pl.Int64) * self.stride.size).cast(pl.String) + "mo"
            start = pl.lit(self._wall(self.origin)).first()
            wall = pl.select(start.dt.offset_by(pl.lit(months))).to_series()
            usual = self._off_wall(wall.dt.month_end() if self._is_by_month_ends else wall)
        if self.dated is None or self.dated.is_empty():
            return usual
        known = self.steps(self.dated)
        nearest = known.search_sorted(steps.cast(pl.Int64)).clip(upper_bound=len(known) - 1)
        return self.dated.gather(nearest).zip_with(known.gather(nearest) == steps, usual)

    def starts(self, steps: pl.Series) -> pl.Series:
        """The earliest time that each step can have. Only for months is it not `times`."""
        ticks = steps.cast(pl.Int64) * self._ticks_a_step + self._first_tick
        if self.stride.of == "month":
            return self._of_months(ticks)
        return self._off_wall(ticks.cast(self._wall(self.origin).dtype))

    def like(self, times: pl.Series) -> pl.Series:
        """Times of any type that could mean the same as the table's, in the table's type."""
        dtype, given = self.origin.dtype, times.dtype
        if given == pl.Null or (given == pl.Duration and dtype == pl.Duration):
            return times.cast(dtype)
        if given.is_numeric() and not dtype.is_temporal():
            return times.fill_nan(None) if given.is_float() else times
        if given not in (pl.Date, pl.Datetime) or dtype not in (pl.Date, pl.Datetime):
            raise DataError(
                f"`{times.name}` must be a time like those in `{self.name}` ({dtype}), "
                f"but is {given}; convert it"
            )
        if not isinstance(dtype, pl.Datetime):
            return times.dt.date()
        if dtype.time_zone and getattr(given, "time_zone", None):
            return times.dt.convert_time_zone(dtype.time_zone).cast(dtype)
        if given == pl.Date:  # a date stands for that day's visit, at whatever hour those are
            hour = (
                self.origin.dt.time().item()
                if self.stride.of == "day" and len(self.origin)
                else None
            )
            times = times.cast(pl.Datetime) if hour is None else times.dt.combine(hour)
        wall = times.dt.replace_time_zone(None).cast(pl.Datetime(dtype.time_unit))
        return wall if dtype.time_zone is None else _in_zone(wall, dtype.time_zone)

    @property
    def _first_tick(self) -> pl.Series:
        start = self._ticks(self.origin)
        is_calendar = self.stride.of == "month" and 12 % self.stride.size == 0
        return start - start % self.stride.size if is_calendar else start

    @property
    def _is_by_month_ends(self) -> bool:
        days = None if self.dated is None else self.dated.dt.date()
        return days is not None and bool((days == days.dt.month_end()).all())

    @property
    def _ticks_a_step(self) -> int:
        dtype = self.origin.dtype
        if not isinstance(dtype, pl.Datetime | pl.Duration) or self.stride.of == "month":
            return self.stride.size
        seconds = self.stride.size * (SECONDS_A_DAY if self.stride.of == "day" else 1)
        return seconds * TICKS_A_SECOND[dtype.time_unit]

    def _of_months(self, months: pl.Series) -> pl.Series:
        year, month = months // 12, months % 12 + 1
        if not self.origin.dtype.is_temporal():
            return (year * 100 + month).cast(self.origin.dtype).alias(self.name)
        first_days = pl.select(pl.date(pl.lit(year), pl.lit(month), 1)).to_series()
        return self._off_wall(first_days.cast(self._wall(self.origin).dtype))

    def _off_wall(self, wall: pl.Series) -> pl.Series:
        dtype = self.origin.dtype
        if isinstance(dtype, pl.Datetime) and dtype != wall.dtype:
            wall = _in_zone(wall, dtype.time_zone)
        return wall.alias(self.name)

    def _wall(self, times: pl.Series) -> pl.Series:
        """Days and months follow the wall clock, so that summer time keeps them on the grid."""
        on_wall = times.dtype == pl.Datetime and self.stride.of != "second"
        return times.dt.replace_time_zone(None) if on_wall else times

    def _ticks(self, times: pl.Series) -> pl.Series:
        if self.stride.of == "month":
            return months_of(times)
        if times.dtype.is_temporal():
            return self._wall(times).to_physical().cast(pl.Int64)
        return _whole(times)

    def _refuse_vast(self, times: pl.Series, ticks: pl.Series, start: int | None) -> None:
        # In Python's integers, because a difference in Int64 would wrap round.
        ends = [end for end in (ticks.min(), ticks.max()) if isinstance(end, int)]
        most = min(MOST_STEPS * self._ticks_a_step, 2**63 - 1)
        if start is not None and any(abs(end - start) > most for end in ends):
            raise DataError(
                f"`{self.name}` runs from {self.origin.item()} to {times.max()!s}, too many "
                f"steps of {self.stride} to count; correct it or pass a longer "
                + option("every", ...)
            )

    def _refuse_off_grid(self, times: pl.Series, off: pl.Series) -> None:
        if off.any():
            remedy = "correct it, or pass the true spacing as " + option("every", ...)
            if times.dtype == pl.Datetime:
                remedy += "; to drop the time of day, use `.dt.date()`"
            raise DataError(
                f"`{self.name}` has {times.filter(off).min()!s}, which is off the grid that starts "
                f"at {self.origin.item()} in steps of {self.stride}; " + remedy
            )


def _whole(times: pl.Series) -> pl.Series:
    ticks = times.cast(pl.Int64, strict=False)
    wrong = times.filter(ticks.ne_missing(times)) if times.dtype != pl.Int64 else times.clear()
    if len(wrong):
        raise DataError(
            f"times must be whole numbers, but `{times.name}` has {wrong[0]}; round it, or count "
            "in a finer unit"
        )
    return ticks


def _in_zone(wall: pl.Series, zone: str | None) -> pl.Series:
    """Place wall-clock times in a zone; one that summer time skips moves on by an hour."""
    exact, later = (
        times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        for times in (wall, wall.dt.offset_by("1h"))
    )
    return exact.fill_null(later)
