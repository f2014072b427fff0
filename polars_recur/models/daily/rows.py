"""Checks that need the table's rows again: those left out, or columns that the model lacks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.design.daily import Tiler
from polars_recur.design.selection import Selection, UsedRows
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, Block
from polars_recur.engine.keys import labels
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, check_columns, listing
from polars_recur.formula import levels
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind, deletion_of
from polars_recur.models.daily.subjects import drawn
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.tidy import estimates
from polars_recur.solvers import history
from polars_recur.solvers.additive.least_squares import DaySums, day_sums
from polars_recur.solvers.arrays import Floats, Numbers
from polars_recur.solvers.daily import residuals
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import Deletion
from polars_recur.solvers.daily.groups import GroupSums, group_sandwich, group_sums
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.inference import standard_error
from polars_recur.solvers.variance import UnitSum

MOST_GROUPS = 50
_CHANGED = "the panel's source has changed since the fit was made; fit the model again"


@dataclass(frozen=True)
class Reread:
    block: Block
    used_rows: UsedRows
    tiles: Tiles

    @staticmethod
    def of(tiler: Tiler, pair: tuple[Block, UsedRows]) -> "Reread":
        if not np.isin(pair[1].block.timeline.step, tiler.steps).all():
            raise DataError(_CHANGED)
        return Reread(*pair, tiler(pair[1]))

    def day_sums(self) -> DaySums:
        return day_sums(self.tiles)

    def spread(self, of_used: Floats) -> Floats:
        """Values of the used rows among all the block's rows, with NaN on the others."""
        whole = np.full((*of_used.shape[:-1], len(self.used_rows.used)), np.nan)
        whole[..., self.used_rows.used] = of_used
        return whole


def reread(days: DayAccount, also: Iterable[str] = ()) -> Blocks[Reread]:
    blocks = days.daily.study.reread(also).map(partial(Reread.of, days.daily.tiler)).hold()
    now, then = blocks.sum(Reread.day_sums).moments, days.sums.moments
    size = np.sqrt(np.diagonal(then, axis1=1, axis2=2))
    if (np.abs(now - then) > 1e-9 * size[:, None] * size[..., None]).any():
        raise DataError(_CHANGED)
    return blocks


def by_row(
    days: DayAccount, of: residuals.Residuals, subjects: pl.Series | None = None
) -> pl.DataFrame:
    return split.join(reread(days).map(partial(_residual_frame, of, subjects)))


def _residual_frame(
    of: residuals.Residuals, subjects: pl.Series | None, rows: Reread
) -> pl.DataFrame:
    block = rows.block
    fitted, residual, variance = rows.spread(of.by_row(rows.tiles))
    process, variance = block.timeline.running_sums(
        [np.nan_to_num(residual), np.nan_to_num(variance)], 0
    )
    variance = np.where(variance > residuals.LEAST_VARIANCE, variance, np.nan)
    columns = {
        "fitted": fitted,
        "residual": residual,
        "martingale": process,
        "variance": variance,
        "standardized": process / standard_error(variance),
    }
    keys = block.positioned()[[*block.keys.id, block.keys.time, POSITION]]
    frame = keys.hstack(pl.DataFrame(columns, nan_to_null=True))
    if subjects is None:
        return frame
    return frame.filter(block.ids.is_in(subjects.implode())[block.timeline.subject])


