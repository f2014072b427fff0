"""A fitted additive model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.daily import DailyDesign
from polars_recur.design.study import Selection, Study
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, check_choice
from polars_recur.formula.terms import Formula, Term, parse
from polars_recur.models.additive import bootstrap
from polars_recur.models.additive.cautions import refuse_aliased_const
from polars_recur.models.additive.plots import AdditivePlots, StandardError, Terms
from polars_recur.models.daily.cautions import of_days
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.result import DailyFit
from polars_recur.models.elimination import Elimination, backward
from polars_recur.models.fit import check_level, estimates, of_terms, tidy_table
from polars_recur.solvers import inference
from polars_recur.solvers.additive import errors as additive_errors
from polars_recur.solvers.additive import multiplier, paths
from polars_recur.solvers.additive.least_squares import solve
from polars_recur.solvers.arrays import Floats

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

Singular = Literal["skip", "drop"]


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
    their estimates unchanged. A term in `const(...)` has the same coefficient on every day.

    >>> panel = pr.Panel(pr.simulate.cohort(300, 100, seed=1), id="child", time="day")
    >>> fit = panel.rate("ill").additive("ill ~ poor + dynamic(ill_rate)")
    >>> fit.tidy()["term"].to_list()
    ['Intercept', 'poor', 'ill_rate']
    """
    check_choice("singular", singular, get_args(Singular))
    selection = Selection(parse(formula, allow=("dynamic", "const")), at_risk, weights)
    return AdditiveFit(DailyDesign.of(Study.of(recipe, selection)), singular)


