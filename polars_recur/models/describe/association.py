"""The lorelogram: how strongly an event goes with an earlier one."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, check_whole, plural
from polars_recur.models.describe.rows import INTERVAL, Reading, Totals
from polars_recur.models.fit import estimates
from polars_recur.solvers import pairs
from polars_recur.solvers.history import Timeline

_CELLS = ["both", "later_only", "earlier_only", "neither"]
_PRODUCTS = [f"{one} {other}" for one in _CELLS for other in _CELLS]


def lorelogram(
    recipe: Recipe, col: str, *, max_lag: int = 60, by: str | None = None, level: float = 0.95
) -> pl.DataFrame:
    """The log odds ratio between a subject's outcomes 1 to `max_lag` steps apart.

    The columns are `lag`, `pairs`, `log_odds_ratio`, and the robust `std_error`, `conf_low` and
    `conf_high`. Each lag has one two-by-two table of all observed pairs; if a cell is empty the
    estimate is null. With `by`, both rows of a pair must be in the group.

    >>> diary = pl.DataFrame({"id": 1, "time": range(7), "ill": [0, 0, 0, 1, 1, 1, 0]})
    >>> diary.recur.lorelogram("ill").select("lag", "pairs", pl.nth(2).exp().round(9)).row(0)
    (1, 6, 4.0)
    """
    check_whole("max_lag", max_lag, least=1)
    reading = Reading(col, by)
    sums = reading.counted(recipe).sum(partial(_lag_totals, max_lag=int(max_lag))).table
    table = sums.with_columns(pairs=pl.sum_horizontal(_CELLS).cast(pl.Int64)).filter(
        pl.col("pairs") > 0
    )
    if table.is_empty():
        raise DataError(
            f"no subject has `{col}` observed twice within {plural(max_lag, 'step')}; check the "
            "column and `every`, or raise `max_lag`"
        )
    products = table[_PRODUCTS].to_numpy().reshape(-1, 4, 4)
    result = estimates(*pairs.log_odds_ratios(table[_CELLS].to_numpy(), products), level)
    table = table.hstack(result).rename({"estimate": "log_odds_ratio"})
    return reading.finish(table, ["lag"], "pairs", "log_odds_ratio", *INTERVAL)


def _lag_totals(block: Block, max_lag: int) -> Totals:
    groups = block.frame.partition_by("stratum") or [block.frame]
    return Totals(pl.concat(_group_totals(rows, max_lag) for rows in groups), "lag", block.clock)


def _group_totals(rows: pl.DataFrame, max_lag: int) -> pl.DataFrame:
    timeline = Timeline(rows["subject"].to_numpy(), rows["step"].to_numpy())
    longest = int((timeline.step - timeline.step[timeline.first_row]).max(initial=0))
    sums = np.zeros((min(max_lag, longest), len(_CELLS) + len(_PRODUCTS)))
    if len(sums):
        tables = pairs.tables_by_lag(timeline, rows["value"].to_numpy() == 1, len(sums))
        for index, counts in enumerate(tables):
            sums[index] = np.append(counts.sum(0), counts.T @ counts.astype(np.float64))
    return pl.DataFrame(sums, [*_CELLS, *_PRODUCTS], orient="row").with_columns(
        stratum=rows["stratum"].gather(np.zeros(len(sums), np.int64)),
        lag=np.arange(1, len(sums) + 1),
    )
