"""Between the user's times and whole steps."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.errors import DataError, RecurError, check_whole, plural
from polars_recur.solvers.arrays import Numbers

Every: TypeAlias = int | str | timedelta

MOST_STEPS = 2**31 - 1
SECONDS_A_DAY = 86_400
_COUNTS = (pl.Int32, pl.Int64, pl.Date)  # types that need no conversion
_TICKS_A_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Stride:
    """The length of a step. A plain `unit` is 1 for a number and a day for a date."""

    size: int
    of: Literal["unit", "second", "day", "month"]

    @staticmethod
    def parse(every: Every, option: str = "every") -> "Stride":
        if isinstance(every, timedelta):
            whole_days = every % timedelta(days=1) == timedelta(0)
            every = f"{every.days}d" if whole_days else f"{every.total_seconds():.15g}s"
        if not isinstance(every, str):
            check_whole(option, every, least=1)
            return Stride(int(every), "unit")
        match = re.fullmatch(r"([1-9]\d*)([a-z]+)", every)
        if match is None or match[2] not in _DURATIONS:
            raise RecurError(
                f'`{option}` must be a whole number or a duration such as "1w", in one of the '
                f"units {', '.join(_DURATIONS)}; got {every!r}"
            )
        return Stride(int(match[1]) * _DURATIONS[match[2]].size, _DURATIONS[match[2]].of)

    def __str__(self) -> str:
        return plural(self.size, self.of)


_DURATIONS = {
    "s": Stride(1, "second"),
    "m": Stride(60, "second"),
    "h": Stride(3600, "second"),
    "d": Stride(1, "day"),
    "w": Stride(7, "day"),
    "mo": Stride(1, "month"),
    "q": Stride(3, "month"),
    "y": Stride(12, "month"),
}


def stride_for(name: str, dtype: pl.DataType, every: Every, option: str = "every") -> Stride:
    """The step of a time column, refusing a type or a duration that cannot work."""
    stride = Stride.parse(every, option)
    if dtype in (pl.Date, pl.Datetime):
        if dtype == pl.Date and stride.of == "second":
            raise RecurError(f"`{name}` holds dates, so `{option}` must be in days or longer units")
        return Stride(stride.size, "day") if stride.of == "unit" else stride
    if not (dtype.is_numeric() or dtype == pl.Null):
        raise DataError(
            f"time must be an integer, a whole-valued float, a Date or a Datetime, but `{name}` is "
            f"{dtype}; convert it, as with pl.col({name!r}).str.to_date() for text"
        )
    if stride.of != "unit":
        raise RecurError(f"`{name}` holds numbers, so `{option}` must be a number; got {every!r}")
    return stride


@dataclass(frozen=True, eq=False)
class Clock:
    """The grid of times that starts at the table's first time, which is step 0."""

    origin: pl.Series  # one value, with the time column's name and type
    stride: Stride

    @property
    def name(self) -> str:
        return self.origin.name

    def steps(self, times: pl.Series) -> pl.Series:
        """The step of each time, as Int64. Nulls stay null; a time off the grid is an error."""
        ticks, start = self._ticks(times), self._ticks(self.origin)
        self._refuse_vast(times, ticks, start.item())
        elapsed = ticks - start
        steps = elapsed if self._ticks_a_step == 1 else elapsed // self._ticks_a_step
        if self.stride.of == "month":
            self._refuse_off_grid(times, self._wall(self.times(steps)) != self._wall(times))
        elif self._ticks_a_step != 1:
            self._refuse_off_grid(times, elapsed % self._ticks_a_step != 0)
        return steps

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
        dtype, start = self.origin.dtype, self._wall(self.origin)
        if self.stride.of == "month":
            months = (steps.cast(pl.Int64) * self.stride.size).cast(pl.String) + "mo"
            wall = pl.select(pl.lit(start).first().dt.offset_by(pl.lit(months))).to_series()
        else:
            ticks = steps.cast(pl.Int64) * self._ticks_a_step + self._ticks(self.origin)
            wall = ticks.cast(start.dtype)
        if isinstance(dtype, pl.Datetime) and dtype != start.dtype:
            wall = _in_zone(wall, dtype.time_zone)
        return wall.alias(self.name)

    @property
    def _ticks_a_step(self) -> int:
        dtype = self.origin.dtype
        if not isinstance(dtype, pl.Datetime) or self.stride.of == "month":
            return self.stride.size
        seconds = self.stride.size * (SECONDS_A_DAY if self.stride.of == "day" else 1)
        return seconds * _TICKS_A_SECOND[dtype.time_unit]

    def _wall(self, times: pl.Series) -> pl.Series:
        """Days and months follow the wall clock, so that summer time keeps them on the grid."""
        on_wall = times.dtype == pl.Datetime and self.stride.of != "second"
        return times.dt.replace_time_zone(None) if on_wall else times

    def _ticks(self, times: pl.Series) -> pl.Series:
        if self.stride.of == "month":
            return times.dt.year().cast(pl.Int64) * 12 + times.dt.month()
        if times.dtype.is_temporal():
            return self._wall(times).to_physical().cast(pl.Int64)
        ticks = times.cast(pl.Int64, strict=False)
        wrong = times.filter(ticks.ne_missing(times)) if times.dtype != pl.Int64 else times.clear()
        if len(wrong):
            raise DataError(
                f"times must be whole numbers, but `{self.name}` has {wrong[0]}; round it, or "
                "count in a finer unit"
            )
        return ticks

    def _refuse_vast(self, times: pl.Series, ticks: pl.Series, start: int | None) -> None:
        # In Python's integers, because a difference in Int64 would wrap round.
        ends = [end for end in (ticks.min(), ticks.max()) if isinstance(end, int)]
        most = min(MOST_STEPS * self._ticks_a_step, 2**63 - 1)
        if start is not None and any(abs(end - start) > most for end in ends):
            raise DataError(
                f"`{self.name}` runs from {self.origin.item()} to {times.max()!s}, too many "
                f"steps of {self.stride} to count; correct it or pass a longer `every=`"
            )

    def _refuse_off_grid(self, times: pl.Series, off: pl.Series) -> None:
        if off.any():
            remedy = "correct it, or pass the true spacing as `every=`"
            if times.dtype == pl.Datetime:
                remedy += "; to drop the time of day, use `.dt.date()`"
            raise DataError(
                f"`{self.name}` has {times.filter(off).min()!s}, which is off the grid that starts "
                f"at {self.origin.item()} in steps of {self.stride}; {remedy}"
            )


def _in_zone(wall: pl.Series, zone: str | None) -> pl.Series:
    """Place wall-clock times in a zone; one that summer time skips moves on by an hour."""
    exact, later = (
        times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        for times in (wall, wall.dt.offset_by("1h"))
    )
    return exact.fill_null(later)
