"""The `since` verb."""

from dataclasses import dataclass

import polars as pl

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Same
from polars_recur.solvers import history
from polars_recur.verbs.carry import Carried, Stretch, among_last, is_one
from polars_recur.verbs.expressions import (
    STEP,
    VALUE,
    binary,
    in_input_order,
    in_time_order,
    last_step_before,
)
from polars_recur.verbs.history import HistoryVerb, add_columns, seen_and_values


@documented
def since(recipe: Same, col: str, *, name: str | None = None) -> Same:
    """Add `{col}_since`: steps since the subject's last earlier event, null before the first.

    Parameters
    ----------
    col
        A binary column.

    Returns
    -------
    Panel
        A new panel, with that column.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.since("ill")["ill_since"].to_list()
    [None, None, 3]
    """
    return recipe.then(Since(col, name or f"{col}_since"))


@dataclass(frozen=True)
class Since(HistoryVerb):
    keyword = "since"

    def apply(self, block: Block) -> Block:
        _, event = seen_and_values(values.binary(block.frame[self.col]))
        since = pl.Series(self.name, history.steps_since(block.timeline, event == 1))
        return add_columns(block, since.set(since < 0, None))

    def carry(self, stretch: Stretch) -> Carried:
        rows = stretch.joined(value=values.binary(stretch.block.frame[self.col]))
        (since,) = rows.apply(self, stretch.block)
        return [since[rows.new]], rows.frame.filter(
            among_last(rows.timeline, is_one(rows.frame["value"]))
        )


def since_expression(column: pl.Expr, time: str | pl.Expr, every: Every) -> pl.Expr:
    rows = in_time_order(time, every, value=binary(column))
    return in_input_order(rows, STEP - last_step_before(VALUE == 1))
