"""The `count` verb."""

from dataclasses import dataclass

import polars as pl

from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Same
from polars_recur.solvers import history
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.verbs.expressions import (
    in_input_order,
    in_time_order,
    numeric,
)
from polars_recur.verbs.history import add_columns
from polars_recur.verbs.window import Window, with_past


@documented
def count(
    recipe: Same, col: str, *, recent: int = 0, decay: float = 0.0, name: str | None = None
) -> Same:
    """Add `{col}_count`: the sum of the subject's earlier values, weighted as in `rate`.

    Parameters
    ----------
    col
        A binary or numeric column.

    Returns
    -------
    Panel
        A new panel, with that column.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [1, 1, 0]})
    >>> diary.recur.count("ill", recent=3, decay=float("inf"))["ill_count"].to_list()
    [0.0, 1.0, 1.0]
    """
    return recipe.then(Count(col, name or f"{col}_count", recent, decay))


@dataclass(frozen=True)
class Count(Window):
    keyword = "count"

    def apply(self, block: Block) -> Block:
        seen, value = self.counted(block.frame)
        count = history.count(block.timeline, seen, value, int(self.recent), self.decay)
        return add_columns(block, pl.Series(self.name, count))

    def of_sums(self, timeline: Timeline, value: Floats, weight: Floats, rows: Ints) -> pl.Series:
        count = history.count(timeline, weight > 0, value, int(self.recent), self.decay)
        return pl.Series(self.name, count[rows])


def count_expression(
    column: pl.Expr, time: str | pl.Expr, every: Every, recent: int, decay: float
) -> pl.Expr:
    rows = with_past(in_time_order(time, every, value=numeric(column)), recent, decay)
    return in_input_order(rows, pl.field("recent_sum") + pl.field("discount") * pl.field("old_sum"))