def by_group(
    days: DayAccount, model: DayModel, by: str, kind: ErrorKind, level: float
) -> pl.DataFrame:
    daily, blocks = days.daily, reread(days, [by])
    groups = pl.concat(blocks.each(partial(_groups_seen, by))).unique().sort(nulls_last=True)
    if len(groups) > MOST_GROUPS:
        raise DataError(
            f"`{by}` has over {MOST_GROUPS} values ({listing(groups[:3])}, ...); make fewer groups "
            f"with `with_columns`, as in pl.col({by!r}).cut([...])"
        )
    sums = blocks.sum(partial(_group_sums, groups, model))
    # Blocks that are read again need not share the same units, so they get their own deletion.
    deletion = deletion_of(days, model, blocks.map(_tiles)) if kind.is_jackknife else None
    variance = blocks.sum(partial(_group_sandwich, groups, sums, model, deletion)).total()
    observed, expected, variance = (
        daily.carried(by_day.cumsum(0)).ravel()
        for by_day in (sums.observed, sums.expected, variance)
    )
    # A group that the model has a term for leaves residuals of exactly zero.
    mean_weight = days.sums.mean_weight.mean()
    variance[variance <= 1e-10 * mean_weight * (observed + mean_weight)] = 0
    labels = daily.labels(groups.alias("group").to_frame())
    counts = labels.with_columns(observed=observed, expected=expected)
    return counts.hstack(estimates(observed - expected, kind.variance(variance), level, kind.df))


def _tiles(rows: Reread) -> Tiles:
    return rows.tiles


def _group_column(by: str, rows: Reread) -> pl.Series:
    check_columns([by], rows.block.frame.schema)
    column = values.without_nan(rows.used_rows.block.frame[by])
    return column.cast(pl.String) if column.dtype == pl.Categorical else column


def _groups_seen(by: str, rows: Reread) -> pl.Series:
    return _group_column(by, rows).unique().head(levels.MOST_LEVELS)


def _group_index(groups: pl.Series, rows: Reread) -> Numbers:
    index = _group_column(groups.name, rows).replace_strict(groups, range(len(groups)))
    return index.to_numpy()


def _group_sums(groups: pl.Series, model: DayModel, rows: Reread) -> GroupSums:
    return group_sums(rows.tiles, _group_index(groups, rows), len(groups), model)


def _group_sandwich(
    groups: pl.Series, sums: GroupSums, model: DayModel, deletion: Deletion | None, rows: Reread
) -> UnitSum[Floats]:
    return group_sandwich(rows.tiles, _group_index(groups, rows), sums, model, deletion)


def by_history(
    days: DayAccount, of: residuals.Residuals, col: str | None, lags: int
) -> pl.DataFrame:
    blocks = reread(days, [] if col is None else [col])
    add_up = partial(_history_sums, days.daily.study.selection, of, col, lags)
    n_rows, weight, observed, fitted = blocks.sum(add_up).T
    weight = np.where(weight > 0, weight, np.nan)
    columns = {
        "previous": np.arange(lags + 1),
        "n_rows": n_rows.astype(np.int64),
        "observed": observed / weight,
        "fitted": fitted / weight,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _history_sums(
    selection: Selection, of: residuals.Residuals, col: str | None, lags: int, rows: Reread
) -> Floats:
    """[lags + 1, 4]: the rows, weight, events and probabilities after each length of run."""
    frame, used_rows = rows.block.frame, rows.used_rows
    column = selection.outcome(frame) if col is None else values.binary(frame[col])
    event = np.append(column.fill_null(0).to_numpy() == 1, False)  # row -1 is "not observed"
    chance = of.by_row(rows.tiles)[0]
    weight = np.ones(len(chance)) if used_rows.weight is None else used_rows.weight
    parts = np.array([weight > 0, weight, weight * used_rows.outcome, weight * chance])
    in_run, sums = ~np.isnan(chance), []
    for lag in range(lags + 1):
        sums.append(parts[:, in_run].sum(1))
        in_run &= event[history.lagged_row(rows.block.timeline, lag + 1)][used_rows.used]
    return np.array(sums)


def of_subjects(
    days: DayAccount, found: residuals.Residuals, subjects: Subjects, standardized: bool
) -> pl.DataFrame:
    """`subject`, `time` and `value`, to draw."""
    study = days.daily.study
    table = by_row(days, found, drawn(study, subjects))
    return pl.DataFrame(
        {
            "subject": labels(table[list(study.keys.id)]).cast(pl.String),
            "time": table[study.clock.name],
            "value": table["standardized" if standardized else "martingale"],
        }
    )
