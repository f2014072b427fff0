"""Events per subject-year."""

from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Every
from polars_recur.clock.axis import Axis
from polars_recur.clock.periods import Periods, years_a_step
from polars_recur.design.spells import Spells, axis_of
from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.models.describe import cautions
from polars_recur.models.describe.cuts import Cuts
from polars_recur.models.describe.ratio_errors import CELL, UnitCells, unit_squares
from polars_recur.models.describe.rows import Reading, UnitError, check_se, extent, log_interval
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.mean_count import above_rounding
from polars_recur.solvers.variance import degrees_of_freedom, from_squares


@documented
def rates(
    recipe: Recipe,
    col: str,
    *,
    period: Every | float | None = None,
    by: str | None = None,
    at_risk: str | None = None,
    units_per_year: float | None = None,
    se: UnitError = "robust",
    level: float = 0.95,
) -> pl.DataFrame:
    """Events per subject-year of observation, with robust standard errors.

    Parameters
    ----------
    col
        The events: a binary column or a count.
    period
        A length of time, written like `every`. Without it the whole study is one period.
    units_per_year
        Needed if time is a number: 365.25 for days, 12 for months.

    Returns
    -------
    DataFrame
        `time` (a period's start), `subjects, events, subject_years, rate, std_error, conf_low,
        conf_high`, after any `stratum`.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": 1, "time": range(6), "ill": [1, 0, 0, 1, 1, None]})
    >>> diary.recur.rates("ill", period=3, units_per_year=12).select("time", "rate").rows()
    [(0, 4.0), (3, 12.0)]
    """
    check_se(se, level)
    reading = Reading(col, by, at_risk, parse=values.counts)
    read = _of_panel if recipe.keys.on_grid else _of_intervals
    years, subjects = read(recipe, reading, period, units_per_year)
    subjects = subjects.hold()
    cells = pl.concat(subjects.each(_cell_totals)).group_by(CELL).sum()
    cells = cells.sort(CELL, nulls_last=True).with_row_index("cell")
    sums = subjects.sum(partial(unit_squares, cells, se == "jackknife")).total()

    n_units, exposure = sums[1].astype(np.int64), cells["length"].to_numpy() * years
    rate = cells["events"].to_numpy() / exposure
    variance = above_rounding(from_squares(se, sums[0], n_units) / years**2, rate)
    cautions.warn_of_few_clusters([int(n_units.max())], recipe.keys.cluster, se)
    interval = log_interval(rate, variance, level, degrees_of_freedom(se, n_units))
    table = cells.with_columns(subject_years=exposure, rate=rate, **interval)
    return reading.finish(table, ["time"], "subjects", "events", "subject_years", "rate", *interval)


def _of_panel(
    recipe: Recipe, reading: Reading, period: Every | float | None, units_per_year: float | None
) -> tuple[float, Blocks[UnitCells]]:
    years = years_a_step(recipe.empty.clock, units_per_year)
    periods = Periods.of(recipe.empty.clock, period)  # type: ignore[arg-type]  # it refuses a float
    blocks = reading.counted(recipe).hold()
    return years, blocks.map(partial(_by_steps, periods, extent(reading, blocks)[0]))


def _by_steps(periods: Periods, first: int, block: Block) -> UnitCells:
    rows = block.frame.with_columns(time=periods.starts(block.clock, block.frame["step"], first))
    return UnitCells.of(rows, pl.len(), block.units)


def _of_intervals(
    recipe: Recipe, reading: Reading, period: Every | float | None, units_per_year: float | None
) -> tuple[float, Blocks[UnitCells]]:
    years = axis_of(recipe.empty).years(units_per_year)
    blocks = reading.counted(recipe).hold()
    axes, ends = zip(*blocks.each(_ends), strict=True)
    reading.refuse_empty(len(both := np.concatenate(ends)))
    return years, blocks.map(partial(_by_cuts, Cuts.of(axes[0], period, both.min(), both.max())))


def _ends(block: Block) -> tuple[Axis, Floats]:
    spells = Spells.of(block)
    ends = [spells.start.min(), spells.stop.max()] if len(spells.stop) else []
    return axis_of(block), np.array(ends)


def _by_cuts(cuts: Cuts, block: Block) -> UnitCells:
    row, period, length, is_last = cuts.split(Spells.of(block))
    rows = block.frame[row].with_columns(
        pl.col("value") * pl.Series(is_last), time=cuts.labels[period], length=length
    )
    return UnitCells.of(rows, pl.sum("length"), block.units)


def _cell_totals(subjects: UnitCells) -> pl.DataFrame:
    n = pl.len().cast(pl.Int64)
    return subjects.table.group_by(CELL).agg(pl.sum("events", "length"), subjects=n)
