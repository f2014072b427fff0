"""The robust Cook statistic: how far the estimates move without a unit, in their own errors."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.pooled import PooledBlock, PooledDesign
from polars_recur.models.gee.covariance import GeeCovariance
from polars_recur.models.gee.model import GeeModel
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.gee import equations as gee
from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.inference import invert
from polars_recur.solvers.variance import UnitSum, deletions


def cook_statistics(
    model: GeeModel,
    design: PooledDesign,
    covariance: GeeCovariance,
    *,
    iterate: bool,
    top: int | None,
) -> pl.DataFrame:
    at, cook = covariance.at, partial(_distance, invert(covariance.whitened).matrix)
    one_step = partial(_one_step, covariance.bread, cook)
    ranking = design.blocks.sum(partial(_rank, at, one_step, top))
    table = _largest(pl.concat(ranking.with_shared_units()), top)
    if not iterate:
        return table
    changes = np.full((len(table), len(at.point)), np.nan)
    for index, (*key, _, first) in enumerate(progress(table.iter_rows(), "Refitting", len(table))):
        if first is not None:
            rest = replace(design, blocks=design.blocks.map(partial(_without, key)))
            solution = model.iterate(rest.total, at)
            changes[index] = solution.at.point - at.point if solution.converged else np.nan
    return _largest(table.with_columns(pl.Series("cook", cook(changes), nan_to_null=True)), top)


@dataclass(frozen=True)
class _Ranking:
    tables: list[pl.DataFrame]  # of the units that lie within one block
    shared: UnitSum[list[pl.Series]]  # the totals of the others

    def __add__(self, other: "_Ranking") -> "_Ranking":
        return _Ranking(self.tables + other.tables, self.shared + other.shared)

    def with_shared_units(self) -> list[pl.DataFrame]:
        if not self.shared.pieces:
            return self.tables
        cluster = self.tables[0].to_series()
        keys = pl.Series(cluster.name, list(self.shared.pieces), cluster.dtype)
        return [
            *self.tables,
            pl.DataFrame([keys, *self.shared.total()]).filter(pl.col("n_rows") > 0),
        ]


def _distance(precision: Floats, changes: Floats) -> Floats:
    return np.asarray(np.vecdot(changes @ precision, changes))


def _one_step(
    bread: Floats, cook: Callable[[Floats], Floats], scores: Floats, shares: Floats, sizes: Floats
) -> list[pl.Series]:
    statistic = pl.Series("cook", cook(deletions(bread, scores, shares)), nan_to_null=True)
    return [pl.Series("n_rows", sizes.astype(np.int64)), statistic]


def _largest(table: pl.DataFrame, top: int | None) -> pl.DataFrame:
    """Nulls come first: the fit cannot do without those units. Ties go by id."""
    keys = [pl.nth(index) for index in range(table.width - 2)]
    order, descending = [pl.col("cook").round_sig_figs(8), *keys], [True] + [False] * len(keys)
    return table.sort(order, descending=descending, nulls_last=False)[:top]


def _totals(at: gee.Equations, chunk: Chunk, starts: Ints) -> tuple[Floats, Floats, Floats]:
    return *at.by_run(chunk, starts), np.add.reduceat(np.sign(chunk.weight), starts)


def _rank(
    at: gee.Equations, one_step: Callable[..., list[pl.Series]], top: int | None, block: PooledBlock
) -> _Ranking:
    def of(unit: Ints, totals: list[Floats]) -> _Ranking:
        summed = block.units.sum_totals(one_step, unit, *totals)
        table = block.unit_keys[unit[~block.units.is_shared(unit)]].hstack(summed.of_whole_units)
        return _Ranking([table.filter(pl.col("n_rows") > 0)], replace(summed, of_whole_units=[]))

    ranking = reduce(operator.add, (of(*each) for each in block.by_unit(partial(_totals, at))))
    return replace(ranking, tables=[_largest(pl.concat(ranking.tables), top)])


def _without(key: list[Any], block: PooledBlock) -> PooledBlock:
    matches = [column == value for column, value in zip(block.unit_keys, key, strict=True)]
    is_in_unit = reduce(operator.and_, matches).to_numpy()[block.units.of_subject]

    def unweighted(chunk: Chunk) -> Chunk:
        own = is_in_unit[chunk.timeline.subject]
        return replace(chunk, weight=np.where(own, 0.0, chunk.weight)) if own.any() else chunk

    return replace(block, chunks=[unweighted(chunk) for chunk in block.chunks])
