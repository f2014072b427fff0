"""Longer spans on a clock: periods, and years."""

import math
from dataclasses import dataclass

import polars as pl

from polars_recur.clock.grid import Clock
from polars_recur.clock.stride import SECONDS_A_DAY, Every, Stride, stride_for
from polars_recur.errors import RecurError, check_number
from polars_recur.options import option

_A_YEAR = {"second": 365.25 * SECONDS_A_DAY, "day": 365.25, "month": 12}


def years_a_step(clock: Clock, units_per_year: float | None) -> float:
    """The length of a step in years. A number's unit cannot be guessed."""
    if clock.stride.of != "unit":
        if units_per_year is not None:
            raise RecurError(
                f"`{clock.name}` holds dates, so leave out " + option("units_per_year")
            )
        return clock.stride.size / _A_YEAR[clock.stride.of]
    if not units_per_year or units_per_year == math.inf:
        raise RecurError(
            f"`{clock.name}` holds numbers, so say how many make a year: "
            + option("units_per_year", 365.25)
            + " for "
            "days, 52.18 for weeks, 12 for months"
        )
    check_number("units_per_year", units_per_year, least=0)
    return clock.stride.size / units_per_year


@dataclass(frozen=True)
class Periods:
    """Periods of so many calendar `months` or so many `steps`; with neither, a single one."""

    months: int | None = None
    steps: int | None = None

    @staticmethod
    def of(clock: Clock, period: Every | None) -> "Periods":
        if period is None:
            return Periods()
        length = stride_for(clock.name, clock.origin.dtype, period, "period")
        if length.of == "unit" and clock.stride.of == "month":
            length = Stride(length.size, "month")
        if length.of == "month" and clock.stride.of == "unit":
            raise RecurError(
                f"`{clock.name}` holds numbers, so "
                + option("period")
                + f" must be a number; got {period!r}"
            )
        steps, rest = divmod(_size(length), _size(clock.stride))
        if length.of == "month" and clock.stride.of != "month":
            return Periods(months=length.size)
        if rest or (length.of == "month") != (clock.stride.of == "month"):
            raise RecurError(
                option("period")
                + f" must be a whole number of steps of {clock.stride}; got {period!r}"
            )
        return Periods(months=length.size) if length.of == "month" else Periods(steps=steps)

    def starts(self, clock: Clock, steps: pl.Series, first: int) -> pl.Series:
        """When each step's period starts. Periods of steps count from the step `first`."""
        if self.months is not None:
            distinct = steps.unique().sort()
            times = clock.times(distinct)
            if times.dtype.is_temporal():
                starts = times.dt.truncate(f"{self.months}mo")
            else:
                longer = Clock(clock.origin, Stride(self.months, "month"))
                starts = longer.starts(longer.steps(times))
            return starts.gather(distinct.search_sorted(steps))
        elapsed = steps.cast(pl.Int64) - first
        return clock.times(steps - (elapsed if self.steps is None else elapsed % self.steps))


def _size(stride: Stride) -> int:
    return stride.size * (SECONDS_A_DAY if stride.of == "day" else 1)