class AdditiveFit(DailyFit):
    """A fitted additive model.

    `se` chooses the standard error. `"robust"` holds under any dependence within subjects.
    `"conditional"` and `"model"` are equations (16) and (13) of the paper; for a fixed term beside
    dynamic ones they are too small.
    """

    def __init__(self, daily: DailyDesign, singular: Singular) -> None:
        sums, basis = daily.sums, daily.basis
        solution = solve(sums, basis, drop_aliased=singular == "drop")
        days = DayAccount(daily, sums, solution.aliased, solution.fitted)
        refuse_aliased_const(days, solution)
        super().__init__(days, solution)
        self._solution, self._singular = solution, singular
        self._variance_sums = self._sum_variances(conditional=False)

    def tidy(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's cumulative coefficient at the last time."""
        total = self._solution.increments.cumsum(0)[-1]
        return tidy_table(self._names, total, self._variances(se).cumulative[-1], level)

    def cumulative(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """The columns of `tidy()` at each `time`. The curves are flat over skipped days."""
        estimate = self._daily.carried(self._solution.increments.cumsum(0))
        variance = self._daily.carried(self._variances(se).cumulative)
        return self._daily.labels().hstack(estimates(estimate.ravel(), variance.ravel(), level))

    def increments(self) -> pl.DataFrame:
        """Each day's own coefficients: `time`, `term`, `estimate`, and `fitted`.

        Where `fitted` is false the term could not be estimated, and adds 0 to its curve.
        """
        return self._daily.labels().with_columns(
            estimate=self._daily.on_grid(self._solution.increments).ravel(),
            fitted=self._daily.on_grid(self._days.estimated).ravel(),
        )

    def constants(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """The columns of `tidy()` for the `const(...)` terms' effects on a single day."""
        scaled = pl.col("estimate", "std_error", "conf_low", "conf_high")
        table = self.tidy(se, level=level)[list(self._daily.basis.pooled)]
        return table.with_columns(scaled / int(self._days.fitted.sum()))

    def test_effects(self, se: StandardError = "robust") -> pl.DataFrame:
        """Test that a term has no effect on any day: `term`, `statistic` and `p_value`.

        Days count by their precision, so this is usually more powerful than the test in `tidy()`.
        """
        table = tidy_table(self._names, self._weighted_sum, np.diag(self._variances(se).test))
        return table.select("term", "statistic", "p_value")

    def bands(
        self, terms: Terms = None, *, level: float = 0.95, draws: int = 1000, seed: int = 0
    ) -> pl.DataFrame:
        """`time`, `term`, `estimate`, and a band `conf_low`, `conf_high` for each whole curve."""
        check_level(level)
        chosen = self._columns_of(terms)
        suprema = self._suprema(chosen, draws, seed)
        estimate = self._daily.carried(self._solution.increments[:, chosen].cumsum(0)).ravel()
        margin = self._daily.carried(suprema.unit * suprema.critical(level)).ravel()
        columns = {
            "estimate": estimate,
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
        }
        labels = self._daily.labels(self._term_frame(chosen))
        return labels.hstack(pl.DataFrame(columns, nan_to_null=True))

    def test_supremum(
        self, terms: Terms = None, *, draws: int = 1000, seed: int = 0
    ) -> pl.DataFrame:
        """Test each curve's largest departure from "no effect" and from a "constant effect".

        The columns are `term`, `hypothesis`, `statistic` and `p_value`. Unlike `test_effects`,
        this finds an effect that changes sign.
        """
        chosen = self._columns_of(terms)
        suprema = self._suprema(chosen, draws, seed)
        suprema.constant[np.isin(chosen, self._daily.basis.pooled)] = np.nan
        tables = (
            self._term_frame(chosen).with_columns(
                hypothesis=pl.lit(hypothesis),
                statistic=found[:, 0],
                p_value=multiplier.p_values(found),
            )
            for hypothesis, found in [
                ("no effect", suprema.no_effect),
                ("constant effect", suprema.constant),
            ]
        )
        return pl.concat(tables).fill_nan(None)

    def paths(self, terms: Terms = None, *, level: float = 0.95) -> pl.DataFrame:
        """Split fixed terms' curves by `effect`: total = direct + indirect, with robust errors.

        The direct effect holds the dynamic terms fixed; the indirect effect runs through them.
        """
        daily, basis, solution = self._daily, self._daily.basis, self._solution
        if not basis.dynamic or basis.pooled:
            raise RecurError("`paths` needs a formula with `dynamic(...)` and no `const(...)`")
        chosen = [j for j in self._columns_of(terms) if j not in solution.dynamic]
        if not chosen:
            raise RecurError("`paths` splits the effects of fixed terms; name one in `terms=`")
        direct = paths.direct_influence(solution, basis)
        increments = paths.increments(solution, direct, self._days.sums)
        changes = daily.tiles.sum(partial(paths.sandwich_sums, solution=solution, direct=direct))
        variance = additive_errors.above_noise(changes.cumsum(0), solution.noise[..., None])
        effects = pl.DataFrame({"effect": paths.EFFECTS})
        curves = self._term_frame(chosen).join(effects, how="cross", maintain_order="left_right")
        estimate, variance = (
            daily.carried(a[:, chosen]).ravel() for a in (increments.cumsum(0), variance)
        )
        return daily.labels(curves).hstack(estimates(estimate, variance, level))

    def eliminate(
        self, *, alpha: float = 0.05, keep: str | Sequence[str] = ()
    ) -> Elimination[AdditiveFit]:
        """Drop the weakest term by `test_effects`, with all its levels, until all p ≤ `alpha`."""
        return backward(
            self,
            self._daily.study.coding.formula,
            test=AdditiveFit._test_term,
            refit=AdditiveFit._refit,
            alpha=alpha,
            keep=keep,
        )

    @property
    def plot(self) -> AdditivePlots:
        return AdditivePlots(self, self._days, lambda: self._residuals)

    def _sum_variances(self, *, conditional: bool) -> additive_errors.BothKinds:
        scorer = additive_errors.Scorer(self._solution, conditional)
        return self._daily.tiles.sum(partial(additive_errors.variance_sums, scorer=scorer))

    @cached_property
    def _conditional_sums(self) -> additive_errors.BothKinds:
        differs = bool(self._solution.dynamic)
        return self._sum_variances(conditional=True) if differs else self._variance_sums

    def _variances(self, se: StandardError) -> additive_errors.Variances:
        check_choice("se", se, get_args(StandardError))
        sums = self._conditional_sums if se == "conditional" else self._variance_sums
        return additive_errors.variances(
            sums.model if se == "model" else sums.sandwich, self._solution
        )

    @property
    def _weighted_sum(self) -> Floats:
        return np.asarray((self._solution.precision * self._solution.increments).sum(0))

    def _term_frame(self, chosen: list[int]) -> pl.DataFrame:
        return pl.DataFrame({"term": self._names})[chosen]

    def _columns_of(self, terms: Terms) -> list[int]:
        table = pl.DataFrame({"term": self._names}).with_row_index()
        return of_terms(table, terms, self._daily.study.coding.groups)["index"].to_list()

    def _suprema(self, chosen: list[int], draws: int, seed: int) -> multiplier.Suprema:
        variance = self._variances("robust").cumulative
        return bootstrap.suprema(self._days, self._solution, variance, chosen, draws, seed)

    def _test_term(self, term: Term) -> inference.Wald:
        rows = np.eye(len(self._names))[self._columns_of(term.name)]
        return inference.wald(self._weighted_sum, self._variances("robust").test, rows)

    def _refit(self, smaller: Formula) -> AdditiveFit:
        return AdditiveFit(DailyDesign.of(self._daily.study.with_formula(smaller)), self._singular)

    def _summary(self) -> Summary:
        tables = {"Cumulative coefficients at the last time, with robust errors": self.tidy()}
        if self._daily.basis.pooled:
            tables["Constant effects on a single day"] = self.constants()
        tables["Tests of no effect on any day"] = self.test_effects()
        return Summary("Additive model", self._days.facts(), tables, of_days(self._days))

    def _charts(self) -> dict[str, Chart]:
        return {
            "Effects over time": self.plot.cumulative(),
            "Residual diagnostics": self.plot.diagnostics(self._report_t0),
        }
