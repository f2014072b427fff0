"""A fitted GEE."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.pooled import PooledDesign
from polars_recur.errors import RecurError, check_whole, plural, warn
from polars_recur.formula.terms import Formula, Term
from polars_recur.models.elimination import Elimination, backward
from polars_recur.models.fit import IterativeFit
from polars_recur.models.gee.influence import cook_statistics
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.gee.plots import GeePlots
from polars_recur.models.ratios import ratios
from polars_recur.solvers.inference import Wald, wald
from polars_recur.solvers.variance import sandwich

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

_SCALES = {"binomial": "Log odds ratio", "poisson": "Log rate ratio", "gaussian": "Difference"}
_FEW_SUBJECTS = 40


class GeeFit(IterativeFit):
    """A marginal model with robust errors.

    `correlation` is the working correlation (under ar1, of visits one step apart), and
    `dispersion` the mean squared Pearson residual. `qic` is Pan's (2001) criterion: lower is
    better, among fits to the same rows and weights. `corrected` says whether the errors allow for
    the estimation of the weights.
    """

    def __init__(self, model: GeeModel) -> None:
        coding = model.study.coding
        self._model, self._pooled = model, PooledDesign.of(model.cases, coding)
        self._solution = model.solve(self._pooled)
        at, to_terms = self._solution.at, self._pooled.to_terms
        self._spread = model.covariance(self._pooled, at)
        self._names, self._groups = coding.names, coding.groups
        self._estimate = to_terms @ at.point
        self._covariance = sandwich(to_terms, self._spread.matrix)
        sums = self._spread.sums
        self._count(model.study)
        self.converged, self.corrected = self._solution.converged, self._spread.corrected
        self.correlation, self.dispersion = at.alpha, float(sums.pearson / sums.weight)
        penalty = np.trace(sums.information @ self._spread.matrix)
        self.qic = float(2 * (penalty - sums.quasi_likelihood))
        for caution in self._cautions():
            warn(caution)

    def odds_ratios(self, *, level: float = 0.95) -> pl.DataFrame:
        """`term, odds_ratio, conf_low, conf_high, p_value`, for a binomial fit."""
        return self._ratios("binomial", "odds_ratio", level)

    def rate_ratios(self, *, level: float = 0.95) -> pl.DataFrame:
        """`term, rate_ratio, conf_low, conf_high, p_value`, for a Poisson fit."""
        return self._ratios("poisson", "rate_ratio", level)

    def influence(self, *, iterate: bool = False, top: int | None = None) -> pl.DataFrame:
        """The id, `n_rows` and robust `cook` statistic of each subject, the largest first.

        It is d'V⁻¹d, for the change d in the estimates when the subject is left out and the
        others keep their weights. d is one scoring step, or with `iterate` a whole new fit for
        each subject. `top` keeps that many subjects, chosen by the one-step statistic. A null
        means that the model cannot be fitted without the subject.
        """
        if top is not None:
            check_whole("top", top, least=1)
        return cook_statistics(
            self._model, self._pooled, self._solution.at, self._spread, iterate=iterate, top=top
        )

    def eliminate(
        self, *, alpha: float = 0.05, keep: str | Sequence[str] = ()
    ) -> Elimination[GeeFit]:
        """Drop the term with the largest p-value, and refit, until all are at most `alpha`.

        A categorical term is tested as a whole. Terms in `keep` stay.
        """
        formula = self._model.study.coding.formula
        return backward(
            self, formula, test=GeeFit._test, refit=GeeFit._refit, alpha=alpha, keep=keep
        )

    @property
    def plot(self) -> GeePlots:
        return GeePlots(self, _SCALES[self._model.family], self.influence)

    def _ratios(self, family: str, name: str, level: float) -> pl.DataFrame:
        if self._model.family != family:
            raise RecurError(
                f"`{name}s` needs a {family} fit, and this is {self._model.family}; use `tidy()`"
            )
        return ratios(self.tidy(level=level), name)

    def _test(self, term: Term) -> Wald:
        return wald(self._estimate, self._covariance, np.array(self._combinations(term.name)))

    def _refit(self, formula: Formula) -> GeeFit:
        study = self._model.study.with_formula(formula)
        return GeeFit(replace(self._model, study=study))

    def _cautions(self) -> list[str]:
        model, cautions = self._model, list(self._model.cautions)
        if not self.converged:
            cautions.append(
                f"the fit did not converge in {plural(self._solution.iterations, 'iteration')}, so "
                'these are not estimates; raise `max_iterations`, or use corr="independence"'
            )
        if model.corr != "independence" and self.n_rows == self.n_subjects:
            cautions.append(
                "no subject has two visits, so the correlation cannot be estimated and is set to "
                '0; check `id`, or use corr="independence"'
            )
        if (flat := self._spread.without_spread(self._pooled.to_terms)).any():
            cautions.append(
                f"the robust error of {model.named(flat)} is too small, because the term rests "
                "on one subject or on subjects who do not differ; merge levels or use fewer terms"
            )
        return cautions

    def _summary(self) -> Summary:
        model = self._model
        working = "" if model.corr == "independence" else f", {self.correlation:.4f}"
        facts = {
            **model.study.facts(),
            **model.facts,
            **({} if model.offset is None else {"Offset": model.offset}),
            "Family": f"{model.family}, dispersion {self.dispersion:.4g}",
            "Correlation": model.corr + working,
            "Errors": model.describe_errors(self._spread),
            "QIC": f"{self.qic:.7g}",
        }
        tables = {"Coefficients": self.tidy()}
        if model.family == "binomial":
            tables["Odds ratios"] = self.odds_ratios()
        if model.family == "poisson":
            tables["Rate ratios"] = self.rate_ratios()
        if wide := [term for term, names in self._groups.items() if len(names) > 1]:
            tests = pl.concat(self.wald(term) for term in wide)
            tables["Joint Wald tests"] = tests.insert_column(0, pl.Series("term", wide))
        few = [f"With fewer than {_FEW_SUBJECTS} subjects, robust errors tend to be too small."]
        notes = few if self.n_subjects < _FEW_SUBJECTS else []
        return Summary("Generalised estimating equations", facts, tables, self._cautions(), notes)

    def _charts(self) -> dict[str, Chart]:
        return {"Estimates": self.plot.estimates(), "Influence": self.plot.influence()}
