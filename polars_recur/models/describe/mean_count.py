"""The mean cumulative count."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.models.describe import cautions
from polars_recur.models.describe.followed import Followed, Group, Placed
from polars_recur.models.describe.rows import ByGroup, Reading, UnitError, check_se, log_interval
from polars_recur.solvers import mean_count as solver
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.variance import UnitSum, degrees_of_freedom, from_squares


@documented
def mean_count(
    recipe: Recipe,
    col: str,
    *,
    by: str | None = None,
    at_risk: str | None = None,
    weights: str | None = None,
    terminal: str | None = None,
    se: UnitError = "robust",
    level: float = 0.95,
) -> pl.DataFrame:
    """The mean number of events per subject up to each time, with robust standard errors.

    With `terminal` the dead have no more events. Without it death counts as dropout, and the curve
    is that of a world in which nobody dies. With `at_risk` it is for a subject who is always at
    risk.

    Parameters
    ----------
    col
        The events: a binary column or a count.

    Returns
    -------
    DataFrame
        `time, at_risk, events, mean_count, std_error, conf_low, conf_high`, after any `stratum`.
        `terminal` adds `deaths` and `survival`.

    References
    ----------
    Lawless and Nadeau (1995); Ghosh and Lin (2000).

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "ill": [0, 1, 1]})
    >>> diary = diary.with_columns(died=pl.col("id") == 2)
    >>> diary.recur.mean_count("ill")["mean_count"].to_list()
    [0.5, 1.5]
    >>> diary.recur.mean_count("ill", terminal="died")["mean_count"].to_list()
    [0.5, 1.0]
    """
    check_se(se, level)
    reading = Reading(col, by, at_risk, weights, values.counts)
    followed = Followed.of(recipe, reading, terminal)
    if se == "jackknife":
        followed.refuse_vast_jackknife()
    curves = {group.label: group.curve for group in followed.groups}
    squares = followed.blocks.sum(partial(_squares, curves, se == "jackknife"))
    table = pl.concat(
        _table(followed, group, squares[group.label].total(), se, level)
        for group in followed.groups
    )
    cautions.warn_of_few_at_risk(followed.groups, followed.axis, by)
    cautions.warn_of_few_units([g.n_units for g in followed.groups], recipe.keys.cluster, se)
    sizes = [len(group.times) for group in followed.groups]
    stratum = followed.labels.gather(np.repeat(np.arange(len(sizes)), sizes))
    table = table.drop("deaths", "survival") if terminal is None else table
    return table if by is None else table.insert_column(0, stratum)


def _squares(
    curves: Mapping[Hashable, solver.Curve], jackknife: bool, placed: Placed
) -> ByGroup[UnitSum[Floats]]:
    return ByGroup(
        (label, solver.squared_scores(risks, placed.units, curves[label], jackknife=jackknife))
        for label, risks in placed.groups.items()
    )


def _table(
    followed: Followed, group: Group, squares: Floats, se: UnitError, level: float
) -> pl.DataFrame:
    mean, plain = group.curve.mean, group.unweighted
    variance = solver.above_rounding(from_squares(se, squares, group.n_units), mean)
    columns = {
        "time": followed.axis.times(group.times),
        "at_risk": plain.at_risk[0].astype(np.int64),
        "events": plain.count[0].astype(np.int64),
        "mean_count": mean,
        **log_interval(mean, variance, level, degrees_of_freedom(se, group.n_units)),
        "deaths": plain.count[1].astype(np.int64),
        "survival": group.curve.survival,
    }
    return pl.DataFrame(columns)
