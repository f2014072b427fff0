"""A fitted interval-censored model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.errors import warn
from polars_recur.models.errors_by_unit import LikelihoodFit
from polars_recur.models.fit import Figures
from polars_recur.models.interval.cautions import notes, of_noise, of_solution, of_times
from polars_recur.models.interval.description import describe
from polars_recur.models.interval.plots import IntervalPlots
from polars_recur.models.interval.pooled import AtRisk, PooledVisits
from polars_recur.models.interval.solving import solve
from polars_recur.models.ratios import OddsRatioFit
from polars_recur.models.saving import kept, needs_rows
from polars_recur.solvers.arrays import Floats


class IntervalFit(LikelihoodFit, OddsRatioFit, saved_as="interval_logistic"):
    """A fitted interval-censored pooled logistic model. Coefficients are log odds at one visit.

    `n_rows` counts the attended visits at risk. `loglik` leaves out any ridge penalty.
    `imputation` has a row for each imputed covariate: `column`, `method`, `n_imputed`, and the
    `residual_sd` of its measured values about the subjects' lines. `se` is `"model"`, `"robust"` or
    `"jackknife"`; with clusters the default is robust.

    Examples
    --------
    >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
    >>> fit.n_subjects, fit.imputation.select("column", "method").rows()
    (300, [('x1', 'line')])
    """

    _saved = {"imputation": "imputation"}

    def __init__(self, pooled: PooledVisits, ridge: float, max_iterations: int) -> None:
        coding, followed = pooled.coding, pooled.followed
        solution, posterior = solve(pooled, ridge, max_iterations)
        self._pooled, self._solution, self._ridge = pooled, solution, ridge
        self._names, self._groups, self._posterior = coding.names, coding.groups, posterior
        self._estimate = solution.estimate
        self.n_subjects, self.n_rows = pooled.counts.n_subjects, followed.n_attended
        self.n_clusters, self._cluster = pooled.counts.units.total(), pooled.keys.cluster
        self._table_cautions, self._time = pooled.pieces.cautions, TimeScale.of(pooled.clock)
        by_step = pl.concat(pooled.pieces.each(posterior.by_step))
        self._by_step = by_step.group_by("step").sum().sort("step")
        self._choose_errors()
        self.converged, self.loglik = solution.converged, solution.loglik
        self.imputation = pooled.imputation
        self._cautions = [
            *of_solution(pooled, solution),
            *of_times(pooled, self._by_step),
            *of_noise(pooled, posterior, solution.estimate, self.vcov("model"), self.vcov()),
        ]
        for caution in self._cautions:
            warn(caution)

    def _covariance_of(self, se: str) -> Floats:
        return self._solution.covariance(se, self.n_clusters)

    def _totals(self) -> dict[str, float | bool | None]:
        return {"n_events": self._pooled.followed.n_events, **super()._totals()}

    @needs_rows
    def event_probabilities(self) -> pl.DataFrame:
        """The probability that an event happened at each visit where it can have.

        Returns
        -------
        DataFrame
            The id, the time and `probability`, which adds up to 1 for each subject with an event.
            The other subjects have no rows.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> by_subject = fit.event_probabilities().group_by("id").agg(pl.sum("probability"))
        >>> by_subject["probability"].round(9).unique().to_list()
        [1.0]
        """
        return pl.concat(self._pooled.pieces.each(self._posterior.of_events)).sort(self._keys)

    @needs_rows
    def imputed(self) -> pl.DataFrame:
        """The covariates, as fitted, of each visit that was missed or had a null.

        Returns
        -------
        DataFrame
            The id, the time and the covariates.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> fit.imputed().columns
        ['id', 'time', 'x1']
        """
        columns = dict.fromkeys([*self._keys, *self._pooled.coding.formula.covariates])
        return pl.concat(self._pooled.pieces.each(partial(_filled, list(columns)))).sort(self._keys)

    @kept()
    def hazard(self) -> pl.DataFrame:
        """The observed and the fitted probability of the event, among those at risk.

        A censored event is shared out over its window by `event_probabilities()`.

        Returns
        -------
        DataFrame
            `time`, the expected `at_risk` and `events`, their ratio `observed`, and `fitted`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.screening(seed=1)).interval_logistic("event ~ x1")
        >>> fit.hazard().select("time", "at_risk").row(0)
        (1, 300.0)
        """
        return self._by_step.select(
            self._pooled.clock.times(self._by_step["step"]).alias("time"),
            "at_risk",
            "events",
            observed=pl.col("events") / pl.col("at_risk"),
            fitted=pl.col("fitted") / pl.col("at_risk"),
        ).fill_nan(None)

    @property
    def plot(self) -> IntervalPlots:
        """Charts of the ratios, the fit and the censored events."""
        return IntervalPlots(self)

    @property
    def _keys(self) -> list[str]:
        return [*self._pooled.keys.id, self._pooled.keys.time]

    def _effects(self) -> pl.DataFrame:
        return self.odds_ratios().filter(
            ~pl.int_range(pl.len()).is_in(self._pooled.coding.constant)
        )

    def _describe(self) -> Description:
        return describe(self._pooled, self._errors, self.n_clusters, self._ridge)

    def _summary(self) -> Summary:
        solution = self._solution
        tries = f"{solution.em_iterations} EM and {solution.newton_iterations} Newton iterations"
        facts = self._pooled.facts(self._cluster_facts()) | (
            {"Ridge": f"{self._ridge:g}"} if self._ridge else {}
        )
        facts["Log-likelihood"] = f"{self.loglik:,.3f}"
        facts["Converged"] = f"{'yes' if self.converged else 'NO'}, after {tries}"
        growth = "" if self._pooled.growth is None else ", allowing for the growth model"
        facts["Standard errors"] = self._errors_fact("from Louis' information") + growth
        tables = {"Log odds of the event at a visit": self.tidy()}
        if len(self.imputation):
            tables["Imputed covariates"] = self.imputation
        title = "Interval-censored pooled logistic model"
        return Summary(
            title, facts, tables, self._cautions, notes(self._pooled, self._by_step, self._ridge)
        )

    def _full_summary(self) -> Summary:
        summary, effects = self._summary(), self._effects()
        more = {"Odds ratios": effects} if len(effects) else {}
        return replace(summary, tables={**summary.tables, **more, "By time": self.hazard()})

    def _figures(self) -> Figures:
        figures: Figures = {"forest": {}} if len(self._effects()) else {}
        figures["hazard"] = {}
        if self._pooled.counts.n_exact < self._pooled.followed.n_events:
            figures["event_probabilities"] = {}
        return figures


def _filled(columns: list[str], piece: AtRisk) -> pl.DataFrame:
    rows = np.logical_or.reduce([~piece.attended, *piece.unknown.values()])
    return piece.block.frame[columns].filter(rows)
