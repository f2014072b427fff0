"""A fitted GEE."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.design.pooled import Cases, Coder, PooledBlock, PooledDesign
from polars_recur.docstrings import documented
from polars_recur.errors import RecurError, check_choice, check_whole, warn
from polars_recur.formula.terms import Formula, Term
from polars_recur.io.inputs import Table
from polars_recur.models.elimination import Elimination, backward
from polars_recur.models.fit import Figures
from polars_recur.models.gee import cautions, predictions
from polars_recur.models.gee.covariance import GeeCovariance, ScoredBlock
from polars_recur.models.gee.description import describe, ratio_of
from polars_recur.models.gee.families import Link
from polars_recur.models.gee.influence import cook_statistics
from polars_recur.models.gee.model import GeeModel
from polars_recur.models.gee.plots import GeePlots
from polars_recur.models.gee.standardize import marginal_means
from polars_recur.models.marginal.settings import Settings
from polars_recur.models.ratios import OddsRatioFit, RateRatioFit, RiskRatioFit, ratios
from polars_recur.models.saving import kept, needs_rows
from polars_recur.models.tidy import check_level
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.gee.unstructured import Unstructured
from polars_recur.solvers.inference import Wald, wald
from polars_recur.values import as_text

_Se: TypeAlias = Literal["robust", "jackknife"] | None


class GeeFit(OddsRatioFit, RiskRatioFit, RateRatioFit, saved_as="gee"):
    """A marginal model. Its standard errors are `"robust"`, or for few units `"jackknife"`.

    `correlation` is the working correlation: under ar1 that of visits one step apart, and under
    unstructured a matrix with a row for each time. `dispersion` is the mean squared Pearson
    residual. `qic` is Pan's (2001) criterion: lower is better, among fits to the same rows and
    weights. `corrected` says whether the standard errors allow for the estimation of the weights.

    Examples
    --------
    >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
    >>> fit.converged
    True
    """

    _errors = ("robust", "jackknife")
    _jackknife: Floats | None = None  # made when it is first asked for
    _saved = {name: name for name in ("correlation", "dispersion", "qic", "corrected")}

    def __init__(self, model: GeeModel) -> None:
        coding = model.study.coding
        self._model, self._design = model, PooledDesign.of(model.cases, coding)
        solution = model.solve(self._design)
        at, coder, to_terms = solution.at, self._design.coder, self._design.to_terms
        self._count(model.study)
        self._means = predictions.MeanModel(coder, at.point, at.family, model.offset)
        self._scorer: Callable[[Cases], ScoredBlock] = partial(_unaugmented, coder)
        blocks = self._design.blocks.map(ScoredBlock)
        if model.augmentation is not None:
            self._scorer = model.augmentation.scorer(model.cases, coder, at)
            blocks = model.cases.map(self._scorer)
        self._sandwich = sandwich = GeeCovariance.of(blocks, at, self.n_clusters)
        self._names, self._groups = coding.names, coding.groups
        self._estimate, self._covariance = to_terms @ at.point, sandwich.robust(to_terms)
        self.converged, self.corrected = solution.converged, sandwich.corrected
        sums = sandwich.sums
        self.correlation: Any = (
            np.copy(at.correlation.alpha) if model.corr == "unstructured" else at.correlation.alpha
        )
        self.dispersion = float(sums.pearson / sums.weight)
        penalty = np.trace(sums.information @ sandwich.whitened)
        self.qic = float(2 * (penalty - sums.quasi_likelihood))
        if cautions.is_one_cluster(model):
            self._covariance[:], self.qic = np.nan, np.nan
        self._warnings = cautions.warnings_of(model, solution, sandwich, to_terms)
        for caution in self._warnings:
            warn(caution)

    def predict(self, frame: Table) -> pl.Series:
        """The fitted mean for new rows.

        Parameters
        ----------
        frame
            A table with the covariates, and any offset.

        Returns
        -------
        Series
            Null where one of them is.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial(2000, dropout="none")).gee("y ~ treated")
        >>> fit.predict(pl.DataFrame({"treated": [0, 1, None]})).round(1).to_list()
        [0.4, 0.6, None]
        """
        if self.has_rows:
            return predictions.predict(self._means, frame)
        coding = self._formula()["formula"]
        coder = Coder(coding, np.zeros(len(self._names)), None, sparse=False)
        means = predictions.MeanModel(
            coder, self._estimate, self._link.solver, self._formula()["offset"]
        )
        return predictions.predict(means, frame)

    @kept("predictor")
    def _formula(self) -> dict[str, Any]:
        model = self._model
        link = {"family": model.link.family, "link": model.link.name}
        return {"formula": model.study.coding, **link, "offset": model.offset}

    @property
    def _link(self) -> Link:
        return Link.of(self._formula()["family"], self._formula()["link"])

    @needs_rows
    def residuals(self) -> pl.DataFrame:
        """The residuals of the rows used, in the table's order.

        Returns
        -------
        DataFrame
            The id, the time, `observed, fitted, residual`, and `pearson`: the residual over the
            root of the variance function, without the weight or the dispersion.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.residuals().height == fit.n_rows
        True
        """
        return predictions.residuals(self._model.study, self._means)

    @needs_rows
    def standardize(
        self, col: str, values: Sequence[Any] | None = None, *, se: _Se = None, level: float = 0.95
    ) -> pl.DataFrame:
        """The mean outcome had every row had each of `values` of `col`, and their contrasts.

        The means are over the rows used, with their weights.

        Parameters
        ----------
        col
            A covariate of the formula. The others stay as they were observed.
        values
            The values to set, with the reference first. By default the levels, or the two values.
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
        >>> fit = pr.Panel(pr.simulate.trial(2000, dropout="none")).gee("y ~ treated + time")
        >>> fit.standardize("treated").select("term", pl.col("estimate").round(1)).rows()
        [('treated = 0', 0.4), ('treated = 1', 0.6), ('1 - 0', 0.2), ('1 / 0', 1.5)]
        """
        check_choice("se", se or self._errors[0], self._errors)
        check_level(level)
        model = self._model
        beside = [*model.study.coding.formula.covariates, *filter(None, [model.offset])]
        settings = Settings.of(model.study, col, values, beside=beside)
        means = marginal_means(model, self._means, self._sandwich.at, self._scorer, settings, se)
        return means.table(settings, level, self._df(se))

    @needs_rows
    def influence(self, *, iterate: bool = False, top: int | None = None) -> pl.DataFrame:
        """The robust Cook statistic of each subject or cluster, the largest first.

        It is d'V⁻¹d, for the change d in the estimates when the unit is left out and the others
        keep their weights.

        Parameters
        ----------
        iterate
            Whether d is from a whole new fit for each unit, rather than one scoring step.
        top
            How many to keep, chosen by the one-step statistic.

        Returns
        -------
        DataFrame
            The id or cluster, `n_rows` and `cook`. A null means that the model cannot be fitted
            without the unit, or that V is singular.

        References
        ----------
        Ziegler, Kastner and Chang-Claude (2000).

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.influence(top=3).shape
        (3, 3)
        """
        if top is not None:
            check_whole("top", top, least=1)
        return cook_statistics(self._model, self._design, self._sandwich, iterate=iterate, top=top)

    @needs_rows
    @documented
    def eliminate(
        self, *, alpha: float = 0.05, keep: str | Sequence[str] = (), se: _Se = None
    ) -> Elimination[GeeFit]:
        """Drop the term with the largest p-value, and refit, until all are at most `alpha`.

        A categorical term is tested as a whole.

        Returns
        -------
        Elimination
            The final `fit`, its `formula`, and the `path` to it.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).gee("y ~ treated")
        >>> fit.eliminate(keep="treated").formula
        'y ~ treated'
        """
        check_choice("se", se or self._errors[0], self._errors)
        formula, test = self._model.study.coding.formula, partial(GeeFit._test, se=se)
        return backward(self, formula, test=test, refit=GeeFit._refit, alpha=alpha, keep=keep)

    @property
    def plot(self) -> GeePlots:
        """Charts of the estimates and of influence."""
        return GeePlots(self)

    def _other_covariance(self, se: str) -> Floats:
        if self._jackknife is None:
            self._jackknife = self._sandwich.jackknife(self._design.to_terms)
            if (lost := np.isnan(np.diag(self._jackknife))).any():
                warn(
                    f"{self._model.named(lost)} cannot be estimated without some "
                    f"{self._model.unit}, so it has no jackknife standard error; if it is of "
                    "interest, merge levels"
                )
        return self._jackknife

    def _ratios(self, name: str, se: str | None, level: float) -> pl.DataFrame:
        link, own = self._link, ratio_of(self._link)
        is_met, needs = {
            "ratio": (own is not None, "the logit, log or cloglog link"),
            "odds_ratio": (link.name == "logit", "a binomial fit with the logit link"),
            "risk_ratio": (link.name == "log", option("link", "log")),
            "rate_ratio": (own == "rate_ratio", "a poisson fit with the log link"),
        }[name]
        if not is_met:
            other = "tidy" if own is None else f"{link.ratio or 'ratio'}s"
            raise RecurError(
                f"`{name}s` needs " + needs + f", and this is {link}; use `{other}()`, or "
                "`standardize` for a ratio of means"
            )
        return super()._ratios(name, se, level)

    def _test(self, term: Term, se: _Se) -> Wald:
        rows = np.array(self._combinations(term.name))
        return wald(self._estimate, self.vcov(se), rows, self._df(se))

    def _refit(self, formula: Formula) -> GeeFit:
        return GeeFit(replace(self._model, study=self._model.study.with_formula(formula)))

    def _totals(self) -> Mapping[str, float | bool | None]:
        return {
            "converged": self.converged,
            "correlation": np.nan if self._model.corr == "unstructured" else self.correlation,
            "dispersion": self.dispersion,
            "qic": self.qic,
        }

    @cached_property
    def _sample_cautions(self) -> list[str]:
        return cautions.sample_cautions(self._model, self._sandwich, self._design.to_terms)

    def _describe(self) -> Description:
        return describe(self._model, self._errors, corrected=self.corrected)

    def _summary(self) -> Summary:
        model, correlation = self._model, self._sandwich.at.correlation
        has_number = model.corr in ("exchangeable", "ar1")
        within = (
            " within subjects" if model.unit == "cluster" and model.corr != "independence" else ""
        )
        facts = {
            **model.study.facts(),
            **model.facts,
            **({} if model.offset is None else {"Offset": model.offset}),
            "Family": f"{model.link.family}, dispersion {self.dispersion:.4g}",
            "Link": model.link.name,
            "Correlation": model.corr
            + within
            + (f", {self.correlation:.4f}" if has_number else ""),
            "Standard errors": cautions.errors_fact(model, self._sandwich),
            "QIC": f"{self.qic:.7g}",
        }
        tables = {"Coefficients": self.tidy()}
        if (ratio := model.link.ratio) is not None:
            tables[f"{ratio}s".replace("_", " ").capitalize()] = ratios(self.tidy(), ratio)
        if wide := [term for term, names in self._groups.items() if len(names) > 1]:
            tests = pl.concat(self.wald(term) for term in wide)
            tables["Joint Wald tests"] = tests.insert_column(0, pl.Series("term", wide))
        if isinstance(correlation, Unstructured):
            times = as_text(model.study.clock.times(pl.Series(correlation.steps)))
            matrix = pl.DataFrame(correlation.alpha, times.to_list(), nan_to_null=True)
            tables["Working correlation"] = matrix.insert_column(0, times.alias("time"))
        found = [*self._warnings, *self._sample_cautions]
        notes = cautions.sample_notes(model)
        return Summary("Generalised estimating equations", facts, tables, found, notes)

    def _figures(self) -> Figures:
        return {"forest": {}, "influence": {}}


def _unaugmented(coder: Coder, cases: Cases) -> ScoredBlock:
    return ScoredBlock(PooledBlock.of(coder, cases))
