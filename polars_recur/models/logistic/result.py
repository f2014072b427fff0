"""A fitted per-day logistic model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.daily import DailyDesign
from polars_recur.design.study import Selection, Study
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_choice, warn
from polars_recur.formula.terms import parse
from polars_recur.models.daily.cautions import of_days
from polars_recur.models.daily.predict import bandwidth_for
from polars_recur.models.daily.result import DailyFit
from polars_recur.models.fit import IterativeFit, estimates, tidy_table
from polars_recur.models.logistic.cautions import of_average
from polars_recur.models.logistic.days import LogisticDays
from polars_recur.models.logistic.plots import LogisticPlots
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.logistic import averaging

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

StandardError = Literal["robust", "model"]


def logistic(
    recipe: Recipe,
    formula: str,
    *,
    at_risk: str | None = None,
    weights: str | None = None,
    firth: bool = False,
) -> LogisticFit:
    """Fit a logistic regression on each day. The options and `dynamic(...)` are `additive`'s.

    Where a day's events are separated, a coefficient is infinite and is reported as null.
    `firth=True` penalises the likelihood so that every slope is finite.

    >>> diary = pr.simulate.cohort(300, 30, seed=1, effects={"Intercept": 0.2})
    >>> fit = diary.recur.logistic("ill ~ poor", id="child", time="day")
    >>> fit.coefficients().shape
    (60, 9)
    """
    check_choice("firth", firth, (False, True))
    selection = Selection(parse(formula, allow=("dynamic",)), at_risk, weights)
    return LogisticFit(DailyDesign.of(Study.of(recipe, selection), by_day=True), firth)


class LogisticFit(DailyFit, IterativeFit):
    """A fitted per-day logistic model.

    `tidy`, `vcov`, `wald` and `contrast` are about the averages of the daily coefficients.
    `loglik` is the unpenalised log-likelihood of the fitted days.
    """

    def __init__(self, daily: DailyDesign, firth: bool) -> None:
        self._fits = fits = LogisticDays.of(daily, firth)
        super().__init__(fits.days, fits.limit.model)
        self.converged, self.loglik = fits.converged, fits.limit.loglik
        self._firth, self._groups = firth, daily.study.coding.groups

    @cached_property
    def _averager(self) -> averaging.Averager:
        daily, days = self._daily, self._days
        return averaging.Averager(
            daily.tiles.sum, days.sums, daily.basis, self._fits.residualised, days.fitted
        )

    @cached_property
    def _average(self) -> averaging.Average:
        average = self._averager.overall()
        for caution in of_average(self._days, average):
            warn(caution)
        return average

    @cached_property
    def _estimate(self) -> Floats:  # type: ignore[override]
        return np.asarray(self._average.estimate[0])

    @cached_property
    def _covariance(self) -> Floats:  # type: ignore[override]
        influence = self._averager.influence(self._average)
        add_up = partial(
            averaging.robust_covariance, model=self._average.model, influence=influence
        )
        finite = np.isfinite(self._estimate)
        return np.where(np.outer(finite, finite), self._daily.tiles.sum(add_up), np.nan)

    def tidy(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's log odds ratio, averaged over the days by precision.

        The precisions are those at the average itself, so separated days count and rare events
        bring no bias. `se="robust"` holds under any dependence within subjects; `"model"` takes
        days as independent.
        """
        check_choice("se", se, get_args(StandardError))
        variance = np.diag(self._covariance) if se == "robust" else self._average.variance[0]
        return tidy_table(self._names, self._estimate, variance, level)

    def coefficients(self, *, level: float = 0.95) -> pl.DataFrame:
        """The columns of `tidy()` at each `time`, and the `reason` where they are null."""
        return self._fits.coefficients(level=level)

    def smoothed(self, *, bandwidth: int | None = None, level: float = 0.95) -> pl.DataFrame:
        """The average of `tidy()` around each fitted `time`, with errors of the `"model"` kind.

        It reaches `bandwidth` steps to each side, by default a twentieth of the period.
        """
        daily, reach = self._daily, bandwidth_for(self._days, bandwidth)
        local = self._averager.local(self._average, daily.tiler.steps, reach)
        estimate, variance = (daily.on_grid(a).ravel() for a in (local.estimate, local.variance))
        fitted = np.repeat(daily.on_grid(self._days.fitted), len(self._names))
        return daily.labels().hstack(estimates(estimate, variance, level)).filter(fitted)

    @property
    def plot(self) -> LogisticPlots:
        return LogisticPlots(self, self._days, lambda: self._residuals)

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {**super()._totals(), "loglik": self.loglik}

    def _summary(self) -> Summary:
        return Summary(
            "Logistic model, one fit a day" + ", with Firth's penalty" * self._firth,
            self._days.facts() | {"Log-likelihood": f"{self.loglik:.2f}"},
            {"Precision-weighted average log odds ratios, with robust errors": self.tidy()},
            of_days(self._days) + of_average(self._days, self._average),
        )

    def _charts(self) -> dict[str, Chart]:
        return {
            "Effects over time": self.plot.coefficients(),
            "Residual diagnostics": self.plot.diagnostics(self._report_t0),
        }
