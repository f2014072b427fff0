"""The `count` verb on (start, stop] rows."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.intervals import IntervalBlock
from polars_recur.engine.recipe import Same, Verb
from polars_recur.engine.stores import Blocks
from polars_recur.errors import check_number
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.faded import faded_count
from polars_recur.solvers.instants import EXACT
from polars_recur.verbs.history import add_columns

_MOST_STALE = 0.25


@documented
def count(
    recipe: Same, col: str, *, recent: float = 0, decay: float = 0.0, name: str | None = None
) -> Same:
    """Add `{col}_count`: the sum of the subject's earlier values, as each interval starts.

    The count is held through the interval, so for one that fades, `split` long intervals first.

    Parameters
    ----------
    col
        The events: a binary column or a count.
    recent
        For how many units of time (days, for dates) after its row stops a value counts in full.
    decay
        After that it fades as exp(−`decay` · time).

    Returns
    -------
    Intervals
        A new table, with that column.

    Examples
    --------
    >>> rows = pl.DataFrame({"id": 1, "start": [0, 4, 9], "stop": [4, 9, 12], "ill": [1, 1, 0]})
    >>> pr.Intervals(rows).count("ill").collect()["ill_count"].to_list()
    [0.0, 1.0, 2.0]
    """
    check_number("recent", recent, least=0)
    check_number("decay", decay, least=0)
    return recipe.then(IntervalCount(col, name or f"{col}_count", recent, decay))


@dataclass(frozen=True)
class IntervalCount(Verb):
    keyword = "count"

    col: str
    name: str
    recent: float
    decay: float

    def reads(self) -> Collection[str]:
        return [self.col]

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {self.name: self.reads()}

    def apply(self, block: Block) -> Block:
        assert isinstance(block, IntervalBlock)
        return add_columns(block, pl.Series(self.name, self._near(block, block.start, side=1)))

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        blocks = blocks.map(self.apply)
        if not self._fades:
            return blocks
        blocks = blocks.hold()
        stale, counted = blocks.sum(self._staleness)
        if stale <= _MOST_STALE * counted:
            return blocks
        return blocks.cautioned(
            f"`{self.name}` is held from the start of each interval, but for {stale / counted:.0%} "
            "of the time that it is above 0 it would have lost over half by the stop; cut the "
            f'intervals first, as with .split("{self.col}", every=...)'
        )

    @property
    def _fades(self) -> bool:
        return self.decay > 0 and self.recent < math.inf

    def _near(self, block: IntervalBlock, times: Floats, side: int) -> Floats:
        """The count just after these times, or with a `side` of -1 just before."""
        value = values.numeric(block.frame[self.col]).fill_null(0).to_numpy().astype(np.float64)
        recent, decay = (float(self.recent), float(self.decay)) if self._fades else (0.0, 0.0)
        slack = side * block.axis.rounding.tolerance(times, recent)
        return faded_count(block.timeline, block.stop, value, times - recent, slack, decay)

    def _staleness(self, block: Block) -> Floats:
        """The time in intervals through which the count falls by half, and in all that have one."""
        assert isinstance(block, IntervalBlock)
        held = np.abs(block.frame[self.name].to_numpy())
        if block.axis.rounding == EXACT:  # whole times can be cut no finer than 1
            at_stop = self._near(block, block.stop - 1, side=1)
        else:
            at_stop = self._near(block, block.stop, side=-1)
        is_stale = np.abs(at_stop) < held / 2
        return np.asarray(np.array([is_stale, held > 0]) @ (block.stop - block.start))
