"""Prevalence and incidence at each time."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.models.describe import cautions
from polars_recur.models.describe.ratio_errors import UnitCells, unit_squares
from polars_recur.models.describe.rows import INTERVAL, Reading, UnitError, check_se, step_totals
from polars_recur.solvers.inference import half_width, standard_error
from polars_recur.solvers.variance import degrees_of_freedom, from_squares
from polars_recur.verbs.episodes import Episodes, Unobserved
from polars_recur.verbs.row_wise import Filter


@documented
def prevalence(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    weights: str | None = None,
    se: UnitError = "robust",
    level: float | None = None,
) -> pl.DataFrame:
    """The share of observed subjects with the event, at each time at which anyone is observed.

    Parameters
    ----------
    col
        A binary column.
    weights
        A column of weights. They change the share, and not the counts.
    level
        The level of Wilson's confidence intervals, or None for none. They are for the effective
        number of subjects, given any weights and clusters.

    Returns
    -------
    DataFrame
        `time, observed, cases, prevalence`, after any `stratum`. A `level` adds `std_error,
        conf_low, conf_high`.

    References
    ----------
    Wilson (1927); Korn and Graubard (1998).

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "ill": [0, 1, 1, None]})
    >>> diary.recur.prevalence("ill").rows()
    [(1, 2, 1, 0.5), (2, 1, 1, 1.0)]
    """
    reading = Reading(col, by, weights=weights)
    return _shares(reading, reading.counted(recipe), ("observed", "cases", "prevalence"), se, level)


@documented
def incidence(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    clear: int = 3,
    unobserved: Unobserved = "clear",
    weights: str | None = None,
    se: UnitError = "robust",
    level: float | None = None,
) -> pl.DataFrame:
    """The share of those at risk who start an episode, at each time.

    Parameters
    ----------
    col
        A binary column that marks the steps of illness, not only the onsets.
    level
        The level of confidence intervals as in `prevalence`, or None for none.

    Returns
    -------
    DataFrame
        `time, at_risk, onsets, incidence`, after any `stratum`. A `level` adds `std_error,
        conf_low, conf_high`.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "ill": [0, 0, 1, 1]})
    >>> diary.recur.incidence("ill").rows()
    [(1, 2, 1, 0.5), (2, 1, 0, 0.0)]
    """
    episodes = Episodes(col, "__recur", clear, unobserved)
    reading = Reading(col, by, "__recur_at_risk", weights)
    observed = Filter((pl.col("__recur_onset").is_not_null(),))
    blocks = reading.blocks(recipe.then(episodes).then(observed))
    return _shares(
        replace(reading, at_risk=None), blocks, ("at_risk", "onsets", "incidence"), se, level
    )


def _shares(
    reading: Reading,
    blocks: Blocks[Block],
    names: tuple[str, str, str],
    se: UnitError,
    level: float | None,
) -> pl.DataFrame:
    check_se(se, 0.95 if level is None else level)
    blocks = blocks if level is None else blocks.hold()
    table = blocks.sum(step_totals).timed()
    reading.refuse_empty(table.select(pl.sum("subjects")).item())
    ratio = (pl.col("weighted_events") / pl.col("weighted_subjects")).fill_nan(None)
    table = table.with_columns(share=ratio)
    interval = {} if level is None else _wilson(table, blocks, se, level)
    own = dict(zip(("subjects", "events", "share"), names, strict=True))
    return reading.finish(table.with_columns(**interval).rename(own), ["time"], *names, *interval)


def _wilson(
    table: pl.DataFrame, blocks: Blocks[Block], se: UnitError, level: float
) -> dict[str, pl.Series]:
    """Wilson's interval, for as many independent subjects as would give the variance by unit.

    That number is at most the subjects' own (Korn and Graubard, 1998). A share of 0 or 1 has no
    variance, and takes the number of units.
    """
    cells = table.select(
        "stratum", time="step", events="weighted_events", length="weighted_subjects"
    )
    by_unit = partial(unit_squares, cells.with_row_index("cell"), se == "jackknife")
    squares, n_units = blocks.map(_unit_cells).sum(by_unit).total()
    share, variance = table["share"].to_numpy(), from_squares(se, squares, n_units)
    cautions.warn_of_few_clusters([int(n_units.max())], blocks.first(_cluster), se)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = share * (1 - share)
        size = np.where(spread > 0, np.fmin(spread / variance, table["subjects"]), n_units)
        size = np.where(np.isnan(variance) & (spread > 0), np.nan, size)
        pull = half_width(level, degrees_of_freedom(se, n_units)) ** 2 / size
        margin = np.sqrt(pull * spread + pull**2 / 4)
    limits = (np.clip((share + pull / 2 + sign * margin) / (1 + pull), 0, 1) for sign in (-1, 1))
    columns = zip(INTERVAL, (standard_error(variance), *limits), strict=True)
    return {name: pl.Series(name, column, nan_to_null=True) for name, column in columns}


def _cluster(block: Block) -> str | None:
    return block.keys.cluster


def _unit_cells(block: Block) -> UnitCells:
    rows = block.frame.drop_nulls("value")
    events = pl.col("weight") * pl.col("value")
    cells = rows.select("stratum", "subject", time="step", events=events, length="weight")
    return UnitCells(cells, block.units)
