"""The `rate` verb."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Same
from polars_recur.errors import (
    check_number,
)
from polars_recur.solvers import history
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.verbs.carry import is_one
from polars_recur.verbs.expressions import (
    in_input_order,
    in_time_order,
    numeric,
)
from polars_recur.verbs.history import add_columns
from polars_recur.verbs.window import Window, with_past


@documented
def rate(
    recipe: Same,
    col: str,
    *,
    recent: int = 0,
    decay: float = 0.0,
    at_risk: str | None = None,
    fill: float | None = 0.0,
    name: str | None = None,
) -> Same:
    """Add `{col}_rate`: the weighted mean of the subject's earlier observed values.

    Parameters
    ----------
    col
        A binary or numeric column.
    fill
        The rate where there is no history.

    Returns
    -------
    Panel
        A new panel, with that column.

    References
    ----------
    Borgan et al. (2007).

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.rate("ill")["ill_rate"].to_list()
    [0.0, 0.0, 0.5]
    """
    return recipe.then(Rate(col, name or f"{col}_rate", recent, decay, at_risk, fill))


def check_fill(fill: float | None) -> None:
    if fill is not None and fill == fill:
        check_number("fill", fill, least=-math.inf)


@dataclass(frozen=True)
class Rate(Window):
    at_risk: str | None
    fill: float | None

    keyword = "rate"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fill(self.fill)

    def reads(self) -> Collection[str]:
        return [self.col] if self.at_risk is None else [self.col, self.at_risk]

    def counted(self, frame: pl.DataFrame) -> tuple[Bools, Numbers]:
        seen, value = super().counted(frame)
        if self.at_risk is None:
            return seen, value
        seen = seen & is_one(values.binary(frame[self.at_risk]))
        return seen, value * seen

    def apply(self, block: Block) -> Block:
        seen, value = self.counted(block.frame)
        rate = history.rate(block.timeline, seen, value, int(self.recent), self.decay)
        return add_columns(block, self._filled(rate))

    def of_sums(self, timeline: Timeline, value: Floats, weight: Floats, rows: Ints) -> pl.Series:
        # Both means have the same denominator, which cancels.
        mean, unit = (
            history.rate(timeline, weight > 0, sums, int(self.recent), self.decay)[rows]
            for sums in (value, weight)
        )
        return self._filled(mean / unit)

    def _filled(self, rate: Floats) -> pl.Series:
        if self.fill is not None:
            rate[np.isnan(rate)] = self.fill
        return pl.Series(self.name, rate, nan_to_null=self.fill is None)


def rate_expression(
    column: pl.Expr, time: str | pl.Expr, every: Every, recent: int, decay: float
) -> pl.Expr:
    rows = with_past(in_time_order(time, every, value=numeric(column)), recent, decay)
    # With nothing recent the discount cancels, and must: after a long gap it underflows to 0.
    discount = pl.when(pl.field("recent_weight") > 0).then(pl.field("discount")).otherwise(1.0)
    total = pl.field("recent_sum") + discount * pl.field("old_sum")
    weight = pl.field("recent_weight") + discount * pl.field("old_weight")
    return in_input_order(rows, (total / weight).fill_nan(None))
