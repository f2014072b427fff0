"""A fitted interval-censored model, and its charts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.errors import RecurError, warn
from polars_recur.models.describe.subjects import Subjects, chosen_ids, spread_evenly
from polars_recur.models.fit import IterativeFit, of_terms
from polars_recur.models.interval.cautions import cautions, notes
from polars_recur.models.interval.risk_set import RiskSet
from polars_recur.models.ratios import EstimatePlots, ratios
from polars_recur.solvers.interval.likelihood import solve

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class IntervalFit(IterativeFit):
    """A fitted interval-censored pooled logistic model. Coefficients are log odds at one visit.

    `n_rows` counts the attended visits at risk. `loglik` leaves out any ridge penalty.
    `imputation` has a row for each imputed covariate: `column`, `method`, `n_imputed`, and the
    `residual_sd` of its measured values about the subjects' lines.

    >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
    >>> fit.n_subjects, fit.imputation.select("column", "method").rows()
    (300, [('x1', 'line')])
    """

    def __init__(self, risk_set: RiskSet, ridge: float, max_iterations: int) -> None:
        coding = risk_set.coding
        design = coding.matrix(risk_set.block.frame).T
        if not design.any():
            raise RecurError(f"every term of {coding.formula.text!r} is 0; add an intercept")
        solution = solve(design, risk_set.windows, coding.constant, ridge, max_iterations)
        self._risk_set, self._solution, self._ridge = risk_set, solution, ridge
        self._names, self._groups = coding.names, coding.groups
        self._estimate, self._covariance = solution.estimate, solution.covariance
        self.n_subjects, self.n_rows = risk_set.n_subjects, risk_set.n_attended
        self.n_clusters = self.n_subjects
        self.converged, self.loglik = solution.converged, solution.posterior.loglik
        self.imputation = risk_set.imputation
        self._cautions = cautions(risk_set, solution)
        for caution in self._cautions:
            warn(caution)

    def odds_ratios(self, *, level: float = 0.95) -> pl.DataFrame:
        """`term, odds_ratio, conf_low, conf_high, p_value`. The intercept's is the baseline odds.

        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1 + x2")
        >>> fit.odds_ratios()["term"].to_list()
        ['Intercept', 'x1', 'x2']
        """
        return ratios(self.tidy(level=level), "odds_ratio")

    def event_probabilities(self) -> pl.DataFrame:
        """The `probability` that an event happened at each visit where it can have, by id and time.

        It adds up to 1 for each subject with an event. The other subjects have no rows.

        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> by_subject = fit.event_probabilities().group_by("id").agg(pl.sum("probability"))
        >>> by_subject["probability"].round(9).unique().to_list()
        [1.0]
        """
        rows = self._risk_set.windows.rows
        probability = pl.Series("probability", self._solution.posterior.event[rows])
        return self._risk_set.block.frame[rows, self._keys].hstack([probability]).sort(self._keys)

    def imputed(self) -> pl.DataFrame:
        """The id, time and covariates, as fitted, of each visit that was missed or had a null.

        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> fit.imputed().columns
        ['id', 'time', 'x1']
        """
        return self._risk_set.block.filter(self._risk_set.filled).frame.sort(self._keys)

    def hazard(self) -> pl.DataFrame:
        """By `time`: the expected `at_risk` and `events`, their ratio `observed`, and `fitted`.

        A censored event is shared out over its window by `event_probabilities()`. `fitted` is the
        model's mean chance of the event among those at risk.

        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> fit.hazard().select("time", "at_risk").row(0)
        (1, 300.0)
        """
        block, posterior = self._risk_set.block, self._solution.posterior
        steps, index = np.unique(block.timeline.step, return_inverse=True)
        at_risk, events, fitted = (
            pl.Series(np.bincount(index, weight))
            for weight in (posterior.at_risk, posterior.event, posterior.at_risk * posterior.hazard)
        )
        table = {"time": block.clock.times(pl.Series(steps)), "at_risk": at_risk, "events": events}
        shares = {"observed": events / at_risk, "fitted": fitted / at_risk}
        return pl.DataFrame(table | shares).fill_nan(None)

    @property
    def plot(self) -> IntervalPlots:
        return IntervalPlots(self)

    @property
    def _keys(self) -> list[str]:
        return [self._risk_set.block.ids.name, self._risk_set.block.clock.name]

    def _effects(self, level: float = 0.95) -> pl.DataFrame:
        """The odds ratios, without the intercept or the levels that stand in for it."""
        constant = [self._names[column] for column in self._risk_set.coding.constant]
        return self.odds_ratios(level=level).filter(~pl.col("term").is_in(constant))

    def _summary(self) -> Summary:
        solution = self._solution
        steps = f"{solution.em_steps} EM and {solution.newton_steps} Newton steps"
        facts = self._risk_set.facts() | ({"Ridge": f"{self._ridge:g}"} if self._ridge else {})
        facts["Log-likelihood"] = f"{self.loglik:,.3f}"
        facts["Converged"] = f"{'yes' if self.converged else 'NO'}, after {steps}"
        tables = {"Log odds of the event at a visit, with Louis' errors": self.tidy()}
        if len(self.imputation):
            tables["Imputed covariates"] = self.imputation
        title = "Interval-censored pooled logistic model"
        return Summary(title, facts, tables, self._cautions, notes(self._risk_set, self._ridge))

    def _full_summary(self) -> Summary:
        summary, effects = self._summary(), self._effects()
        more = {"Odds ratios": effects} if len(effects) else {}
        return replace(summary, tables={**summary.tables, **more, "By time": self.hazard()})

    def _charts(self) -> dict[str, Chart]:
        charts = {"Fit over time": self.plot.hazard()}
        if self._effects()["odds_ratio"].is_not_null().any():
            charts = {"Effects": self.plot.odds_ratios()} | charts
        if self._risk_set.windows.sizes.max() > 1:
            charts["When the censored events happened"] = self.plot.event_probabilities()
        return charts


class IntervalPlots(EstimatePlots):
    """Altair charts of an interval-censored fit.

    >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
    >>> fit.plot.hazard().title
    'Chance of the event among those still at risk'
    """

    _fit: IntervalFit

    def __init__(self, fit: IntervalFit) -> None:
        super().__init__(fit, "Log odds ratio")

    def odds_ratios(
        self, terms: str | Sequence[str] | None = None, *, level: float = 0.95
    ) -> Chart:
        """Each term's odds ratio and interval, on a logarithmic axis."""
        from polars_recur.charts.ratios import ratio_intervals

        table = of_terms(self._fit._effects(level), terms, self._fit._groups)
        title, axis = f"Odds ratios with {100 * level:g}% intervals", "Odds ratio of the event at a visit"
        return ratio_intervals(table.rename({"odds_ratio": "ratio"}), title, axis)

    def hazard(self) -> Chart:
        """The observed and the fitted chance of the event at each time."""
        from polars_recur.charts.interval import hazard

        return hazard(self._fit.hazard(), time=self._fit._keys[1])

    def event_probabilities(self, *, subjects: Subjects = 30) -> Chart:
        """Where in its window each interval-censored event lies.

        `subjects` is a list of ids, or how many to draw, spread evenly from the earliest window
        to the latest; None takes all.
        """
        from polars_recur.charts.interval import windows

        id, time = self._fit._keys
        table = self._fit.event_probabilities()
        table.columns = ["subject", "time", "probability"]
        spans = table.group_by("subject").agg(first=pl.min("time"), last=pl.max("time"))
        censored = spans.filter(pl.col("first") < pl.col("last")).sort("first", "last", "subject")
        if censored.is_empty():
            raise RecurError("every event's visit is known, so there is no window to draw")
        ids = censored["subject"].alias(id)
        shown = chosen_ids(ids, subjects, draw=spread_evenly, lacking="there is no window")
        return windows(table, shown, n_censored=len(ids), time=time)
