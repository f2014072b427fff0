"""The `split` verb, which cuts (start, stop] rows into shorter ones."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.intervals import IntervalBlock, IntervalKeys, numbered_rows
from polars_recur.engine.recipe import Same, Verb
from polars_recur.errors import DataError, RecurError, check_number
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints

_MOST_ROWS = 30_000_000  # in one block


def split(
    recipe: Same, events: str | Sequence[str], *, at: Any = None, every: float | None = None
) -> Same:
    """Cut intervals into pieces, so that a covariate or an effect can change.

    Parameters
    ----------
    events
        The columns that happen at a row's stop, death included. They are 0 on its earlier pieces,
        and other columns are repeated.
    at
        The times at which to cut.
    every
        Or cut every so many units (days, for dates) from each interval's start.

    Returns
    -------
    Intervals
        A new table, with more rows.

    Examples
    --------
    >>> rows = pl.DataFrame({"id": [1], "start": [0], "stop": [9], "ill": [1]})
    >>> pr.Intervals(rows).split("ill", at=[4, 20]).collect().rows()
    [(1, 0, 4, 0), (1, 4, 9, 1)]
    """
    if (at is None) == (every is None):
        raise RecurError(
            "`split` takes one of " + option("at", ...) + " and " + option("every", ...)
        )
    if every is not None:
        check_number("every", every, least=math.ulp(0), most=1e300)
    names = tuple(events) if isinstance(events, list | tuple) else (events,)
    if not names:
        raise RecurError("`split` needs the columns of events, or it would repeat them")
    return recipe.then(SplitIntervals(names, at, every))


@dataclass(frozen=True)
class SplitIntervals(Verb):
    keyword = "split"

    events: tuple[Any, ...]
    at: Any
    every: float | None

    @property
    def reach(self) -> float:
        return 0

    def reads(self) -> Collection[str]:
        return self.events

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {name: [name] for name in self.events}

    def apply(self, block: Block) -> Block:
        assert isinstance(block, IntervalBlock)
        keys = block.keys
        assert isinstance(keys, IntervalKeys)
        if wrong := set(self.events) & set(keys.columns):
            raise RecurError(f"`{min(wrong)}` is a key, not an event; name the outcome's column")
        block = block.with_columns(*(values.numeric(block.frame[name]) for name in self.events))
        if block.frame.is_empty():
            return block
        row, is_last, cuts = self._cuts(block)
        is_first, frame = np.roll(is_last, 1), block.frame[row]
        start, stop = block.start[row], block.stop[row]
        start[~is_first], stop[~is_last] = cuts, cuts
        times = block.axis.times(cuts)
        ends = [_with_cuts(frame[keys.start], is_first, times)]
        ends.append(_with_cuts(frame[keys.time], is_last, times))
        events = (frame[name] * pl.Series(is_last).cast(frame[name].dtype) for name in self.events)
        return replace(
            block,
            frame=frame.with_columns(*ends, *events),
            timeline=numbered_rows(block.timeline[row]),
            position=block.position[row],
            start=start,
            stop=stop,
        )

    def _cuts(self, block: IntervalBlock) -> tuple[Ints, Bools, Floats]:
        """Each piece's row and whether it is that row's last; and the stops of the others."""
        start, stop, axis = block.start, block.stop, block.axis
        slack = axis.rounding.tolerance(stop, stop - start)
        if self.every is None:
            at = np.unique(axis.given("at", self.at))
            first = np.searchsorted(at, start + slack, side="right")
            n_cuts = np.maximum(np.searchsorted(at, stop - slack) - first, 0)
        else:
            n_cuts = np.maximum(np.ceil((stop - slack - start) / self.every) - 1, 0)
        if n_cuts.sum() > _MOST_ROWS:
            raise DataError(
                f"`split` would make over {_MOST_ROWS:,} rows of one block; cut less often, "
                "correct a mistyped time, or pass a smaller " + option("block_rows", ...)
            )
        n_pieces = n_cuts.astype(np.int64) + 1
        row = np.repeat(np.arange(len(start)), n_pieces)
        piece = np.arange(len(row)) - (n_pieces.cumsum() - n_pieces)[row]
        is_last = piece == n_cuts[row]
        cut, piece = row[~is_last], piece[~is_last]
        cuts = (
            at[first[cut] + piece] if self.every is None else start[cut] + (piece + 1) * self.every
        )
        keys = block.keys
        assert isinstance(keys, IntervalKeys)
        for column in block.frame[keys.start, keys.time]:
            if (column.dtype.is_integer() or column.dtype == pl.Date) and (cuts % 1).any():
                raise DataError(
                    f"`{column.name}` is {column.dtype}, and cannot hold a fraction; cut at whole "
                    "times, or cast it to Float64 or Datetime first"
                )
        return row, is_last, cuts


def _with_cuts(times: pl.Series, kept: Bools, cuts: pl.Series) -> pl.Series:
    source = np.where(kept, np.arange(len(kept)), len(kept) + np.cumsum(~kept) - 1)
    return pl.concat([times, cuts.cast(times.dtype).alias(times.name)])[source]
