"""The lorelogram: how strongly an event goes with an earlier one."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, check_whole, plural
from polars_recur.models.contagion import lorelogram_between
from polars_recur.models.describe import cautions
from polars_recur.models.describe.rows import (
    INTERVAL,
    ByGroup,
    Reading,
    UnitError,
    check_se,
    group_rows,
)
from polars_recur.models.tidy import estimates
from polars_recur.options import option
from polars_recur.solvers import pairs
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.exposure.space import Coordinates
from polars_recur.solvers.variance import UnitSum, degrees_of_freedom, jackknife, outer

_Cell = tuple[Hashable, int]  # a group and a lag


@documented
def lorelogram(
    recipe: Recipe,
    col: str,
    *,
    max_lag: int = 60,
    by: str | None = None,
    se: UnitError = "robust",
    level: float = 0.95,
    within: str | Sequence[str] | None = None,
    near: Sequence[str] | None = None,
    radius: float | None = None,
    bins: int | Sequence[float] = 5,
    lag: int = 0,
    coordinates: Coordinates = "planar",
) -> pl.DataFrame:
    """The log odds ratio between a subject's outcomes some steps apart, or between two subjects'.

    Each lag has one two-by-two table of all observed pairs; if a cell is empty the estimate is
    null. Between subjects, intervals are always jackknifed, over the groups or over regions of the
    map.

    Parameters
    ----------
    col
        A binary column.
    max_lag
        The most steps between a pair.
    by
        A column of groups. Both rows of a pair must be in the group.
    within
        As in `exposure`: pairs are two members of a group, at each lag from 0.
    near
        As in `exposure`: pairs are two neighbours, with a row for each ring of distance.
    radius
        The greatest distance between neighbours.
    bins
        How many rings, or their edges.
    lag
        The steps between two neighbours' outcomes.
    coordinates
        As in `exposure`.

    Returns
    -------
    DataFrame
        `lag, pairs, log_odds_ratio, std_error, conf_low, conf_high`, after any `stratum`. Rings
        have `distance_from`, `distance_to` and the pairs' mean `distance`.

    References
    ----------
    Heagerty and Zeger (1998).

    Examples
    --------
    >>> diary = pl.DataFrame({"id": 1, "time": range(7), "ill": [0, 0, 0, 1, 1, 1, 0]})
    >>> diary.recur.lorelogram("ill").select("lag", "pairs", pl.nth(2).exp().round(9)).row(0)
    (1, 6, 4.0)
    """
    check_se(se, level)
    if between := between_subjects(within, near, radius, bins, lag, coordinates):
        return lorelogram_between(recipe, col, max_lag=max_lag, by=by, level=level, **between)
    check_whole("max_lag", max_lag, least=1)
    reading = Reading(col, by)
    blocks = reading.counted(recipe)
    blocks = blocks.hold() if se == "jackknife" else blocks
    sums = blocks.sum(partial(_by_lag, int(max_lag), by, _moments))
    totals = {cell: total for cell, each in sums.items() if (total := each.total())[0].any()}
    if not totals:
        raise DataError(
            f"no subject has `{col}` observed twice within {plural(max_lag, 'step')}; check the "
            "column and " + option("every") + ", or raise " + option("max_lag")
        )
    moments = np.array(list(totals.values()))
    cells, n_units = moments[:, 0], moments[:, 1, 0]
    variance = pairs.robust_variances(cells, moments[:, 2:])
    if se == "jackknife":
        whole = {cell: each.total()[0] for cell, each in sums.items()}
        squares = blocks.sum(partial(_by_lag, int(max_lag), by, partial(_deleted, whole)))
        deleted = jackknife(np.array([squares[cell].total() for cell in totals]), n_units)
        variance = np.where(np.isnan(variance), np.nan, deleted)
    cautions.warn_of_few_clusters([int(n_units.max())], recipe.keys.cluster, se)
    groups, lags = zip(*totals, strict=True)
    table = estimates(pairs.log_odds_ratio(cells), variance, level, degrees_of_freedom(se, n_units))
    table = table.rename({"estimate": "log_odds_ratio"}).with_columns(
        stratum=pl.Series(groups, dtype=None if by is None else recipe.schema[by]),
        lag=pl.Series(lags),
        pairs=cells.sum(1).astype(np.int64),
    )
    return reading.finish(table, ["lag"], "pairs", "log_odds_ratio", *INTERVAL)


def between_subjects(
    within: object, near: object, radius: object, bins: Any, lag: int, coordinates: str
) -> dict[str, Any]:
    """The options that ask for pairs of two subjects, or none if all are as by default."""
    if (
        within is near is radius is None
        and np.array_equal(bins, 5)
        and (lag, coordinates) == (0, "planar")
    ):
        return {}
    names = ("within", "near", "radius", "bins", "lag", "coordinates")
    return dict(zip(names, (within, near, radius, bins, lag, coordinates), strict=True))


def _by_lag(
    max_lag: int, by: str | None, function: Callable[[_Cell, Ints], Floats], block: Block
) -> ByGroup[UnitSum[Floats]]:
    strata = None if by is None else block.frame["stratum"]
    event, sums = block.frame["value"].to_numpy() == 1, ByGroup[UnitSum[Floats]]()
    for label, rows in group_rows(strata, np.ones(len(event), np.bool_)).items():
        timeline = block.timeline if by is None else block.timeline[rows]
        longest = int((timeline.step - timeline.step[timeline.first_row]).max())
        tables = pairs.tables_by_lag(timeline, event[rows], min(max_lag, longest))
        subjects = timeline.subject[timeline.is_first]
        for lag, counts in enumerate(tables, 1):
            sums[label, lag] = block.units.sum(partial(function, (label, lag)), subjects, counts)
    return sums


def _moments(cell: _Cell, counts: Ints) -> Floats:
    """[6, 4]: the table, the number of units that have a pair, and Σ n n'."""
    n_units = np.full(4, np.count_nonzero(counts.any(1)))
    return np.vstack([counts.sum(0), n_units, outer(counts.astype(np.float64))])


def _deleted(tables: Mapping[Hashable, Floats], cell: _Cell, counts: Ints) -> Floats:
    return pairs.deleted_squares(tables[cell], counts)
