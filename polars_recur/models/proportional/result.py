"""A fitted proportional rates model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.design.study import Study
from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_choice, warn
from polars_recur.formula.terms import Formula, Term
from polars_recur.io.inputs import Table
from polars_recur.models.daily.checks import first_t0
from polars_recur.models.daily.subjects import drawn
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.elimination import Elimination, backward
from polars_recur.models.fit import Figures
from polars_recur.models.presentation import time_unit
from polars_recur.models.proportional import (
    cautions,
    predict,
    processes,
    residuals,
    standardize,
    trend,
)
from polars_recur.models.proportional.baseline import Baseline
from polars_recur.models.proportional.description import describe
from polars_recur.models.proportional.design import RateDesign
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.proportional.plots import ProportionalPlots
from polars_recur.models.proportional.predict import Spread
from polars_recur.models.ratios import RateRatioFit
from polars_recur.models.saving import any_level, kept, needs_rows
from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.inference import Wald, wald
from polars_recur.solvers.variance import ByUnit, jackknife


class ProportionalFit(RateRatioFit, saved_as="proportional"):
    """Log rate ratios, with standard errors that are `"robust"`, `"model"` or `"jackknife"`.

    `loglik` is the log partial likelihood. An infinite coefficient is ±inf, with no error.

    Examples
    --------
    >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
    >>> fit.rate_ratios()["term"].to_list()
    ['treated']
    """

    _errors = ("robust", "model", "jackknife")
    _saved = {"total_time": "_total_time"}

    def __init__(self, study: Study, doubts: Sequence[str] = ()) -> None:
        self._model = model = Estimated.of(RateDesign.of(study))
        self._count(study)
        self._time = self._total_time = TimeScale.of_axis(model.design.axis)
        if model.design.selection.clock == "gap":
            unit = time_unit(model.design.axis)
            self._time = TimeScale.of_numbers(
                "Time since the last event" + f" ({unit}s)" * bool(unit)
            )
        found, self._doubts = model.found, doubts
        self._names = model.design.names
        self._groups = dict(list(study.coding.groups.items())[1:])
        self._estimate = np.where(found.infinite, np.copysign(np.inf, found.infinite), found.beta)
        self._covariance = model.reported("robust", model.robust)
        self.converged, self.loglik = found.converged, found.loglik
        self.n_events = int(model.design.partial.n_events.sum())
        self._warned = [*doubts, *cautions.of_estimate(model)]
        for caution in self._warned:
            warn(caution)

    def baseline(self) -> pl.DataFrame:
        """The mean count of a subject at risk throughout, with covariates 0 or at the reference.

        Returns
        -------
        DataFrame
            The strata, and `time, n_events, mean_count` at each time with an event.

        References
        ----------
        Breslow (1974).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.baseline()["time"].to_list()
        [0, 1, 2, 3]
        """
        return predict.baseline(self._baseline)

    @documented
    def mean_count(self, frame: Table, *, at: Any = None, level: float = 0.95) -> pl.DataFrame:
        """The predicted mean count over time, with robust confidence intervals.

        Parameters
        ----------
        frame
            A table with the covariates and strata. Incomplete rows are left out.
        at
            The times. By default up to 50, spread over the events.

        Returns
        -------
        DataFrame
            The covariates and strata, and `time, mean_count, std_error, conf_low, conf_high`. They
            are null after follow-up has ended.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.mean_count(pl.DataFrame({"treated": [0, 1]}), at=3).shape
        (2, 6)
        """
        return predict.mean_count(self._baseline, self._spread, frame, at, level)

    def predict(self, frame: Table, *, at: Any = None) -> pl.Series:
        """The expected number of events for new rows.

        Parameters
        ----------
        frame
            A table with the covariates and strata.
        at
            The time up to which to count. Without it, events are those in the row's own interval or
            step, or if it has no times, in the whole of follow-up.

        Returns
        -------
        Series
            Null after follow-up has ended, or where a covariate is null.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.predict(pl.DataFrame({"treated": [1, None]}), at=3).is_null().to_list()
        [False, True]
        """
        return predict.predict(self._baseline, frame, at)

    @needs_rows
    def standardize(
        self,
        col: str,
        values: Sequence[Any] | None = None,
        *,
        at: Any = None,
        se: ByUnit = "robust",
        level: float = 0.95,
    ) -> pl.DataFrame:
        """The mean number of events had everyone had each value of `col`, and their contrasts.

        The mean is over all subjects or, if other covariates change, those at risk at each time.
        It is for a subject at risk throughout, or with `terminal` until death.

        Parameters
        ----------
        col
            A covariate of the formula. The others stay as they were observed.
        values
            The values to set, with the reference first. By default the levels, or the two values.
        at
            A time, or up to 100. By default the end of follow-up; after it the means are null.
        se
            `"robust"` or `"jackknife"`. Both go by unit, and allow for the sampling of covariates.
        level
            Of the confidence intervals.

        Returns
        -------
        polars.DataFrame
            The columns of `tidy()`, `time`, and `measure`: each `mean`, and then each `difference`
            from the first and `ratio` to it.

        References
        ----------
        Chen and Tsiatis (2001); Sjölander (2016).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.standardize("treated")["term"].to_list()
        ['treated = 0', 'treated = 1', '1 - 0', '1 / 0']
        """
        check_choice("se", se, get_args(ByUnit))
        return standardize.standardize(self._model, col, values, at, se, level)

    @needs_rows
    def residuals(self) -> pl.DataFrame:
        """The martingale residuals.

        Returns
        -------
        DataFrame
            The keys of every row of the table, in its order. `fitted` is the row's expected events
            and `residual` its outcome less that; both are null on a row that was not fitted.
            `martingale` is the subject's running sum of residuals, `variance` its variance under
            the model, and `standardized` the sum in standard deviations. With `terminal`, a last
            row also has what is expected after death.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> abs(fit.residuals()["residual"].sum()) < 1e-9
        True
        """
        return residuals.by_row(self._model)

    @needs_rows
    def score_residuals(self, *, dfbeta: bool = False) -> pl.DataFrame:
        """Each row's unweighted score. Add them up by subject for a subject's influence.

        Parameters
        ----------
        dfbeta
            Whether to give instead about how far the estimate would fall without the row.

        Returns
        -------
        DataFrame
            The keys of every row, in order, and a column for each term.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.score_residuals().columns
        ['id', 'time', 'treated']
        """
        return residuals.scores_by_row(self._model, dfbeta)

    def _both_t0(self) -> list[int]:
        return [10, first_t0(len(processes.event_times(self._model)))]

    @kept(t0=_both_t0)
    @documented
    def diagnostics(self, t0: int = 10) -> pl.DataFrame:
        """Two curves that stay level if the model has each subject's rate right, given the past.

        If they do not, only the robust standard errors hold.

        Returns
        -------
        DataFrame
            The `time` of each event, or a spread of them; `residual_sd`, the SD of the standardised
            residual processes, which stays near 1; and the `covariance` of the raw ones with their
            values at the `t0`th such time, which stays flat.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.diagnostics(t0=2).columns
        ['time', 'residual_sd', 'covariance']
        """
        return processes.diagnostics(self._model, t0)

    @kept(transform=get_args(trend.Transform), se=["robust", "model"])
    def test_proportional(
        self, transform: trend.Transform = "km", *, se: Literal["robust", "model"] = "robust"
    ) -> pl.DataFrame:
        """Test whether each log rate ratio drifts with time.

        Parameters
        ----------
        transform
            Of time: one less the Kaplan–Meier curve, the rank among events, time itself or its
            logarithm.
        se
            `"model"` is R's `cox.zph`, which takes a subject's events as independent.

        Returns
        -------
        DataFrame
            `term, statistic, df, p_value`, for each term and then `GLOBAL` for all together.

        References
        ----------
        Grambsch and Therneau (1994).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.test_proportional()["term"].to_list()
        ['treated', 'GLOBAL']
        """
        return trend.test(self._model, self._groups, transform, se)

    @any_level()
    @kept()
    @documented
    def by_period(self, periods: int = 5, *, level: float = 0.95) -> pl.DataFrame:
        """The log rate ratios within periods, each one Newton step from the whole fit.

        Parameters
        ----------
        periods
            How many, of about equal events.

        Returns
        -------
        DataFrame
            The `first` and `last` event's time, and the columns of `tidy()` with robust standard
            errors.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.by_period(2).height
        2
        """
        return trend.by_period(self._model, periods, level)

    @needs_rows
    @documented
    def eliminate(
        self, *, alpha: float = 0.05, keep: str | Sequence[str] = ()
    ) -> Elimination[ProportionalFit]:
        """Drop the term with the largest p-value, and refit, until all are at most `alpha`.

        A categorical term is tested as a whole.

        Returns
        -------
        Elimination
            The final `fit`, its `formula`, and the `path` to it.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).proportional("y ~ treated")
        >>> fit.eliminate(keep="treated").formula
        'y ~ treated'
        """
        formula = self._model.design.study.coding.formula
        test, refit = ProportionalFit._test, ProportionalFit._refit
        return backward(self, formula, test=test, refit=refit, alpha=alpha, keep=keep)

    @property
    def plot(self) -> ProportionalPlots:
        """Charts of the ratios, the mean counts and the residuals."""
        return ProportionalPlots(self, self._residuals_of, self._total_time)

    @property
    def _baseline(self) -> Baseline:
        return Baseline.of(self._model) if self.has_rows else Baseline.of_stored(self._predictor())

    @kept("predictor")
    def _predictor(self) -> dict[str, Any]:
        return self._baseline.stored()

    def _spread(self, windows: Ints) -> Spread:
        if self.has_rows:
            return predict.spread(self._model, windows)
        return predict.recalled(self._spreads(), windows)

    @kept("variance_of_baseline")
    def _spreads(self) -> dict[str, Any]:
        return predict.spreads(self._model)

    @needs_rows
    def _residuals_of(self, subjects: Subjects, standardized: bool) -> pl.DataFrame:
        chosen = drawn(self._model.design.study, subjects)
        return processes.of_subjects(self._model, chosen, standardized)

    def _check_savable(self) -> None:
        design = self._model.design
        if set(design.study.keys.id) <= set(design.selection.strata):
            raise RecurError(
                "the strata are the subjects, whose ids a saved fit never holds; keep the fit with "
                "`pickle`, or its results with `pr.table`"
            )

    def _test(self, term: Term) -> Wald:
        return wald(self._estimate, self._covariance, np.array(self._combinations(term.name)))

    def _refit(self, formula: Formula) -> ProportionalFit:
        return ProportionalFit(self._model.design.study.with_formula(formula), self._doubts)

    def _other_covariance(self, se: str) -> Floats:
        return self._model.reported(se, self._model.inverse if se == "model" else self._jackknife)

    @cached_property
    def _jackknife(self) -> Floats:
        model = self._model
        if not self._names:
            return model.robust
        squares = model.design.partial.blocks.sum(model.shares(model.risk_sets()).deleted)
        return jackknife(squares.total()[1:, 1:], self.n_clusters)

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {"n_events": self.n_events, "loglik": self.loglik, "converged": self.converged}

    def _describe(self) -> Description:
        return describe(self._model.design, self._errors, self.n_events)

    def _summary(self) -> Summary:
        design = self._model.design
        selection, cluster = design.selection, design.study.keys.cluster
        facts = {**design.study.facts(), "Events": f"{self.n_events:,}"}
        if selection.strata:
            columns = ", ".join(f"`{name}`" for name in selection.strata)
            facts["Strata"] = f"{len(design.slots.strata):,}, by {columns}"
        if selection.clock == "gap":
            facts["Clock"] = "time since the last event, or since entry"
        facts["Ties"] = "Breslow, for counts" if design.has_counts else selection.ties.title()
        facts["Standard errors"] = "robust, by " + (
            "subject" if cluster is None else f"`{cluster}`"
        )
        title, notes = "Proportional rates", cautions.of_model_errors(self._model)
        if selection.terminal is not None:
            title, facts["Terminal event"] = "Proportional means (Ghosh–Lin)", selection.terminal
            notes.append(
                "The ratios are of mean counts, which earlier death also lowers. Censoring is "
                "taken as independent of the covariates."
            )
        tables = {"Coefficients": self.tidy(), "Rate ratios": self.rate_ratios()}
        if wide := [term for term, names in self._groups.items() if len(names) > 1]:
            tests = pl.concat(self.wald(term) for term in wide)
            tables["Joint Wald tests"] = tests.insert_column(0, pl.Series("term", wide))
        doubts = [
            *self._warned,
            *cautions.of_robust_errors(self._model),
            *cautions.of_ties(self._model),
        ]
        return Summary(title, facts, tables if self._names else {}, doubts, notes)

    @property
    def _has_trend(self) -> bool:
        return bool(self._names) and bool(np.isfinite(self._estimate).all())

    def _full_summary(self) -> Summary:
        summary = self._summary()
        more = {"Tests of proportionality": self.test_proportional()} if self._has_trend else {}
        return replace(summary, tables={**summary.tables, **more})

    def _figures(self) -> Figures:
        figures: Figures = {"forest": {}} if self._names else {}
        figures |= {"baseline": {}} | ({"proportional": {}} if self._has_trend else {})
        if self._model.design.selection.terminal is None:
            figures |= {"diagnostics": {"t0": self._both_t0()[1]}, "residuals": {}}
        return figures
