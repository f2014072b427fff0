"""A fitted per-day logistic model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import get_args

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.design.daily import DailyDesign
from polars_recur.docstrings import documented
from polars_recur.models.daily import cautions
from polars_recur.models.daily.checks import Checks
from polars_recur.models.daily.description import describe_logistic
from polars_recur.models.daily.errors import ErrorKind
from polars_recur.models.daily.predict import bandwidth_for
from polars_recur.models.daily.result import DailyFit
from polars_recur.models.fit import Figures
from polars_recur.models.logistic.cautions import of_average
from polars_recur.models.logistic.days import CANCELLED, LogisticDays, StandardError
from polars_recur.models.logistic.plots import LogisticPlots
from polars_recur.models.ratios import OddsRatioFit
from polars_recur.models.saving import any_level, kept
from polars_recur.models.tidy import estimates
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.daily.smoothing import Smoother
from polars_recur.solvers.logistic import averaging, errors

_LOCAL = (None, *get_args(StandardError))


class LogisticFit(DailyFit, OddsRatioFit, saved_as="logistic"):
    """A fitted per-day logistic model.

    `tidy`, `vcov`, `wald` and `contrast` are about the averages of the daily coefficients.
    `loglik` is the unpenalised log-likelihood of the fitted days.

    Examples
    --------
    >>> fit = pr.Panel(pr.simulate.trial()).logistic("y ~ treated")
    >>> fit.odds_ratios()["term"].to_list()
    ['Intercept', 'treated']
    """

    _errors = get_args(StandardError)

    def __init__(self, daily: DailyDesign, firth: bool) -> None:
        self._fits = fits = LogisticDays.of(daily, firth)
        super().__init__(Checks(fits.days, fits.limit.model, penalised=firth))
        self.converged, self.loglik = fits.converged, fits.limit.loglik
        self._firth, self._groups = firth, daily.study.coding.groups

    @cached_property
    def _averager(self) -> averaging.Averager:
        daily, days = self._daily, self._days
        return averaging.Averager(
            daily.tiles.sum, days.sums, daily.basis, self._fits.factored.residualised, days.fitted
        )

    @cached_property
    def _average(self) -> averaging.Average:
        average = self._averager.overall()
        self._raised.warn(of_average(self._days, average))
        return average

    @cached_property
    def _estimate(self) -> Floats:  # type: ignore[override]
        return np.asarray(self._average.estimate[0])

    @cached_property
    def _covariance(self) -> Floats:  # type: ignore[override]
        return self._by_unit(ErrorKind("robust", self.n_clusters))

    @cached_property
    def _jackknife(self) -> Floats:
        return self._by_unit(ErrorKind("jackknife", self.n_clusters))

    def _other_covariance(self, se: str) -> Floats:
        if se == "jackknife":
            return self._jackknife
        covariance, robust = self._average.covariance[0], np.diag(self._covariance)
        self._raised.add(cautions.of_kind(self._days, se, np.diag(covariance), robust))
        return np.asarray(covariance)

    def _by_unit(self, kind: ErrorKind) -> Floats:
        add_up, average, basis = self._daily.tiles.sum, self._average, self._daily.basis
        deletion = errors.deletion_for(add_up, average, basis) if kind.is_jackknife else None
        sums = add_up(partial(errors.average_sums, average=average, deletion=deletion))
        needs_a_unit = np.zeros(len(self._names), dtype=np.bool_)
        needs_a_unit[averaging.slope_columns(basis)] = sums.needs_a_unit
        self._raised.warn(cautions.of_jackknife(self._days, needs_a_unit))
        covariance = kind.variance(sums.squares.total())
        known = np.isfinite(self._estimate) & ~needs_a_unit
        known &= np.diag(covariance) > CANCELLED * average.variance[0]
        return np.where(np.outer(known, known), covariance, np.nan)

    @documented
    def tidy(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's log odds ratio, averaged over the steps by precision.

        The precisions are those at the average itself, so separated steps count and rare events
        bring no bias.

        Parameters
        ----------
        se
            `"robust"` holds under any dependence within a unit. So does `"jackknife"`, which gives
            t intervals and suits few units. `"model"` takes all rows as independent.

        Returns
        -------
        DataFrame
            `term, estimate, std_error, statistic, p_value, conf_low, conf_high`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).logistic("y ~ treated")
        >>> fit.tidy().shape
        (2, 7)
        """
        return super().tidy(se, level=level)

    @any_level()
    @kept(se=_LOCAL)
    @documented
    def coefficients(self, *, se: StandardError | None = None, level: float = 0.95) -> pl.DataFrame:
        """Each step's own log odds ratios.

        Parameters
        ----------
        se
            By default `"model"`, or `"robust"` if clusters hold several subjects.

        Returns
        -------
        DataFrame
            `time`, the columns of `tidy()`, and the `reason` where they are null.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).logistic("y ~ treated")
        >>> fit.coefficients().height
        8
        """
        return self._fits.coefficients(se=se, level=level)

    @any_level()
    @kept(se=_LOCAL)
    @documented
    def smoothed(
        self, *, bandwidth: int | None = None, se: StandardError | None = None, level: float = 0.95
    ) -> pl.DataFrame:
        """The average of `tidy()` around each fitted time.

        Parameters
        ----------
        bandwidth
            How many steps it reaches to each side; by default a twentieth of the period.
        se
            As in `coefficients`.

        Returns
        -------
        DataFrame
            `time` and the columns of `tidy()`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).logistic("y ~ treated")
        >>> fit.smoothed(bandwidth=1).height
        8
        """
        daily, kind = self._daily, self._fits.local_kind(se)
        smoother = Smoother.around(daily.tiler.steps, bandwidth_for(len(daily.grid), bandwidth))
        local = self._averager.local(self._average, smoother)
        variance, add_up = local.variance, daily.tiles.sum
        if kind.se != "model":
            deletion = (
                errors.deletion_for(add_up, local, daily.basis) if kind.is_jackknife else None
            )
            squares = add_up(
                partial(errors.local_squares, local=local, smoother=smoother, deletion=deletion)
            ).total()
            variance = kind.variance(np.where(squares > CANCELLED * variance, squares, np.nan))
        estimate, variance = (daily.on_grid(each).ravel() for each in (local.estimate, variance))
        fitted = np.repeat(daily.on_grid(self._days.fitted), len(self._names))
        return daily.labels().hstack(estimates(estimate, variance, level, kind.df)).filter(fitted)

    def _notes(self) -> list[str]:
        is_default = self._fits.local_kind(None).se == "model"
        where = ", which smoothed curves have by default," if is_default else ""
        model, robust = self._average.variance[0], np.diag(self._covariance)
        return cautions.of_dependence(self._days, model, robust, where)

    @kept("notes_on_curves", se=_LOCAL)
    def _notes_on_curves(self, se: StandardError | None) -> list[str]:
        return self._notes() if self._fits.local_kind(se).se == "model" else []

    @property
    def plot(self) -> LogisticPlots:
        """Charts of the effects and of the residuals."""
        return LogisticPlots(self, self._residuals_of, self._notes_on_curves)

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {**super()._totals(), "loglik": self.loglik}

    def _describe(self) -> Description:
        return describe_logistic(self._days, self._errors, firth=self._firth)

    def _summary(self) -> Summary:
        return Summary(
            f"Logistic model, one fit for each {self._daily.time_unit}"
            + ", with Firth's penalty" * self._firth,
            self._days.facts() | {"Log-likelihood": f"{self.loglik:.2f}"},
            {"Precision-weighted mean log odds ratios, with robust standard errors": self.tidy()},
            self._raised,
            self._notes(),
        )

    def _figures(self) -> Figures:
        forest: Figures = {"forest": {}} if len(self._names) > 1 else {}
        return {**forest, "coefficients": {}, "diagnostics": {"t0": self._report_t0}}
