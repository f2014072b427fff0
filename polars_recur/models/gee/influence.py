"""The robust Cook statistic: how far the estimates move without a subject, in their own errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.pooled import PooledBlock, PooledDesign
from polars_recur.models.gee.model import GeeCovariance, GeeModel
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.gee import equations as gee
from polars_recur.solvers.glm import Chunk
from polars_recur.solvers.inference import invert

_Cook = Callable[[Floats], Floats]


def cook_statistics(
    model: GeeModel,
    pooled: PooledDesign,
    at: gee.Equations,
    covariance: GeeCovariance,
    *,
    iterate: bool,
    top: int | None,
) -> pl.DataFrame:
    cook = partial(_distance, invert(covariance.matrix).matrix)
    one_step = partial(_one_step, at, covariance.sums.bread, cook, top)
    table = _largest(pl.concat(pooled.blocks.each(one_step)), top)
    if not iterate:
        return table
    changes = np.full((len(table), len(at.point)), np.nan)
    for index, subject in enumerate(progress(table[:, 0], "Refitting", len(table))):
        if table["cook"][index] is not None:
            rest = replace(pooled, blocks=pooled.blocks.map(partial(_without, subject)))
            solution = model.iterate(rest.total, at)
            changes[index] = solution.at.point - at.point if solution.converged else np.nan
    return _largest(table.with_columns(pl.Series("cook", cook(changes), nan_to_null=True)), top)


def _distance(precision: Floats, changes: Floats) -> Floats:
    return np.asarray(np.vecdot(changes @ precision, changes))


def _largest(table: pl.DataFrame, top: int | None) -> pl.DataFrame:
    """Nulls come first: the fit cannot do without those subjects. Ties go by id."""
    order = [pl.col("cook").round_sig_figs(8), pl.first()]
    return table.sort(order, descending=[True, False], nulls_last=False)[:top]


def _one_step(
    at: gee.Equations, bread: Floats, cook: _Cook, top: int | None, chunks: PooledBlock
) -> pl.DataFrame:
    def of(rows: Chunk) -> pl.DataFrame:
        return pl.DataFrame(
            [
                chunks.ids[rows.timeline.subject[rows.starts]],
                pl.Series("n_rows", rows.by_subject((rows.weight > 0).astype(np.int64))),
                pl.Series("cook", cook(gee.deletions(rows, at, bread)), nan_to_null=True),
            ]
        )

    return _largest(pl.concat(map(of, chunks.chunks)), top)


def _without(subject: object, chunks: PooledBlock) -> PooledBlock:
    is_subject = (chunks.ids == subject).to_numpy()

    def unweighted(rows: Chunk) -> Chunk:
        own = is_subject[rows.timeline.subject]
        return replace(rows, weight=np.where(own, 0.0, rows.weight)) if own.any() else rows

    return replace(chunks, chunks=[unweighted(rows) for rows in chunks.chunks])
