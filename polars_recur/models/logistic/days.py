"""Each day's own logistic fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.daily import DailyDesign
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.fit import estimates
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import factor
from polars_recur.solvers.logistic import likelihood as solver
from polars_recur.solvers.logistic import separation


@dataclass(frozen=True, eq=False)
class LogisticDays:
    """It neither warns nor refuses, even if no day can be fitted."""

    days: DayAccount
    limit: separation.Limit
    residualised: Floats  # [days, terms, columns], as in `Factored`
    converged: bool

    @staticmethod
    def of(daily: DailyDesign, firth: bool) -> "LogisticDays":
        add_up, basis = daily.tiles.sum, daily.basis
        sums = daily.sums
        factored = factor(sums.gram, basis)
        full_rank = np.asarray(~factored.aliased.any(1))
        best = (solver.firth if firth else solver.most_likely)(add_up, sums, basis, full_rank)
        fitted = full_rank & best.converged
        find = partial(
            separation.limit, add_up, days=fitted, counts=sums, factored=factored, basis=basis
        )
        found = find(best.point)
        if firth:
            found = found.with_errors_of(find(best.for_errors), basis)
        days = DayAccount(daily, sums, factored.aliased, fitted, fitted[:, None] & ~found.finite)
        converged = bool(best.converged[full_rank].all())
        return LogisticDays(days, found, factored.residualised, converged)

    def coefficients(self, *, level: float = 0.95) -> pl.DataFrame:
        found, on_grid = self.limit, partial(self.days.daily.on_grid, fill=np.nan)
        estimate, variance = (
            on_grid(np.where(found.finite, by_day, np.nan)).ravel()
            for by_day in (found.estimate, found.variance)
        )
        table = self.days.daily.labels().hstack(estimates(estimate, variance, level))
        return table.with_columns(self.days.reasons())
