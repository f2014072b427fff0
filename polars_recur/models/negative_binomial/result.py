"""A fitted negative binomial model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, get_args

import numpy as np
import polars as pl
from scipy.special import chdtrc

from polars_recur import values
from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.clock.axis import Axis
from polars_recur.design.new_rows import NewRows
from polars_recur.docstrings import documented
from polars_recur.errors import DataError, RecurError, check_choice, check_number, warn
from polars_recur.io.inputs import Table
from polars_recur.models.errors_by_unit import LikelihoodFit
from polars_recur.models.fit import Figures, kinds
from polars_recur.models.marginal.settings import Settings
from polars_recur.models.negative_binomial import rates
from polars_recur.models.negative_binomial.cautions import cautions, small_study
from polars_recur.models.negative_binomial.description import describe
from polars_recur.models.negative_binomial.model import FrailtyModel
from polars_recur.models.negative_binomial.plots import NegativeBinomialPlots
from polars_recur.models.negative_binomial.standardize import marginal_rates
from polars_recur.models.ratios import RateRatioFit
from polars_recur.models.saving import any_level, kept, needs_rows
from polars_recur.models.tidy import chi_squared_table
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.inference import Wald
from polars_recur.solvers.variance import ByUnit


class NegativeBinomialFit(LikelihoodFit, RateRatioFit, saved_as="negative_binomial"):
    """A negative binomial fit. Coefficients are log rate ratios.

    The intercept is the log rate for one unit of time: a day if times are dates, or a month if a
    panel's steps are months. `dispersion` is the variance of the frailty, or 1/θ, so that a count
    with mean μ has the variance μ + dispersion × μ². `se` is `"model"`, `"robust"` or
    `"jackknife"`.

    Examples
    --------
    >>> pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated").dispersion >= 0
    True
    """

    _saved = {"dispersion": "dispersion"}

    def __init__(self, model: FrailtyModel, notes: Sequence[str]) -> None:
        study, solution = model.study, model.solution
        self._model, self._notes = model, notes
        self._count(study)
        self._time = TimeScale.of_axis(model.extent.axis)
        self._names, self._groups = study.coding.names, study.coding.groups
        self._estimate = model.estimate
        self._choose_errors(None if study.selection.weights is None else "robust")
        self.converged, self.loglik = solution.converged, solution.loglik
        self.dispersion, self.n_events = solution.dispersion, model.extent.events
        self._cautions = cautions(model)
        for caution in self._cautions:
            warn(caution)

    @documented
    def rates(
        self,
        by: str | None = None,
        *,
        units_per_year: float | None = None,
        se: str | None = None,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The mean rate if every subject were in each arm. The other covariates stay as they are.

        Time is in years if it is dates or `units_per_year` is given, and otherwise in its own
        units.

        Parameters
        ----------
        by
            The covariate that holds the arms.

        Returns
        -------
        DataFrame
            `by`; the arm's own `subjects, events, person_time`; and `rate, std_error, conf_low,
            conf_high`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> fit.rates("treated", units_per_year=12)["treated"].to_list()
        [0, 1]
        """
        se = self._errors[0] if se is None else se
        check_choice("se", se, self._errors)
        table, unit = self._rates(by, se=se, level=level), self._unit(units_per_year)
        return table.with_columns(
            pl.col("person_time") * unit,
            pl.col("rate", "std_error", "conf_low", "conf_high") / unit,
        )

    def _arms(self) -> list[str | None]:
        return [None, *rates.arm_columns(self._model)]

    @any_level(on_log=True)
    @kept("rates", by=_arms, se=kinds)
    def _rates(self, by: str | None, *, se: str, level: float = 0.95) -> pl.DataFrame:
        """On the table's own scale of time."""
        return rates.rates(self._model, by, se, level, self._df(se))

    @needs_rows
    def standardize(
        self,
        col: str,
        values: Sequence[Any] | None = None,
        *,
        units_per_year: float | None = None,
        se: ByUnit = "robust",
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The subjects' mean rate had each had each value of `col`, and their contrasts.

        Rates are per year if times are dates, and otherwise per unit of time.

        Parameters
        ----------
        col
            A covariate of the formula. The others stay as they were observed.
        values
            The values to set, with the reference first. By default the levels, or the two values.
        units_per_year
            How many units of time make a year, for rates per year.
        se
            `"robust"` or `"jackknife"`. Both go by unit, and allow for the sampling of covariates.
        level
            Of the confidence intervals.

        Returns
        -------
        polars.DataFrame
            The columns of `tidy()`, and `measure`: each `mean`, and then each `difference` from
            the first and `ratio` to it.

        References
        ----------
        Sjölander (2016).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> fit.standardize("treated")["term"].to_list()
        ['treated = 0', 'treated = 1', '1 - 0', '1 / 0']
        """
        check_choice("se", se, get_args(ByUnit))
        settings = Settings.of(self._model.study, col, values)
        means = marginal_rates(self._model, settings, se, self._unit(units_per_year))
        return means.table(settings, level, self._df(se), positive=True)

    def _unit(self, units_per_year: float | None) -> float:
        axis: Axis = self._predictor()["axis"]
        return 1.0 if axis.unit == "unit" and units_per_year is None else axis.years(units_per_year)

    def predict(self, frame: Table, *, duration: float | timedelta | str = 1) -> pl.Series:
        """The expected number of events of new subjects.

        Parameters
        ----------
        frame
            A table with the covariates.
        duration
            The time at risk in the intercept's units (or a timedelta, if those are days), or a
            column of such times. The default gives the rate.

        Returns
        -------
        Series
            Null where a covariate or the duration is.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> fit.predict(pl.DataFrame({"treated": [1, None]}), duration=4).is_null().to_list()
        [False, True]
        """
        own = self._predictor()
        new = NewRows.of(
            frame, own["formula"], also=[duration] if isinstance(duration, str) else []
        )
        x = own["formula"].matrix(new.frame)
        with np.errstate(over="ignore"):
            rate = np.exp(x @ own["coefficients"])
        # Along a direction of separation the limit is 0, or else is not identified.
        parts = x[:, :, None] * own["separated"]
        is_limit = (np.abs(parts.sum(1)) > 1e-6 * np.abs(parts).sum(1)).any(1)
        rate = np.where(is_limit, np.where(rate < 1e-6 * own["crude_rate"], 0.0, np.nan), rate)
        return new.spread(rate * _durations(new.frame, duration, own["axis"].unit))

    @kept("predictor")
    def _predictor(self) -> dict[str, Any]:
        model, to_terms = self._model, self._model.design.to_terms
        is_infinite = model.solution.is_infinite(to_terms)[:, None]
        return {
            "formula": model.study.coding,
            "coefficients": to_terms @ model.solution.point,
            "separated": to_terms @ model.solution.separated * is_infinite,
            "crude_rate": self.n_events / model.extent.time,
            "axis": model.extent.axis,
        }

    @kept()
    def distribution(self) -> pl.DataFrame:
        """How many subjects have each number of events, and how many the fit expects.

        Returns
        -------
        DataFrame
            The subjects with from `least` to `most` events: the number `observed`, and `fitted`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> fit.distribution()["observed"].sum() == fit.n_subjects
        True
        """
        return rates.distribution(self._model)

    @kept()
    def test_dispersion(self) -> pl.DataFrame:
        """The likelihood ratio test that the dispersion is 0.

        As 0 is a bound, the p-value is half that of χ². It errs on the safe side.

        Returns
        -------
        DataFrame
            One row of `statistic, df, p_value`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> fit.test_dispersion().columns
        ['statistic', 'df', 'p_value']
        """
        if self._errors[0] != "model":
            raise RecurError(
                "the test of dispersion needs independent subjects of equal weight; fit without "
                + option("cluster")
                + " and "
                + option("weights")
            )
        gain = max(self.loglik - self._model.solution.poisson_loglik, 0.0)
        statistic = 2 * gain if self.converged else np.nan
        p_value = 1.0 if statistic == 0 else float(chdtrc(1, statistic)) / 2
        return chi_squared_table(Wald(statistic, 1, p_value))

    @property
    def plot(self) -> NegativeBinomialPlots:
        """Charts of the ratios, the rates and the fit."""
        return NegativeBinomialPlots(self)

    def _covariance_of(self, se: str) -> Floats:
        known = ~np.isnan(self._estimate)
        matrix = self._model.covariance(se, self._model.design.to_terms)
        return np.where(np.outer(known, known), matrix, np.nan)

    def _totals(self) -> dict[str, float | bool | None]:
        totals = {"n_events": self.n_events, "person_time": self._model.extent.time}
        return {**totals, "dispersion": self.dispersion, **super()._totals()}

    def _describe(self) -> Description:
        return describe(self._model, self._errors)

    def _summary(self) -> Summary:
        model = self._model
        unit = model.extent.axis.unit
        in_units = f"units of `{model.extent.axis.name}`" if unit == "unit" else f"{unit}s"
        facts = model.study.facts() | {
            "Events": f"{self.n_events:,}",
            "Time at risk": f"{model.extent.time:,.10g} {in_units}",
            "Dispersion": f"{self.dispersion:.4g}",
            "Log-likelihood": f"{self.loglik:,.3f}",
            "Standard errors": self._errors_fact("from the model"),
        }
        by, per = rates.first_arm_column(model), "unit of time" if unit == "unit" else "year"
        tables = {"Coefficients": self.tidy(), "Rate ratios": self.rate_ratios()}
        tables[f"Events per subject and {per}"] = self.rates(by)
        small = [] if self._cluster else small_study(self.n_subjects, self._errors[0])
        cautions = [*self._cautions, *small]
        return Summary("Negative binomial model", facts, tables, cautions, self._notes)

    def _full_summary(self) -> Summary:
        summary = self._summary()
        more = {"Subjects by their number of events": self.distribution()}
        return replace(summary, tables={**summary.tables, **more})

    def _figures(self) -> Figures:
        effects: Figures = {"forest": {}} if len(self._names) > 1 else {}
        return {**effects, "rates": {"by": rates.first_arm_column(self._model)}, "distribution": {}}


def _durations(frame: pl.DataFrame, duration: float | timedelta | str, unit: str) -> Floats:
    if not isinstance(duration, str | timedelta):
        check_number("duration", duration, least=0, most=1e300)
        return np.array([duration], dtype=np.float64)
    given = frame[duration] if isinstance(duration, str) else pl.Series("duration", [duration])
    if given.dtype == pl.Duration and unit == "day":
        given = given.dt.total_days(fractional=True)
    times = values.numeric(given).cast(pl.Float64).to_numpy()
    if (times < 0).any():
        raise DataError(
            f"time at risk cannot be negative, but `{given.name}` has {times.min():g}; correct it"
        )
    return times
