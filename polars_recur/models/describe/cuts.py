"""Periods for (start, stop] rows, which are split where they cross from one to the next."""

import numbers
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.clock import SECONDS_A_DAY, Every, stride_for
from polars_recur.clock.axis import Axis
from polars_recur.design.spells import Spells
from polars_recur.engine.keys import rows_of_runs
from polars_recur.errors import DataError, RecurError, check_number
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints

MOST_PERIODS = 10_000
_MOST_PIECES = 50_000_000  # in one block


@dataclass(frozen=True)
class Cuts:
    starts: Floats  # [periods]; a period is (its start, the next one's]
    labels: pl.Series  # likewise, in the user's type
    slack: float  # an end this near a cut is at it

    @staticmethod
    def of(axis: Axis, period: Every | float | None, first: float, last: float) -> "Cuts":
        slack = float(axis.rounding.tolerance(max(abs(first), abs(last)), last - first))
        # Dates (a, b] are the days after a, so a period of dates is named after the next day.
        shift = int(axis.dtype == pl.Date)
        if period is None:
            starts = np.array([first])
        elif axis.unit == "unit":
            if not isinstance(period, numbers.Real):
                raise RecurError(
                    f"`{axis.name}` holds numbers, so "
                    + option("period")
                    + f" must be a number; got {period!r}"
                )
            check_number("period", period, least=1e-300, most=1e300)
            starts = _evenly(first, last, float(period))
        else:
            length = stride_for(axis.name, axis.dtype, period, "period")  # type: ignore[arg-type]
            if length.of == "month":
                _evenly(first, last, 31 * length.size)
                every, ends = f"{length.size}mo", axis.times(np.array([first + shift, last]))
                ranged = pl.date_range if shift else pl.datetime_range
                days = ranged(ends.dt.truncate(every)[0], ends[1], every, eager=True)
                starts = axis.floats(days.cast(axis.dtype)) - shift
            else:
                a_day = SECONDS_A_DAY if length.of == "second" else 1
                starts = _evenly(first, last, length.size / a_day)
        return Cuts(starts, axis.times(starts + shift), slack)

    def split(self, spells: Spells) -> tuple[Ints, Ints, Floats, Bools]:
        """Each piece's row, period and length, and whether it ends its row."""
        first = np.searchsorted(self.starts, spells.start + self.slack, side="right") - 1
        last = np.maximum(np.searchsorted(self.starts, spells.stop - self.slack) - 1, first)
        n_pieces = last - first + 1
        if n_pieces.sum() > _MOST_PIECES:
            raise DataError(
                f"these periods would cut a block's rows into {n_pieces.sum():,} pieces; pass a "
                "longer " + option("period", ...) + " or a smaller " + option("block_rows", ...)
            )
        row, period = np.repeat(np.arange(len(first)), n_pieces), rows_of_runs(first, n_pieces)
        is_last = period == last[row]
        start = np.where(period == first[row], spells.start[row], self.starts[period])
        stop = np.where(is_last, spells.stop[row], np.append(self.starts, np.inf)[period + 1])
        return row, period, stop - start, is_last


def _evenly(first: float, last: float, length: float) -> Floats:
    if (n_periods := (last - first) / length) > MOST_PERIODS:
        raise DataError(
            f"the table spans {n_periods:,.0f} such periods, and at most {MOST_PERIODS:,} are "
            "taken; correct a mistyped time, or pass a longer " + option("period", ...)
        )
    return first + length * np.arange(int(n_periods) + 1)
