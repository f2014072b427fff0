"""Rates per subject-year and the mean cumulative count, with errors that allow for clustering."""

from dataclasses import replace
from functools import partial

import polars as pl

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.clock.periods import Periods, years_a_step
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, listing
from polars_recur.models.describe.rows import INTERVAL, Reading, Totals, extent, step_totals
from polars_recur.models.fit import estimates

_ROUNDING = 1e-12  # a variance below this share of its terms is 0


def rates(
    recipe: Recipe,
    col: str,
    *,
    period: Every | None = None,
    by: str | None = None,
    at_risk: str | None = None,
    units_per_year: float | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """Events per subject-year of observation, with robust errors.

    The columns are `time` (a period's start), `subjects`, `events`, `subject_years`, `rate`,
    `std_error`, `conf_low` and `conf_high`. `col` is binary or a count. `period` is a length of
    time, written like `every`; without it the whole study is one period. Only rows where `at_risk`
    is true count. If time is a number, `units_per_year` is needed: 365.25 for days, 12 for months.

    >>> diary = pl.DataFrame({"id": 1, "time": range(6), "ill": [1, 0, 0, 1, 1, None]})
    >>> diary.recur.rates("ill", period=3, units_per_year=12).select("time", "rate").rows()
    [(0, 4.0), (3, 12.0)]
    """
    years = years_a_step(recipe.empty.clock, units_per_year)
    periods = Periods.of(recipe.empty.clock, period)
    reading = Reading(col, by, at_risk, parse=_counts)
    blocks = reading.counted(recipe).hold()
    first, _ = extent(reading, blocks)
    sums = blocks.sum(partial(_period_totals, periods=periods, first=first)).table

    ratio = pl.col("events") / pl.col("steps")
    squares = pl.col("events_squared") + ratio**2 * pl.col("steps_squared")
    spread = _above_rounding(squares - 2 * ratio * pl.col("product"), squares)
    exposure = pl.col("steps") * years
    table = sums.with_columns(
        subject_years=exposure, rate=pl.col("events") / exposure, variance=spread / exposure**2
    )
    columns = ["subjects", "events", "subject_years", "rate", *INTERVAL]
    return reading.finish(_with_interval(table, "rate", level), ["time"], *columns)


def _period_totals(block: Block, periods: Periods, first: int) -> Totals:
    rows = block.frame.with_columns(time=periods.starts(block.clock, block.frame["step"], first))
    subjects = rows.group_by("stratum", "time", "subject").agg(
        events=pl.col("value").cast(pl.Int64).sum(), steps=pl.len().cast(pl.Int64)
    )
    events, steps = pl.col("events").cast(pl.Float64), pl.col("steps").cast(pl.Float64)
    terms = subjects.drop("subject").with_columns(
        subjects=pl.lit(1, pl.Int64),
        events_squared=events**2,
        steps_squared=steps**2,
        product=events * steps,
    )
    return Totals(terms.group_by("stratum", "time").sum(), "time", block.clock)


def mean_count(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    at_risk: str | None = None,
    weights: str | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """The mean number of events per subject up to each time, with robust errors.

    This is the Nelson–Aalen estimate with the variance of Lawless and Nadeau (1995). The columns
    are `time`, `at_risk`, `events`, `mean_count`, `std_error`, `conf_low` and `conf_high`. `col`
    is binary or a count. With `at_risk` it is the count for a subject who is always at risk.

    >>> diary = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "ill": [0, 1, 1, None]})
    >>> diary.recur.mean_count("ill")["mean_count"].to_list()
    [0.5, 1.5]
    """
    reading = Reading(col, by, at_risk, weights, _counts)
    blocks = reading.counted(recipe).hold()
    totals = blocks.sum(step_totals)
    reading.refuse_empty(len(totals.table))
    share = (1 / pl.col("weighted_subjects")).replace(float("inf"), 0)
    steps = totals.table.with_columns(share=share, mean=pl.col("weighted_events") * share)
    growth = blocks.sum(partial(_variance_growth, steps=steps))

    both = steps.join(growth.table, on=["stratum", "step"], nulls_equal=True).sort("step")
    running = pl.col("mean", "growth").cum_sum().over("stratum")
    peak = pl.col("growth").cum_max().over("stratum") + pl.col("mean") ** 2 * _ROUNDING
    table = replace(totals, table=both.with_columns(running)).timed()
    table = table.with_columns(variance=_above_rounding(pl.col("growth"), peak))
    table = table.rename({"subjects": "at_risk", "mean": "mean_count"})
    columns = ["at_risk", "events", "mean_count", *INTERVAL]
    return reading.finish(_with_interval(table, "mean_count", level), ["time"], *columns)


def _variance_growth(block: Block, steps: pl.DataFrame) -> Totals:
    """What each step adds to the sum over subjects of their squared influence so far."""
    rows = block.frame.join(
        steps.select("stratum", "step", "share", "mean"),
        on=["stratum", "step"],
        nulls_equal=True,
        maintain_order="left",
    ).with_columns(change=pl.col("weight") * pl.col("share") * (pl.col("value") - pl.col("mean")))
    change = pl.col("change")
    influence = change.cum_sum().over("subject", "stratum")
    terms = rows.select("stratum", "step", growth=change * (2 * influence - change))
    return Totals(terms.group_by("stratum", "step").sum(), "step", block.clock)


def _counts(column: pl.Series) -> pl.Series:
    counts = values.numeric(column)
    wrong = counts.filter((counts < 0) | (counts % 1 != 0))
    if len(wrong):
        raise DataError(
            f"`{column.name}` must be binary or count events, but has "
            f"{listing(wrong.unique().sort().head(100))}; recode those values, to null where they "
            "mean not observed"
        )
    return counts


def _above_rounding(variance: pl.Expr, size: pl.Expr) -> pl.Expr:
    return pl.when(variance > _ROUNDING * size).then(variance)


def _with_interval(table: pl.DataFrame, name: str, level: float) -> pl.DataFrame:
    """The interval is symmetric on the log scale, so it stays above zero."""
    plain = estimates(table[name].to_numpy(), table["variance"].to_numpy(), level)
    factor = (plain["conf_high"] / plain["estimate"] - 1).exp()
    return table.with_columns(
        plain["std_error"], conf_low=table[name] / factor, conf_high=table[name] * factor
    )
