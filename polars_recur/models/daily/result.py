"""What the additive and logistic fits share: residuals, tests of fit and predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.docstrings import documented
from polars_recur.errors import check_whole
from polars_recur.io.inputs import Table
from polars_recur.models.daily import rows
from polars_recur.models.daily.cautions import Raised, errs_wide, of_days
from polars_recur.models.daily.checks import Checks, first_t0
from polars_recur.models.daily.errors import ByUnit, ErrorKind
from polars_recur.models.daily.predict import DayPredictor
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.fit import Fit
from polars_recur.models.saving import kept, needs_rows
from polars_recur.solvers.inference import two_sided_p


def _both_t0(fit: Any) -> list[int]:
    return [10, first_t0(fit.glance()["n_times"].item())]


class DailyFit(Fit):
    """A model fitted anew on each day."""

    def __init__(self, checks: Checks) -> None:
        days = checks.days
        days.refuse_if_none_fitted()
        self._count(days.daily.study)
        self._days, self._daily, self._checks = days, days.daily, checks
        self._names: Sequence[str] = days.names
        self._raised = Raised()
        self._raised.warn(of_days(days))

    @property
    @kept()
    def skipped(self) -> pl.DataFrame:
        """What could not be estimated: `time`, `reason`, `term`, `n_at_risk` and `n_events`.

        A day that is skipped whole has one row, which names its first aliased term. A day fitted
        without some terms, which are aliased or separated, has a row for each.
        """
        return self._days.skipped()

    @needs_rows
    def residuals(self) -> pl.DataFrame:
        """The martingale residuals.

        Returns
        -------
        DataFrame
            The keys of every row of the panel, in its order. `fitted` is the row's probability and
            `residual` its outcome less that; both are null on a row that was not fitted.
            `martingale` is the subject's running sum of residuals, `variance` its variance under
            the model, and `standardized` the sum in standard deviations.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.residuals().height
        400
        """
        return rows.by_row(self._days, self._checks.residuals)

    @kept(t0=_both_t0)
    @documented
    def diagnostics(self, t0: int = 10) -> pl.DataFrame:
        """Two curves that stay level if the model is right.

        Returns
        -------
        DataFrame
            `time`; `residual_sd`, the SD of the standardised residual processes, which stays near
            1; and the `covariance` of the raw ones with their values at `t0`, which stays flat.

        References
        ----------
        Borgan et al. (2007); Elgmati, Farewell and Henderson (2010).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.diagnostics(t0=2).shape
        (4, 3)
        """
        found = self._checks.diagnose(t0)
        steps = self._daily.tiler.steps[self._days.fitted]
        columns = {"residual_sd": found.residual_sd, "covariance": found.covariance}
        time = self._daily.study.clock.times(pl.Series(steps)).alias("time")
        return pl.DataFrame(columns, nan_to_null=True).insert_column(0, time)

    @kept(t0=_both_t0)
    @documented
    def test_fit(self, t0: int = 10) -> pl.DataFrame:
        """Tests of fit. A small p-value says that the model misses history.

        "cov" and "sdt" test for drift in the two curves of `diagnostics`, and need some 20 steps to
        find any. "score" tests whether a subject's past residuals predict the next, and is the most
        powerful.

        Returns
        -------
        DataFrame
            `test, statistic, p_value`. Each statistic is about standard normal if the model is
            right.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.test_fit(t0=2).filter(test="score")["p_value"].item() < 0.001
        True
        """
        tests = self._checks.diagnose(t0).tests
        statistic = np.array(list(tests.values()))
        columns = {"test": list(tests), "statistic": statistic, "p_value": two_sided_p(statistic)}
        return pl.DataFrame(columns, nan_to_null=True)

    @needs_rows
    @documented
    def residuals_by(self, by: str, *, se: ByUnit = "robust", level: float = 0.95) -> pl.DataFrame:
        """Cumulative observed and expected events in groups.

        Returns
        -------
        DataFrame
            `time, group, observed, expected`, and the columns of `tidy()` for their difference.

        Examples
        --------
        >>> pr.Panel(pr.simulate.trial()).additive("y ~ 1").residuals_by("treated").height
        8
        """
        kind = ErrorKind.of(se, self._daily.study)
        self._raised.add(errs_wide(kind, "`residuals_by`"))
        return rows.by_group(self._days, self._checks.model, by, kind, level)

    @kept()
    def by_history(self, col: str | None = None, *, lags: int = 4) -> pl.DataFrame:
        """The observed and the fitted probability after runs of events.

        Parameters
        ----------
        col
            The earlier events; by default the outcome.
        lags
            The longest run.

        Returns
        -------
        DataFrame
            `observed` and the mean `fitted`, after an event on each of the `previous` steps. The
            first row, with `previous` 0, is for all rows.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.by_history(lags=2)["previous"].to_list()
        [0, 1, 2]
        """
        check_whole("lags", lags, least=1)
        return rows.by_history(self._days, self._checks.residuals, col, lags)

    def predict(self, frame: Table, *, bandwidth: int | None = None) -> pl.Series:
        """The probability of an event for new rows, held between 0 and 1.

        Parameters
        ----------
        frame
            A table with the time and the covariates.
        bandwidth
            It is averaged over the fitted steps within so many; by default a twentieth of the
            period.

        Returns
        -------
        Series
            Null where there is no such step, or a covariate is null.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.predict(pl.DataFrame({"time": [1, 99], "treated": 1})).is_null().to_list()
        [False, True]
        """
        if self.has_rows:
            return DayPredictor.of(self._days, self._checks.model).predict(frame, bandwidth)
        return DayPredictor(**self._predictor()).predict(frame, bandwidth)

    @kept("predictor")
    def _predictor(self) -> dict[str, Any]:
        return DayPredictor.of(self._days, self._checks.model).stored()

    @needs_rows
    def _residuals_of(self, subjects: Subjects, standardized: bool) -> pl.DataFrame:
        return rows.of_subjects(self._days, self._checks.residuals, subjects, standardized)

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {**super()._totals(), **self._days.totals()}

    @property
    def _report_t0(self) -> int:
        return first_t0(int(self._days.fitted.sum()))

    def _full_summary(self) -> Summary:
        summary, skipped = self._summary(), self.skipped
        more = {f"Tests of fit, with t0 = {self._report_t0}": self.test_fit(self._report_t0)}
        if len(skipped):
            more[f"Skipped {self._daily.time_unit}s and terms"] = skipped
        return replace(summary, tables={**summary.tables, **more})
