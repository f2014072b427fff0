"""Lorelograms between subjects: within groups by lag, or by distance."""

import numbers
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.keys import numbered
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurError, check_number, check_whole, warn
from polars_recur.models.contagion import cautions
from polars_recur.models.contagion.distance import rings
from polars_recur.models.contagion.rows import Stays, stays_by_stratum
from polars_recur.models.tidy import check_level, estimates
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.exposure.association import LogOddsRatio, tables_in_groups
from polars_recur.solvers.exposure.space import Coordinates, Reach
from polars_recur.verbs.exposure.near import Map
from polars_recur.verbs.exposure.ties import Groups
from polars_recur.verbs.exposure.verb import column_names

_Found = tuple[pl.DataFrame, list[str]]  # a stratum's table and cautions

_MOST_BINS = 1000
_RESULTS = ["log_odds_ratio", "std_error", "conf_low", "conf_high"]


def lorelogram_between(
    recipe: Recipe,
    col: str,
    *,
    within: str | Sequence[str] | None = None,
    near: Sequence[str] | None = None,
    radius: float | None = None,
    bins: int | Sequence[float] = 5,
    lag: int = 0,
    coordinates: Coordinates = "planar",
    max_lag: int = 60,
    by: str | None = None,
    level: float = 0.95,
) -> pl.DataFrame:
    """The log odds ratio between the outcomes of two different subjects.

    With `within` they are members of one group, and there is a row for each `lag` from 0 to
    `max_lag`. With `near` their outcomes are `lag` steps apart, and there is a row for each of
    `bins` equal rings out to `radius`; `bins` may instead list the rings' outer edges. `within`,
    `near` and `coordinates` are as in `exposure`.

    The intervals are t intervals from a jackknife over `units`: the groups, or regions of the
    map. If no pair joins two of the table's clusters, they are those.
    """
    check_level(level)
    if (within is None) == (near is None):
        raise RecurError(
            "pairs are chosen by one of " + option("within", ...) + " and " + option("near", ...)
        )
    said: list[str] = []
    if within is not None:
        if (radius, lag, coordinates) != (None, 0, "planar") or not np.array_equal(bins, 5):
            raise RecurError(
                option("radius") + ", " + option("bins") + ", " + option("lag") + " and "
                + option("coordinates") + " go with " + option("near", ...) + "; leave them out"
            )  # fmt: skip
        check_whole("max_lag", max_lag, least=0)
        columns = column_names(within)
        places, table_of = Groups(columns).places, partial(_by_lag, int(max_lag))
    else:
        check_whole("lag", lag, least=0)
        columns, edges = column_names(near), _edges(bins, radius)
        place = Map(columns, coordinates)
        said += place.cautions()
        places = partial(_positions, place)
        table_of = partial(_by_distance, Reach(edges[-1], coordinates), edges, min(lag, 2**32))
    tables = []
    for stays in stays_by_stratum(recipe, col, by, list(columns), places):
        table, of_stratum = table_of(stays)
        tables.append(table.join(stays.stratum.to_frame(), how="cross", maintain_order="left"))
        said += of_stratum
    if not any(map(len, tables)):
        raise DataError(
            f"no two subjects have `{col}` observed together; check the column and "
            + option("within" if near is None else "radius")
        )
    for caution in dict.fromkeys(said):
        warn(caution)
    table = pl.concat(tables).sort("stratum", nulls_last=True, maintain_order=True)
    return _with_intervals(table, level).drop(["stratum"] if by is None else [])


def _positions(place: Map, block: Block) -> pl.DataFrame:
    return place.positions(block.frame)


def _edges(bins: int | Sequence[float], radius: float | None) -> Floats:
    if isinstance(bins, int | numbers.Number | str):
        check_whole("bins", bins, least=1)
        check_number("bins", bins, least=1, most=_MOST_BINS)
        if radius is None:
            raise RecurError(option("near") + " needs a distance; pass " + option("radius", ...))
        check_number("radius", radius, least=1e-300, most=1e300)
        return np.linspace(0, radius, int(str(bins)) + 1)[1:]
    for edge in bins:
        check_number("bins", edge, least=0, most=1e300)
    edges = np.array(bins, dtype=np.float64)
    if not 0 < len(edges) <= _MOST_BINS or (np.diff(edges) <= 0).any():
        raise RecurError(option("bins") + f" must be a number, or rising distances; got {bins!r}")
    if radius not in (None, edges[-1]):
        raise RecurError("the last of " + option("bins") + " is the radius; leave that out")
    return edges


def _ratios(tables: Sequence[LogOddsRatio], keys: pl.DataFrame, same_step: pl.Expr) -> pl.DataFrame:
    """At lag 0 each pair was counted in both orders."""
    types = dict.fromkeys(["pairs", "estimate", "variance", "df"], pl.Float64) | {
        "n_units": pl.Int64
    }
    table = keys.hstack(pl.DataFrame(map(asdict, tables), types)).filter(pl.col("pairs") > 0)
    return table.with_columns((pl.col("pairs") / (1 + same_step)).cast(pl.Int64))


def _by_lag(max_lag: int, stays: Stays) -> _Found:
    group = numbered(stays.places)
    unit = np.arange(group.max() + 1)
    if stays.cluster is not None:
        cluster = np.empty_like(unit)
        cluster[group] = stays.cluster
        unit = cluster if (cluster[group] == stays.cluster).all() else unit
    cells = tables_in_groups(stays.timeline, stays.event, group, unit, max_lag)
    ratios = list(map(LogOddsRatio.of, cells))
    table = _ratios(ratios, pl.DataFrame({"lag": np.arange(len(ratios))}), pl.col("lag") == 0)
    return table, cautions.of_units(max(ratio.n_units for ratio in ratios))


def _by_distance(reach: Reach, edges: Floats, lag: int, stays: Stays) -> _Found:
    found = rings(stays, reach, edges, lag)
    keys = {
        "distance_from": np.append(0, edges[:-1]),
        "distance_to": edges,
        "distance": found.distance / np.maximum(found.cells.sum(axis=(1, 2)), 1),
    }
    ratios = list(map(LogOddsRatio.of, found.cells))
    return _ratios(ratios, pl.DataFrame(keys), pl.lit(lag == 0)), found.cautions


def _with_intervals(table: pl.DataFrame, level: float) -> pl.DataFrame:
    results = pl.concat(
        estimates(np.array([estimate]), np.array([variance]), level, df)
        for estimate, variance, df in table["estimate", "variance", "df"].iter_rows()
    ).rename({"estimate": "log_odds_ratio"})
    keys = table.select("stratum", pl.exclude("stratum", "estimate", "variance", "df"))
    return keys.rename({"n_units": "units"}).hstack(results[_RESULTS])
