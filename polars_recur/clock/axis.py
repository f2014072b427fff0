"""Between the user's times and a continuous scale."""

from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Real
from typing import Any, Literal

import numpy as np
import polars as pl

from polars_recur.clock.grid import Clock
from polars_recur.clock.periods import years_a_step
from polars_recur.clock.stride import SECONDS_A_DAY, Stride
from polars_recur.errors import DataError, RecurError, listing
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.instants import DOUBLE, EXACT, SINGLE, Rounding

_TICKS_A_DAY = {unit: SECONDS_A_DAY * 1000**n for n, unit in enumerate(["ms", "us", "ns"], 1)}


def kind_of_time(dtype: pl.DataType) -> str | None:
    """Times of one kind can be compared."""
    if dtype in (pl.Date, pl.Datetime):
        return "dates" if getattr(dtype, "time_zone", None) is None else "times in a zone"
    if dtype == pl.Duration:
        return "durations"
    return "numbers" if dtype.is_numeric() or dtype == pl.Null else None


@dataclass(frozen=True, eq=False)
class Axis:
    """Numbers stand for themselves, and durations are days. Dates are days since `clock.origin`.

    A panel in steps of months counts months, and any other counts durations from its origin.
    """

    clock: Clock
    dtype: pl.DataType  # in which times are given back
    rounding: Rounding = EXACT
    in_steps: bool = False  # whether it is a panel's

    @staticmethod
    def of_panel(clock: Clock) -> "Axis":
        rounding = Rounding(DOUBLE.of_size, 0) if clock.stride.of == "second" else EXACT
        return Axis(clock, clock.origin.dtype, rounding, in_steps=True)

    @staticmethod
    def of_intervals(clock: Clock, start: pl.DataType) -> "Axis":
        both = [clock.origin.dtype, start]
        if fine := [each for each in both if each in (pl.Datetime, pl.Duration)]:
            return Axis(clock, fine[0], Rounding(DOUBLE.of_size, 0))
        if all(each.is_integer() or each == pl.Date for each in both):
            return Axis(clock, both[0] if both[0] == start else pl.Int64())
        return Axis(clock, pl.Float64(), SINGLE if pl.Float32 in both else DOUBLE)

    @property
    def name(self) -> str:
        return self.clock.name

    @property
    def unit(self) -> Literal["unit", "day", "month"]:
        """What 1 on the scale is: a `unit` of the user's numbers, a `day` or a `month`."""
        return "day" if self.clock.stride.of == "second" else self.clock.stride.of

    def years(self, units_per_year: float | None) -> float:
        """The length in years of 1 on the scale."""
        return years_a_step(Clock(self.clock.origin, Stride(1, self.unit)), units_per_year)

    def of_steps(self, steps: Any) -> Floats:
        """A panel's steps on the scale."""
        stride = self.clock.stride
        elapsed = np.multiply(steps, stride.size, dtype=np.float64)
        if stride.of == "second":
            elapsed /= SECONDS_A_DAY
        elif stride.of == "unit":
            elapsed += float(self.clock.origin.item() or 0)
        return np.asarray(elapsed)

    def floats(self, times: pl.Series) -> Floats:
        """Times of the table's kind on the scale."""
        if self.unit == "month":
            return self.of_steps(self.clock.steps(times).to_numpy())
        if times.dtype == pl.Float32:
            # By its shortest decimal, so that 0.1 is the same time in either width.
            return times.cast(pl.String).cast(pl.Float64).to_numpy()
        if not times.dtype.is_temporal():
            return times.cast(pl.Float64).to_numpy()
        if times.dtype == pl.Date and self.dtype == pl.Date:
            return (times.to_physical() - self.clock.origin.to_physical()).to_numpy().astype(float)
        if times.dtype != pl.Duration:
            elapsed = self._fine(times) - self._origin
        else:
            elapsed = times - self.clock.origin if self.in_steps else times
        assert isinstance(elapsed.dtype, pl.Duration)
        whole, rest = np.divmod(
            elapsed.to_physical().to_numpy(), ticks := _TICKS_A_DAY[elapsed.dtype.time_unit]
        )
        return np.asarray(whole + rest / ticks)

    def given(self, name: str, times: Any) -> Floats:
        """A time, or several, that the user passed as the option `name`."""
        several = isinstance(times, list | tuple | range | np.ndarray | pl.Series)
        values = list(times) if several else [times]
        wanted: Any = {"numbers": Real, "durations": timedelta}.get(self._kind, date)
        if not values or not all(
            isinstance(each, wanted) and not isinstance(each, bool) and each == each
            for each in values
        ):
            raise RecurError(
                option(name) + f" must be a time like those in `{self.name}` ({self.dtype}), or a "
                f"list of them; got {listing(values) or 'none'}"
            )
        return self.read(pl.Series(self.name, values, strict=False))

    def read(self, times: pl.Series) -> Floats:
        """Times from another table. Without a zone, they are taken to be in this one's."""
        if self._kind == "times in a zone" and kind_of_time(times.dtype) == "dates":
            assert isinstance(self.dtype, pl.Datetime)
            zone = self.dtype.time_zone
            times = times.cast(pl.Datetime).dt.replace_time_zone(zone, ambiguous="earliest")
        if kind_of_time(times.dtype) != self._kind and len(times):
            raise DataError(
                f"`{times.name}` must hold times like those of the table ({self.dtype}), but is "
                f"{times.dtype}; convert it"
            )
        return self.floats(times)

    def times(self, floats: Floats) -> pl.Series:
        """Points on the scale in the user's type. Between whole numbers they are fractions."""
        if self.unit == "unit":
            numbers = pl.Series(self.name, floats, dtype=pl.Float64)
            whole = numbers.cast(self.dtype, strict=False)
            return whole if self.dtype.is_integer() and whole.eq_missing(numbers).all() else numbers
        if self.in_steps:
            steps = np.rint(floats / self.of_steps(1)).astype(np.int64)
            return self.clock.times(pl.Series(steps))
        if not isinstance(self.dtype, pl.Datetime | pl.Duration):
            days = pl.Series(self.name, np.floor(floats).astype(np.int32))
            return (days + self.clock.origin.to_physical()).cast(pl.Date)
        unit = self.dtype.time_unit
        ticks = pl.Series(self.name, np.rint(floats * _TICKS_A_DAY[unit]).astype(np.int64))
        if self.dtype == pl.Datetime:
            ticks += self._origin.to_physical()
        return ticks.cast(self.dtype)

    @property
    def _kind(self) -> str:
        return kind_of_time(self.dtype) or ""

    @property
    def _origin(self) -> pl.Series:
        return self._fine(self.clock.origin)

    def _fine(self, times: pl.Series) -> pl.Series:
        """Dates and times in one type. A panel's days follow the wall clock."""
        times = times.cast(self.dtype if self.dtype == pl.Datetime else pl.Datetime("us"))
        on_wall = self.in_steps and self.clock.stride.of == "day"
        return times.dt.replace_time_zone(None) if on_wall else times


def unit_of(start: str, stop: str, schema: pl.Schema) -> Stride:
    """What 1 on the scale of two time columns is, refusing types that cannot work."""
    for name in (start, stop):
        if kind_of_time(schema[name]) is None:
            raise DataError(
                f"times must be numbers, dates or durations, but `{name}` is {schema[name]}; "
                f"convert it, as with pl.col({name!r}).str.to_date() for text"
            )
    if kind_of_time(schema[start]) != kind_of_time(schema[stop]):
        raise DataError(
            f"an interval's ends must be times of one kind, but `{start}` is {schema[start]} and "
            f"`{stop}` is {schema[stop]}; convert one of them"
        )
    return Stride(1, "day" if schema[stop].is_temporal() else "unit")
