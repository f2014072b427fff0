"""Each day's own logistic fit."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
import polars as pl

from polars_recur.design.daily import DailyDesign
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind, deletion_of, has_clusters
from polars_recur.models.tidy import estimates
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.basis import Factored, factor
from polars_recur.solvers.logistic import likelihood as solver
from polars_recur.solvers.logistic import separation
from polars_recur.solvers.logistic.errors import day_squares

StandardError = Literal["robust", "model", "jackknife"]

# A unit that alone decides a coefficient leaves residuals that cancel, and so no more than this
# share of the model's variance.
CANCELLED = 1e-10


@dataclass(frozen=True, eq=False)
class LogisticDays:
    """It neither warns nor refuses, even if no day can be fitted."""

    days: DayAccount
    limit: separation.Limit
    factored: Factored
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
        return LogisticDays(days, found, factored, converged)

    def local_kind(self, se: StandardError | None) -> ErrorKind:
        """The error of what holds for a few days: by default the model's, unless in clusters."""
        study = self.days.daily.study
        default = "robust" if has_clusters(study) else "model"
        return ErrorKind.of(default if se is None else se, study, get_args(StandardError))

    def coefficients(self, *, se: StandardError | None = None, level: float = 0.95) -> pl.DataFrame:
        daily, found, kind = self.days.daily, self.limit, self.local_kind(se)
        estimate, variance = (
            daily.on_grid(np.where(found.finite, by_day, np.nan), fill=np.nan).ravel()
            for by_day in (found.estimate, self._variance(kind))
        )
        table = daily.labels().hstack(estimates(estimate, variance, level, kind.df))
        return table.with_columns(self.days.reasons())

    def _variance(self, kind: ErrorKind) -> Floats:
        if kind.se == "model":
            return self.limit.variance
        model, tiles = self.limit.model, self.days.daily.tiles
        deletion = deletion_of(self.days, model, tiles) if kind.is_jackknife else None
        influence = self.factored.to_terms @ model.inverse
        add_up = partial(day_squares, model=model, influence=influence, deletion=deletion)
        squares = tiles.sum(add_up).total()
        return kind.variance(np.where(squares > CANCELLED * self.limit.variance, squares, np.nan))
