"""A fitted additive model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.design.daily import DailyDesign
from polars_recur.docstrings import documented
from polars_recur.errors import RecurError
from polars_recur.formula.terms import Formula, Term
from polars_recur.models.additive import bootstrap, effects, standardize
from polars_recur.models.additive.cautions import of_thin_days, refuse_aliased_const
from polars_recur.models.additive.errors import AdditiveErrors, StandardError
from polars_recur.models.additive.plots import AdditivePlots
from polars_recur.models.coefficients import CoefficientFit
from polars_recur.models.daily.cautions import errs_wide
from polars_recur.models.daily.checks import Checks
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.description import describe_additive
from polars_recur.models.daily.errors import ByUnit, ErrorKind
from polars_recur.models.daily.result import DailyFit
from polars_recur.models.elimination import Elimination, backward
from polars_recur.models.fit import Figures, kinds
from polars_recur.models.plots import Terms
from polars_recur.models.saving import any_level, kept, needs_rows
from polars_recur.models.tidy import check_level, estimates, of_terms, tidy_table
from polars_recur.options import option
from polars_recur.solvers import inference
from polars_recur.solvers.additive import multiplier
from polars_recur.solvers.additive.least_squares import solve
from polars_recur.solvers.arrays import Floats

Singular = Literal["skip", "drop"]


class AdditiveFit(DailyFit, CoefficientFit, saved_as="additive"):
    """A fitted additive model.

    `se` chooses the standard error. `"robust"` holds under any dependence within a subject, or
    within a `cluster`. So does `"jackknife"`, which goes with t intervals and suits few of them.
    `"conditional"` and `"model"` are equations (16) and (13) of Borgan et al. (2007); for a fixed
    term beside dynamic ones they are too small. `tidy`, `vcov`, `wald` and `contrast` are about the
    cumulative coefficients at the last time.

    Examples
    --------
    >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
    >>> fit.tidy()["term"].to_list()
    ['Intercept', 'treated']
    """

    _errors = get_args(StandardError)

    def __init__(self, daily: DailyDesign, singular: Singular) -> None:
        solution = solve(daily.sums, daily.basis, drop_aliased=singular == "drop")
        days = DayAccount(daily, daily.sums, solution.aliased, solution.fitted)
        refuse_aliased_const(days, solution)
        super().__init__(Checks(days, solution))
        self._raised.add(of_thin_days(days, solution))
        self._solution, self._singular = solution, singular
        self._spread = AdditiveErrors(days, solution, self._raised)
        self._estimate, self._groups = solution.increments.cumsum(0)[-1], daily.study.coding.groups
        self._covariances: dict[str, Floats] = {}

    @any_level()
    @kept(se=kinds)
    @documented
    def tidy(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's cumulative coefficient at the last time.

        Returns
        -------
        DataFrame
            `term, estimate, std_error, statistic, p_value, conf_low, conf_high`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.tidy("jackknife").shape
        (2, 7)
        """
        kind = self._spread.kind(se)
        variance = self._spread.variances(kind).cumulative[-1]
        return tidy_table(self._names, self._estimate, variance, level, kind.df)

    @any_level()
    @kept(se=kinds)
    @documented
    def cumulative(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """Each term's cumulative coefficient over time. The curves are flat over skipped steps.

        Returns
        -------
        DataFrame
            `time` and the columns of `tidy()`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.cumulative().filter(term="treated")["time"].to_list()
        [0, 1, 2, 3]
        """
        kind = self._spread.kind(se)
        estimate = self._daily.carried(self._solution.increments.cumsum(0)).ravel()
        variance = self._daily.carried(self._spread.variances(kind).cumulative).ravel()
        return self._daily.labels().hstack(estimates(estimate, variance, level, kind.df))

    @kept()
    def increments(self) -> pl.DataFrame:
        """Each step's own coefficients.

        Returns
        -------
        DataFrame
            `time, term, estimate, fitted`. Where `fitted` is false the term could not be estimated,
            and adds 0 to its curve.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.increments()["fitted"].all()
        True
        """
        return self._daily.labels().with_columns(
            estimate=self._daily.on_grid(self._solution.increments).ravel(),
            fitted=self._daily.on_grid(self._days.estimated).ravel(),
        )

    @any_level()
    @kept(se=kinds)
    @documented
    def constants(self, se: StandardError = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """The effects of the `const(...)` terms in a single step.

        Returns
        -------
        DataFrame
            The columns of `tidy()`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ const(treated)")
        >>> fit.constants()["term"].to_list()
        ['treated']
        """
        scaled = pl.col("estimate", "std_error", "conf_low", "conf_high")
        table = self.tidy(se, level=level)[list(self._daily.basis.pooled)]
        return table.with_columns(scaled / int(self._days.fitted.sum()))

    @kept(se=kinds)
    @documented
    def test_effects(self, se: StandardError = "robust") -> pl.DataFrame:
        """Test that a term has no effect in any step.

        Steps count by their precision, so this is usually more powerful than the test in `tidy()`.

        Returns
        -------
        DataFrame
            `term, statistic, p_value`.

        References
        ----------
        Aalen (1989).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.test_effects().shape
        (2, 3)
        """
        kind = self._spread.kind(se)
        variance = np.diag(self._spread.variances(kind).test)
        table = tidy_table(self._names, self._weighted_sum, variance, df=kind.df)
        return table.select("term", "statistic", "p_value")

    @any_level()
    @kept(se=get_args(ByUnit))
    @documented
    def attribution(self, se: ByUnit = "robust", *, level: float = 0.95) -> pl.DataFrame:
        """The events that each term accounts for.

        That is the term's part of each row's fitted probability, added up: the events that would go
        if its column were 0 and all else stayed. The intercept has the rest. A `dynamic(...)` term
        is a residual and so has none; the fixed terms take what runs through it.

        Returns
        -------
        DataFrame
            `term, events, share`; `std_error, conf_low, conf_high` for the events, with the
            covariates as they were; and the same three for the share, with the prefix `share_`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.cohort(300, 100, seed=1), id="child", time="day")
        >>> fit = panel.additive("ill ~ poor + opensew")
        >>> round(fit.attribution()["events"].sum()) == fit.glance()["n_events"].item()
        True
        """
        kind = ErrorKind.of(se, self._daily.study)
        return effects.attribution(self._days, self._spread, kind, level)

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
        It is for a subject at risk throughout. What runs through `dynamic(...)` terms is included.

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
        Borgan et al. (2007); Sjölander (2016).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.standardize("treated")["measure"].to_list()
        ['mean', 'mean', 'difference', 'ratio']
        """
        check_level(level)
        kind = ErrorKind.of(se, self._daily.study)
        return standardize.standardize(self._days, self._spread, col, values, at, kind, level)

    @needs_rows
    @documented
    def bands(
        self,
        terms: Terms = None,
        *,
        se: ByUnit = "robust",
        level: float = 0.95,
        draws: int = 1000,
        seed: int = 0,
    ) -> pl.DataFrame:
        """Simultaneous confidence bands, each for a whole curve.

        Returns
        -------
        DataFrame
            `time, term, estimate, conf_low, conf_high`.

        References
        ----------
        Lin (1997).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.bands("treated", draws=200).height
        4
        """
        check_level(level)
        kind, chosen = ErrorKind.of(se, self._daily.study), self._columns_of(terms)
        suprema = bootstrap.suprema(self._days, self._spread, kind, chosen, draws, seed)
        estimate = self._daily.carried(self._solution.increments[:, chosen].cumsum(0)).ravel()
        margin = self._daily.carried(suprema.scale * suprema.critical(level, kind.df)).ravel()
        columns = {
            "estimate": estimate,
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
        }
        labels = self._daily.labels(self._term_frame(chosen))
        return labels.hstack(pl.DataFrame(columns, nan_to_null=True))

    @needs_rows
    @documented
    def test_supremum(
        self, terms: Terms = None, *, se: ByUnit = "robust", draws: int = 1000, seed: int = 0
    ) -> pl.DataFrame:
        """Test each curve's largest departure from "no effect" and from a "constant effect".

        Unlike `test_effects`, this finds an effect that changes sign.

        Returns
        -------
        DataFrame
            `term, hypothesis, statistic, p_value`.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.test_supremum("treated", draws=200)["hypothesis"].to_list()
        ['no effect', 'constant effect']
        """
        kind, chosen = ErrorKind.of(se, self._daily.study), self._columns_of(terms)
        suprema = bootstrap.suprema(self._days, self._spread, kind, chosen, draws, seed)
        self._raised.add(errs_wide(kind, "the test of a constant effect"))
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

    @any_level()
    @kept(se=get_args(ByUnit))
    @documented
    def paths(
        self, terms: Terms = None, *, se: ByUnit = "robust", level: float = 0.95
    ) -> pl.DataFrame:
        """Split fixed terms' curves by `effect`: total = direct + indirect.

        The direct effect holds the dynamic terms fixed; the indirect effect runs through them.

        Returns
        -------
        DataFrame
            `time`, `effect` and the columns of `tidy()`.

        References
        ----------
        Fosen et al. (2006).

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.cohort(100, 30), id="child", time="day").rate("ill")
        >>> panel.additive("ill ~ poor + dynamic(ill_rate)").paths("poor")["effect"][:3].to_list()
        ['total', 'direct', 'indirect']
        """
        kind, basis = ErrorKind.of(se, self._daily.study), self._daily.basis
        if not basis.dynamic or basis.pooled:
            raise RecurError("`paths` needs a formula with `dynamic(...)` and no `const(...)`")
        chosen = [j for j in self._columns_of(terms) if j not in self._solution.dynamic]
        if not chosen:
            raise RecurError(
                "`paths` splits the effects of fixed terms; name one in " + option("terms", ...)
            )
        return effects.by_path(self._days, self._spread, kind, chosen, level)

    @needs_rows
    @documented
    def eliminate(
        self, *, alpha: float = 0.05, keep: str | Sequence[str] = (), se: ByUnit = "robust"
    ) -> Elimination[AdditiveFit]:
        """Drop the weakest term by `test_effects`, with all its levels, until all p ≤ `alpha`.

        Returns
        -------
        Elimination
            The final `fit`, its `formula`, and the `path` to it.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).additive("y ~ treated")
        >>> fit.eliminate(keep="treated").formula
        'y ~ treated'
        """
        return backward(
            self,
            self._daily.study.coding.formula,
            test=partial(AdditiveFit._test_term, kind=ErrorKind.of(se, self._daily.study)),
            refit=AdditiveFit._refit,
            alpha=alpha,
            keep=keep,
        )

    @property
    def plot(self) -> AdditivePlots:
        """Charts of the effects and of the residuals."""
        return AdditivePlots(self, self._residuals_of, self._at_risk())

    @kept("at_risk")
    def _at_risk(self) -> pl.DataFrame:
        at_risk = self._daily.on_grid(self._days.sums.n_at_risk).astype(np.int64)
        return pl.DataFrame({"time": self._daily.times, "at_risk": at_risk})

    @cached_property
    def _covariance(self) -> Floats:  # type: ignore[override]
        return self._other_covariance("robust")

    def _other_covariance(self, se: str) -> Floats:
        if se == "model":
            raise RecurError(
                "the additive model has only variances with " + option("se", se) + ", and no "
                "covariances for a joint test or a curve; use " + option("se", "robust")
            )
        if se not in self._covariances:
            every_day = np.ones_like(self._solution.increments)
            self._covariances[se] = self._spread.of_weighted_sum(self._spread.kind(se), every_day)
        return self._covariances[se]

    @property
    @kept("n_fitted_times")
    def _n_summed(self) -> int:
        return int(self._days.fitted.sum())

    @property
    def _weighted_sum(self) -> Floats:
        return np.asarray((self._solution.precision * self._solution.increments).sum(0))

    def _term_frame(self, chosen: list[int]) -> pl.DataFrame:
        return pl.DataFrame({"term": self._names})[chosen]

    def _columns_of(self, terms: Terms) -> list[int]:
        table = pl.DataFrame({"term": self._names}).with_row_index()
        return of_terms(table, terms, self._daily.study.coding.groups)["index"].to_list()

    def _test_term(self, term: Term, kind: ErrorKind) -> inference.Wald:
        rows = np.eye(len(self._names))[self._columns_of(term.name)]
        return inference.wald(self._weighted_sum, self._spread.variances(kind).test, rows, kind.df)

    def _refit(self, smaller: Formula) -> AdditiveFit:
        return AdditiveFit(DailyDesign.of(self._daily.study.with_formula(smaller)), self._singular)

    def _describe(self) -> Description:
        return describe_additive(self._days, self._errors, self._singular)

    def _summary(self) -> Summary:
        noun = self._daily.time_unit
        tables = {
            "Cumulative coefficients at the last time, with robust standard errors": self.tidy()
        }
        if self._daily.basis.pooled:
            tables[f"Constant effects in a single {noun}"] = self.constants()
        tables[f"Tests of no effect in any {noun}"] = self.test_effects()
        return Summary(
            "Additive model", self._days.facts(), tables, self._raised, self._spread.notes()
        )

    def _figures(self) -> Figures:
        return {"cumulative": {}, "diagnostics": {"t0": self._report_t0}}
