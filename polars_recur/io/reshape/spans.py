"""Runs of consecutive steps: measuring them, checking them and expanding them to rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from polars_recur.clock import Clock, Every, Stride, stride_for
from polars_recur.errors import DataError, RecurError
from polars_recur.io.reshape.checks import describe, refuse
from polars_recur.values import without_nan

# The times of a span's first and last rows: the numbers themselves, or days since 1970.
FIRST, LAST = "__first", "__last"
SPAN_SCHEMA = {FIRST: pl.Int64(), LAST: pl.Int64()}
MAX_ROWS = 200_000_000
_LIFETIME_DAYS = 120 * 365


@dataclass(frozen=True)
class Scale:
    """What the time columns hold, and the length of a step in their units."""

    dated: bool
    step: int

    @staticmethod
    def of(columns: list[tuple[str, pl.DataType]], every: Every) -> "Scale":
        known = [(name, dtype) for name, dtype in columns if dtype != pl.Null]
        strides = [stride_for(name, dtype, every) for name, dtype in known] or [Stride.parse(every)]
        if len(set(strides)) > 1:
            types = ", ".join(f"`{name}` is {dtype}" for name, dtype in known)
            raise DataError(
                f"times must be all numbers or all dates, but {types}; convert some, as by adding "
                "pl.duration(days=...) to the date from which they count"
            )
        if strides[0].of not in ("unit", "day"):
            raise RecurError(f"`every` must be a number, or days or weeks, here; got {every!r}")
        return Scale(strides[0].of == "day", strides[0].size)

    def measure(self, times: pl.Series, origin: pl.Series) -> pl.Series:
        """Times as Int64, all on the grid that starts at the least of `origin`."""
        times, origin = self._plain(times), self._plain(origin).sort().head(1)
        if times.count() and origin.count():
            stride = Stride(self.step, "day" if self.dated else "unit")
            Clock(origin.alias(times.name), stride).steps(times)
        return times.cast(pl.Int64)

    def _plain(self, times: pl.Series) -> pl.Series:
        if times.dtype != pl.Datetime:
            return times.cast(pl.Date) if self.dated else without_nan(times)
        timed = times.filter(times.dt.time().cast(pl.Int64) != 0)
        if len(timed):
            raise DataError(
                f"steps are whole days, but `{times.name}` has {timed[0]}; drop the time of day "
                "with `.dt.date()`, or count in hours"
            )
        return times.dt.date()

    def ticks(self) -> pl.Expr:
        """Each span's times, as a list."""
        return pl.int_ranges(FIRST, pl.col(LAST) + 1, self.step)

    def expand(self, spans: pl.LazyFrame, time: str) -> pl.LazyFrame:
        """A row for each step of each span."""
        rows = spans.with_columns(self.ticks().alias(time)).explode(time)
        return rows.with_columns(pl.col(time).cast(pl.Date)) if self.dated else rows

    def refuse_huge(self, spans: pl.DataFrame, shown: list[str], max_rows: int) -> None:
        """Stop a mistyped time before it fills the memory."""
        length = pl.col(LAST) - pl.col(FIRST)
        if self.dated:
            too_long = spans.filter(length > _LIFETIME_DAYS)
            refuse(too_long, shown, "no span may exceed 120 years", "check the years")
        total = spans.select((length // self.step + 1).cast(pl.Float64).sum()).item()
        if total > max_rows:
            raise DataError(
                f"the result would have {total:,.0f} rows, and the longest span is "
                f"({describe(spans.top_k(1, by=length), shown)}); correct it if it is mistyped, "
                "or raise `max_rows`"
            )


def overlapping(spans: pl.DataFrame, id: str) -> pl.DataFrame:
    """The spans that begin before an earlier one of the same subject has ended."""
    reached = pl.col(LAST).cum_max().shift().over(id)
    return spans.sort(id, FIRST, LAST).filter(pl.col(FIRST) <= reached)


def with_spans(schema: Mapping[str, pl.DataType]) -> dict[str, pl.DataType]:
    """A schema with the two columns that bound a span."""
    return {**schema, **SPAN_SCHEMA}
