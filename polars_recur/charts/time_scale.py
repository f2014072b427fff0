"""What a chart knows of a table's time. This file does not import Altair."""

from dataclasses import dataclass, field

import polars as pl

from polars_recur.clock import Clock, Stride
from polars_recur.clock.axis import Axis

_NOUNS = ("hour", "day", "week", "month", "quarter", "year", "visit", "wave")


@dataclass(frozen=True)
class TimeScale:
    column: str = "time"
    stride: Stride = field(default_factory=lambda: Stride(1, "unit"))
    title: str | None = None  # where the column's name would not do, as for `stop`

    @staticmethod
    def of(clock: Clock) -> "TimeScale":
        return TimeScale(clock.name, clock.stride)

    @staticmethod
    def of_axis(axis: Axis) -> "TimeScale":
        if axis.in_steps:
            return TimeScale.of(axis.clock)
        title = "Date" if axis.dtype in (pl.Date, pl.Datetime) else "Time"
        return TimeScale("", axis.clock.stride, title)

    @staticmethod
    def of_unit(unit: str, column: str = "") -> "TimeScale":
        """For series that are known only by the word for their step."""
        stride = Stride(7, "day") if unit == "week" else Stride(1, "unit")
        return TimeScale(column, stride, None if column else unit.capitalize())

    @staticmethod
    def of_numbers(title: str) -> "TimeScale":
        """For what is drawn as a time is, such as a lag."""
        return TimeScale("", title=title)

    def steps(self, plural: bool = False) -> str:
        """What one step is called, or several: "week", "2 days", "steps of 2 days"."""
        stride, name = self.stride, self.column.lower().removesuffix("s")
        if stride.of == "unit" and name in _NOUNS:
            size, noun = stride.size, name
        elif stride.of == "unit" or stride.noun != "step":
            size, noun = stride.size if stride.of == "unit" else 1, stride.noun
        else:
            every = str(stride.every)
            letters = every.lstrip("0123456789")
            size, noun = int(every.removesuffix(letters)), Stride.parse(f"1{letters}").noun
        if size == 1:
            return noun + "s" * plural
        if noun == "step":
            return f"step{'s' * plural} of {size}"
        return f"{'steps of ' * plural}{size} {noun}s"
