"""Chances for new rows."""

import polars as pl

from polars_recur.design.new_rows import NewRows
from polars_recur.errors import check_whole
from polars_recur.io.inputs import Table
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.smoothing import predictions


def bandwidth_for(days: DayAccount, bandwidth: int | None) -> int:
    if bandwidth is None:
        return len(days.daily.grid) // 20
    check_whole("bandwidth", bandwidth, least=0)
    return bandwidth


def predict(days: DayAccount, model: DayModel, table: Table, bandwidth: int) -> pl.Series:
    study, tiler = days.daily.study, days.daily.tiler
    rows = NewRows.of(table, study.coding, clock=study.clock)
    chance = predictions(
        study.coding.matrix(rows.frame),
        study.clock.steps(rows.frame[study.clock.name]).to_numpy(),
        model,
        days=tiler.steps,
        centre=tiler.centre,
        weight=days.sums.n_at_risk,
        bandwidth=bandwidth,
    )
    return rows.spread(chance)
