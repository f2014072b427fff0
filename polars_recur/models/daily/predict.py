"""Chances for new rows."""

import numpy as np
import polars as pl

from polars_recur.errors import DataError, check_columns, check_whole
from polars_recur.formula import levels
from polars_recur.io.inputs import Table, as_polars
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.smoothing import predictions
from polars_recur.values import without_nan


def bandwidth_for(days: DayAccount, bandwidth: int | None) -> int:
    if bandwidth is None:
        return len(days.daily.grid) // 20
    check_whole("bandwidth", bandwidth, least=0)
    return bandwidth


def predict(days: DayAccount, model: DayModel, table: Table, bandwidth: int) -> pl.Series:
    study, tiler = days.daily.study, days.daily.tiler
    coding, time = study.coding, study.clock.name
    source = as_polars(table)
    needed = list(dict.fromkeys([time, *coding.formula.covariates]))
    check_columns(needed, source.collect_schema())
    frame = pl.DataFrame([without_nan(c) for c in source.lazy().select(needed).collect()])
    for factor in coding.formula.factors:
        if levels.is_categorical(factor, frame.schema) and factor.name not in coding.levels:
            raise DataError(f"`{factor.name}` held numbers in the fit, but is text here; cast it")

    complete = frame.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    frame = frame.filter(complete)
    coding.check_levels(frame)
    chance = np.full(len(complete), np.nan)
    chance[complete.to_numpy()] = predictions(
        coding.matrix(frame),
        study.clock.steps(_like(frame[time], study.clock.origin.dtype)).to_numpy(),
        model,
        days=tiler.steps,
        centre=tiler.centre,
        weight=days.sums.n_at_risk,
        bandwidth=bandwidth,
    )
    return pl.Series("prediction", chance, nan_to_null=True)


def _like(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    if times.dtype != dtype and not (times.dtype.is_numeric() and dtype.is_numeric()):
        raise DataError(f"`{times.name}` was {dtype} in the fit, but is {times.dtype}; cast it")
    return times
