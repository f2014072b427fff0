"""Probabilities for new rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.design.coding import Coding
from polars_recur.design.new_rows import NewRows
from polars_recur.errors import check_whole
from polars_recur.io.inputs import Table
from polars_recur.models.daily.days import DayAccount
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.daily.day_model import DayModel, LogisticDayModel
from polars_recur.solvers.daily.smoothing import predictions


def bandwidth_for(n_steps: int, bandwidth: int | None) -> int:
    if bandwidth is None:
        return n_steps // 20
    check_whole("bandwidth", bandwidth, least=0)
    return bandwidth


@dataclass(frozen=True, eq=False)
class DayPredictor:
    """Arrays are by the model's days. The names of the fields are those of a saved fit."""

    coding: Coding
    clock: Clock
    n_steps: int  # of the whole period
    steps: Ints
    fitted: Bools
    at_risk: Numbers
    coefficients: Floats
    certain: Floats | None  # as in `LogisticDayModel`; None for the additive model
    centre: Floats | None = None

    @staticmethod
    def of(days: DayAccount, model: DayModel) -> "DayPredictor":
        study, tiler = days.daily.study, days.daily.tiler
        certain = model.certain if isinstance(model, LogisticDayModel) else None
        by_day = tiler.steps, model.fitted, days.sums.n_at_risk, model.coefficients, certain
        return DayPredictor(study.coding, study.clock, len(days.daily.grid), *by_day, tiler.centre)

    def stored(self) -> dict[str, object]:
        """A day's centre is some subject's row, so it goes into the intercept."""
        assert self.centre is not None
        coefficients = self.coefficients.copy()
        coefficients[:, self.coding.constant] -= (self.centre * self.coefficients).sum(1)[:, None]
        return vars(self) | {"coefficients": coefficients, "centre": None}

    def predict(self, table: Table, bandwidth: int | None) -> pl.Series:
        reach = bandwidth_for(self.n_steps, bandwidth)
        rows = NewRows.of(table, self.coding, clock=self.clock)
        parts = self.fitted, self.coefficients, np.zeros(0)
        probability = predictions(
            self.coding.matrix(rows.frame),
            self.clock.steps(rows.frame[self.clock.name]).to_numpy(),
            DayModel(*parts) if self.certain is None else LogisticDayModel(*parts, self.certain),
            days=self.steps,
            centre=np.zeros_like(self.coefficients) if self.centre is None else self.centre,
            weight=self.at_risk,
            bandwidth=reach,
        )
        return rows.spread(probability)
