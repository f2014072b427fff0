"""The `count` verb on (start, stop] rows."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.intervals import IntervalBlock
from polars_recur.engine.recipe import Recipe, Verb
from polars_recur.errors import check_number
from polars_recur.solvers.faded import faded_count
from polars_recur.verbs.history import add_columns


def count(
    recipe: Recipe, col: str, *, recent: float = 0, decay: float = 0.0, name: str | None = None
) -> Recipe:
    """Add `{col}_count`: the sum of the subject's earlier values, as each interval starts.

    A value counts in full for `recent` units of time (days, for dates) after its row stops, and
    then fades as exp(−`decay` · time). The count is held through the interval, so for one that
    fades, `split` long intervals first.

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
        value = values.numeric(block.frame[self.col]).fill_null(0).to_numpy().astype(np.float64)
        fades = self.decay > 0 and self.recent < math.inf
        recent, decay = (float(self.recent), float(self.decay)) if fades else (0.0, 0.0)
        slack = block.axis.rounding.tolerance(block.start, recent)
        total = faded_count(block.timeline, block.stop, value, block.start - recent, slack, decay)
        return add_columns(block, pl.Series(self.name, total))
