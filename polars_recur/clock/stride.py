"""The length of a step, from the user's `every=`."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, TypeAlias

import polars as pl

from polars_recur.errors import DataError, RecurError, check_whole, plural
from polars_recur.options import option
from polars_recur.values import labelled_advice

Every: TypeAlias = int | str | timedelta

SECONDS_A_DAY = 86_400
TICKS_A_SECOND: dict[Literal["ms", "us", "ns"], int] = {"ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class Stride:
    """The length of a step. A plain `unit` is 1 for a number and a day for a date."""

    size: int
    of: Literal["unit", "second", "day", "month"]

    @staticmethod
    def parse(every: Every, name: str = "every") -> "Stride":
        if isinstance(every, timedelta):
            whole_days = every % timedelta(days=1) == timedelta(0)
            every = f"{every.days}d" if whole_days else f"{every.total_seconds():.15g}s"
        if not isinstance(every, str):
            check_whole(name, every, least=1)
            return Stride(int(every), "unit")
        match = re.fullmatch(r"([1-9]\d*)([a-z]+)", every)
        if match is None or match[2] not in _DURATIONS:
            raise RecurError(
                option(name) + ' must be a whole number or a duration such as "1w", in one of the '
                f"units {', '.join(_DURATIONS)}; got {every!r}"
            )
        return Stride(int(match[1]) * _DURATIONS[match[2]].size, _DURATIONS[match[2]].of)

    def times(self, n: int) -> "Stride":
        return Stride(self.size * n, self.of)

    @property
    def every(self) -> int | str:
        """As a user would write it."""
        if self.of == "unit":
            return self.size
        if self.of == "second" and self.size % SECONDS_A_DAY == 0:
            return Stride(self.size // SECONDS_A_DAY, "day").every
        letters, unit = self._longest_unit()
        return f"{self.size // unit.size}{letters}"

    @property
    def noun(self) -> str:
        """What to call one step: a "day", a "week", a "month", or else a "step"."""
        if self.of == "unit":
            return "step"
        letters, unit = self._longest_unit()
        return _NOUNS[letters] if unit == self else "step"

    def _longest_unit(self) -> tuple[str, "Stride"]:
        return [
            (letters, unit)
            for letters, unit in _DURATIONS.items()
            if unit.of == self.of and self.size % unit.size == 0
        ][-1]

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
_NOUNS = {
    "s": "second",
    "m": "minute",
    "h": "hour",
    "d": "day",
    "w": "week",
    "mo": "month",
    "q": "quarter",
    "y": "year",
}


def stride_for(column: str, dtype: pl.DataType, every: Every, option_name: str = "every") -> Stride:
    """The step of a time column, refusing a type or a duration that cannot work."""
    stride, named = Stride.parse(every, option_name), option(option_name)
    if dtype in (pl.Date, pl.Datetime, pl.Duration):
        if dtype == pl.Date and stride.of == "second":
            raise RecurError(
                f"`{column}` holds dates, so " + named + " must be in days or longer units"
            )
        if dtype == pl.Duration and stride.of == "month":
            raise RecurError(
                f"`{column}` holds lengths of time, and months differ in length, so "
                + named
                + " must be in weeks or shorter units"
            )
        return Stride(stride.size, "day") if stride.of == "unit" else stride
    if not (dtype.is_numeric() or dtype == pl.Null):
        raise DataError(
            "time must be an integer, a whole-valued float, a Date, a Datetime or a Duration, but "
            f"`{column}` is {dtype}; convert it, as with pl.col({column!r}).str.to_date() for text"
            + labelled_advice(column, dtype)
        )
    if stride.of not in ("unit", "month"):  # a month may be a number, such as 202103
        raise RecurError(
            f"`{column}` holds numbers, so " + named + f" must be a number; got {every!r}"
        )
    return stride
