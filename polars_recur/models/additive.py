"""The additive model of Borgan et al. (2007)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.daily import Daily
from polars_recur.design.formula import parse
from polars_recur.design.recipe import Recipe
from polars_recur.design.sample import Selection, Study
from polars_recur.errors import check_choice
from polars_recur.models.daily import DailyFit
from polars_recur.models.fit import estimates, of_terms, tidy_table
from polars_recur.solvers import additive as solver

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

Singular = Literal["skip", "drop"]
StandardError = Literal["robust", "conditional", "model"]


def additive(
    recipe: Recipe,
    formula: str,
    *,
    at_risk: str | None = None,
    weights: str | None = None,
    singular: Singular = "skip",
) -> AdditiveFit:
    """Fit the chance of an event by least squares on each day, and accumulate the coefficients.

    `at_risk` names a binary column of the rows to use, and `weights` a column of weights. On a
    day when a term is aliased, `singular="skip"` fits nothing and `"drop"` fits the other terms.
    A term in `dynamic(...)` is replaced by its residual on the fixed terms, so that it leaves
    their estimates unchanged.

    >>> panel = pr.Panel(pr.simulate.cohort(300, 100, seed=1), id="child", time="day")
    >>> fit = panel.rate("ill").additive("ill ~ poor + dynamic(ill_rate)")
    >>> fit.tidy()["term"].to_list()
    ['Intercept', 'poor', 'ill_rate']
    """
    check_choice("singular", singular, get_args(Singular))
    selection = Selection(parse(formula, allow=("dynamic",)), at_risk, weights)
    return AdditiveFit(Daily.of(Study.of(recipe, selection)), singular)


class AdditiveFit(DailyFit):
    """A fitted additive model.

    `se` chooses the standard error. `"robust"` holds under any dependence within subjects.
    `"conditional"` and `"model"` are equations (16) and (13) of the paper; for a fixed term beside
    dynamic ones they are too small.
    """

    def __init__(self, daily: Daily, singular: Singular) -> None:
        sums = daily.tiles.sum(solver.day_sums)
        self._solution = solver.solve(sums, daily.basis, drop_aliased=singular == "drop")
        super().__init__(daily, sums, self._solution.factored.aliased, self._solution.fitted)
        self._variance_sums = self._sum_variances(conditional=False)

    def _sum_variances(self, *, conditional: bool) -> solver.VarianceSums:
        add_up = partial(solver.variance_sums, solution=self._solution, conditional=conditional)
        return self._daily.tiles.sum(add_up)

    @cached_property
    def _conditional_sums(self) -> solver.VarianceSums:
        differs = bool(self._solution.dynamic)
        return self._sum_variances(conditional=True) if differs else self._variance_sums

    def _variances(self, se: StandardError) -> solver.Variances:
        check_choice("se", se, get_args(StandardError))
        sums = self._conditional_sums if se == "conditional" else self._variance_sums
        return solver.variances(sums, self._solution, model_based=se == "model")

    def tidy(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's cumulative coefficient at the last time."""
        total = np.cumsum(self._solution.increments, axis=0)[-1]
        return tidy_table(self._names, total, self._variances(se).cumulative[-1], level)

    def cumulative(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """The columns of `tidy()` at each `time`. The curves are flat over skipped days."""
        daily = self._daily
        latest = np.searchsorted(daily.tiler.steps, daily.grid, side="right")
        estimate, variance = (
            np.pad(by_day, [(1, 0), (0, 0)])[latest].ravel()
            for by_day in (self._solution.increments.cumsum(0), self._variances(se).cumulative)
        )
        return daily.labels().hstack(estimates(estimate, variance, level))

    def increments(self) -> pl.DataFrame:
        """Each day's own coefficients: `time`, `term`, `estimate`, and `fitted`.

        Where `fitted` is false the term could not be estimated, and adds 0 to its curve.
        """
        fitted = ~self._aliased & self._fitted[:, None]
        return self._daily.labels().with_columns(
            estimate=self._daily.on_grid(self._solution.increments).ravel(),
            fitted=self._daily.on_grid(fitted).ravel(),
        )

    def test_effects(self, se: StandardError = "robust") -> pl.DataFrame:
        """Test that a term has no effect on any day: `term`, `statistic` and `p_value`.

        Days count by their precision, so this is usually more powerful than the test in `tidy()`.
        """
        weighted_sum = (self._solution.precision * self._solution.increments).sum(0)
        table = tidy_table(self._names, weighted_sum, self._variances(se).test)
        return table.select("term", "statistic", "p_value")

    @property
    def plot(self) -> AdditivePlots:
        return AdditivePlots(self)

    def _summary(self) -> Summary:
        tables = {
            "Cumulative coefficients at the last time, with robust errors": self.tidy(),
            "Tests of no effect on any day": self.test_effects(),
        }
        return Summary("Additive model", self._facts(), tables, self._cautions())

    def _full_summary(self) -> Summary:
        summary, skipped = self._summary(), self.skipped
        more = {"Skipped days": skipped} if len(skipped) else {}
        return replace(summary, tables={**summary.tables, **more})

    def _charts(self) -> dict[str, Chart]:
        return {"Effects over time": self.plot.cumulative()}


class AdditivePlots:
    """Altair charts of an additive fit."""

    def __init__(self, fit: AdditiveFit) -> None:
        self._fit = fit

    def cumulative(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        se: StandardError = "robust",
        level: float = 0.95,
    ) -> Chart:
        """Each term's cumulative coefficient with pointwise intervals. The slope is the effect."""
        from polars_recur.charts.estimates import curves

        study = self._fit._daily.study
        return curves(
            of_terms(self._fit.cumulative(se, level=level), terms, study.coding.groups),
            title=f"Cumulative coefficients with {100 * level:g}% {se} intervals",
            time=study.clock.name,
            axis="Extra events per subject",
            steps=True,
        )
