"""The result of `transition`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property, partial

import numpy as np
import polars as pl
from scipy.special import chdtrc

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.docstrings import documented
from polars_recur.engine.threads import for_each
from polars_recur.errors import FitError, RecurError, check_whole, listing, warn
from polars_recur.models.errors_by_unit import LikelihoodFit
from polars_recur.models.fit import FEW_UNITS, Figures, few_units, kinds
from polars_recur.models.ratios import OddsRatioFit
from polars_recur.models.saving import kept, needs_rows
from polars_recur.models.tidy import chi_squared_table
from polars_recur.models.transition import cautions
from polars_recur.models.transition.account import ChosenVisits
from polars_recur.models.transition.description import describe
from polars_recur.models.transition.eta import ETAS, signed_etas
from polars_recur.models.transition.plots import TransitionPlots
from polars_recur.models.transition.prepare import Prepared
from polars_recur.models.transition.resampling import resamples
from polars_recur.models.transition.terms import ParameterNames
from polars_recur.models.transition.unobserved import Posterior
from polars_recur.options import option
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.inference import Wald

_ENOUGH_DRAWS = 100
_BETTER = 1e-3  # a gain in log-likelihood that is more than the search's tolerance


class TransitionFit(LikelihoodFit, OddsRatioFit, saved_as="transition"):
    """A fitted transition model. `loglik` is that of the outcomes and the missingness together.

    In `wald` and `contrast` an event term goes by its name, and any other by its model as well, as
    in `"miss/age"`. In `wald` the outcome's name stands for every estimated η. `se` is `"model"`,
    `"robust"` or `"jackknife"`; with clusters the default is robust.

    Examples
    --------
    >>> fit = pr.simulate.transitions(100).recur.transition("y ~ x", status="status", eta=1)
    >>> fit.converged
    True
    """

    _saved = {"equations_and_terms": "_labels", "replicates": "_replicates"}

    def __init__(self, prepared: Prepared, fixed: dict[str, float], *, warns: bool = True) -> None:
        self._prepared, self._fixed = prepared, fixed
        problem = self._problem = prepared.problem
        self._peak = problem.solve(fixed)
        found, terms = problem.estimates(self._peak), ParameterNames.of(prepared, fixed)
        self._labels, self._names, self._groups = terms.labels, terms.names, terms.groups
        self.converged, self.loglik = self._peak.converged, self._peak.loglik
        self.n_subjects, self.n_rows = prepared.account.n_subjects, prepared.account.n_rows
        self.n_clusters, self._cluster = prepared.account.units.total(), prepared.keys.cluster
        self._table_cautions = prepared.visits.cautions
        self._time = TimeScale(prepared.keys.time, prepared.keys.stride)
        self._estimate = found.estimate
        self._choose_errors()
        self._errors_used = self._errors_fact("from the observed information")
        self._replicates: Floats | None = None
        self._bootstrap_cautions: list[str] = []

        self._dropouts = problem.expected_dropouts(self._peak)
        self._cautions = cautions.cautions(
            prepared,
            terms.names,
            found,
            converged=self.converged,
            expected_dropouts=self._dropouts,
        )
        for caution in self._cautions if warns else ():
            warn(caution)

    def _covariance_of(self, se: str) -> Floats:
        return self._problem.covariance(self._peak, se, self.n_clusters)

    @documented
    def tidy(self, se: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The log odds of all four models.

        Returns
        -------
        DataFrame
            `model` (event, miss, dropout or return), `term, estimate, std_error, statistic,
            p_value, conf_low, conf_high`. What the data do not identify is null. A fixed η has only
            an estimate.

        Examples
        --------
        >>> fit = pr.simulate.transitions(100).recur.transition("y ~ x", status="status", eta=1)
        >>> fit.tidy().filter(model="event")["term"].to_list()
        ['Intercept', 'x', 'y_lag1']
        """
        return self._labels.hstack(super().tidy(se, level=level).drop("term"))

    @kept(se=lambda fit: [None, *kinds(fit)])
    def test_eta(self, *, se: str | None = None) -> pl.DataFrame:
        """The likelihood ratio test that every estimated η is 0.

        Parameters
        ----------
        se
            A likelihood ratio needs independent subjects, so with this or with clusters it is
            Wald's test.

        Returns
        -------
        DataFrame
            One row of `statistic, df, p_value`.

        Examples
        --------
        >>> fit = pr.simulate.transitions().recur.transition("y ~ x", status="status")
        >>> fit.test_eta().select("df", pl.col("p_value") < 0.001).row(0)
        (3, True)
        """
        if not self._free_etas:
            raise RecurError(
                "this fit estimates no η, as it is fixed or nothing is missing, so there is "
                "nothing to test"
            )
        if se is not None or self._cluster is not None:
            return self.wald(self._prepared.options.outcome, se=se)
        statistic, df = self._likelihood_ratio, len(self._free_etas)
        return chi_squared_table(Wald(statistic, df, float(chdtrc(df, statistic))))

    @property
    def _free_etas(self) -> list[str]:
        return [move for move in self._problem.layout.etas if move not in self._fixed]

    @cached_property
    def _likelihood_ratio(self) -> float:
        null = self._problem.solve(dict.fromkeys(self._free_etas, 0.0) | self._fixed)
        trusted = null.converged and self.converged
        return max(2 * (self.loglik - null.loglik), 0.0) if trusted else np.nan

    @needs_rows
    def posterior(self) -> pl.DataFrame:
        """The probability of an event at each missed visit, given all that the subject showed.

        Returns
        -------
        DataFrame
            The id, the time, `status` and `probability`. A last run has one row, at its first
            visit, with the status dropout; see `last_runs()`.

        Examples
        --------
        >>> fit = pr.simulate.transitions().recur.transition("y ~ x", status="status")
        >>> fit.posterior().columns
        ['id', 'time', 'status', 'probability']
        """
        return self._by_visit(self._posterior.of_events)

    @property
    def _posterior(self) -> Posterior:
        return Posterior(self._prepared.maker, self._problem.layout, self._peak.point)

    def _by_visit(self, table: Callable[[ChosenVisits], pl.DataFrame]) -> pl.DataFrame:
        keys = self._prepared.keys
        return pl.concat(self._prepared.visits.each(table)).sort(*keys.id, keys.time)

    @kept("shares")
    def _shares(self) -> pl.DataFrame:
        """The share with an event at each `time`, among the `visits` of each kind."""
        table = pl.concat(self._prepared.visits.each(self._posterior.by_time))
        seen = pl.col("seen")
        kinds = {"Observed": seen, "Unobserved, expected": ~seen, "Both": seen | ~seen}
        shares = table.group_by("time").agg(
            (pl.col("events").filter(rows).sum() / pl.col("n").filter(rows).sum()).alias(name)
            for name, rows in kinds.items()
        )
        long = shares.sort("time").unpivot(index="time", variable_name="visits", value_name="share")
        return long.fill_nan(None)

    @needs_rows
    def last_runs(self) -> pl.DataFrame:
        """For each subject who is not seen again, the probability that it was by dropping out.

        Returns
        -------
        DataFrame
            The id, the time of the first visit not attended, and `probability`. That is 1 where
            `status` says so, and otherwise weighs dropout against missing every later visit.

        Examples
        --------
        >>> runs = pr.simulate.transitions().recur.transition("y ~ x").last_runs()
        >>> [runs.filter(time=time)["probability"].mean() > 0.5 for time in (10, 20)]
        [True, False]
        """
        return self._by_visit(self._posterior.of_dropouts)

    @needs_rows
    @documented
    def sensitivity(
        self,
        eta: Iterable[float] = ETAS,
        *,
        signs: Mapping[str, float] | None = None,
        level: float = 0.95,
    ) -> pl.DataFrame:
        """Refit with η fixed at each of some values.

        Parameters
        ----------
        eta
            The values. Each holds for all three moves.
        signs
            What it is multiplied by for a move. `{"return": -1}` lets an event both take a subject
            away and keep them away, and 0 makes a move ignorable.

        Returns
        -------
        DataFrame
            `eta`, the columns of `tidy()`, and `loglik`. Standard errors are never a bootstrap's.

        Examples
        --------
        >>> fit = pr.simulate.transitions().recur.transition("y ~ x", status="status")
        >>> fit.sensitivity([0, 1]).filter(model="miss", term="y")["estimate"].to_list()
        [0.0, 1.0]
        """
        if not self._problem.layout.etas:
            raise RecurError("no visit is missing, so there is no η to vary")
        values = list(eta) if isinstance(eta, Iterable) else [eta]
        if not values:
            raise RecurError(
                option("eta") + " is empty; give the values to try, such as [-1, 0, 1]"
            )
        settings = [signed_etas(value, signs) for value in values]
        fits = [
            TransitionFit(self._prepared, each, warns=False)
            for each in progress(settings, "Sensitivity")
        ]
        if failed := [value for value, fit in zip(values, fits, strict=True) if not fit.converged]:
            warn(f"the fit did not converge at η = {listing(failed)}, so those rows are null")
        if not self._fixed and any(fit.loglik > self.loglik + _BETTER for fit in fits):
            warn(
                "a fixed η fits better than the estimated one, which is therefore only a local "
                "maximum; report this table in its place"
            )
        return pl.concat(_at_eta(fit, v, level) for v, fit in zip(values, fits, strict=True))

    @needs_rows
    @documented
    def bootstrap(self, draws: int = 100, *, seed: int = 0) -> TransitionFit:
        """The same fit, with standard errors from refitting to resamples of subjects or clusters.

        They hold even if subjects differ in ways that the model leaves out. A parameter that some
        resample cannot identify gets none.

        Returns
        -------
        TransitionFit
            A new fit, whose `replicates()` has each resample's estimates.

        Examples
        --------
        >>> fit = pr.simulate.transitions().recur.transition("y ~ x", status="status", eta=1)
        >>> fit.bootstrap(10, seed=1).replicates().columns
        ['draw', 'model', 'term', 'estimate']
        """
        check_whole("draws", draws, least=2)
        check_whole("seed", seed, least=0)
        if not self.converged:
            raise FitError(
                "the fit did not converge, so it cannot be bootstrapped; see its summary"
            )
        streams = progress(np.random.default_rng(seed).spawn(draws), "Bootstrap")
        refit = partial(self._problem.replicate, self._fixed, self._peak)
        samples = resamples(self._prepared, streams)
        # The threads work on the pieces of a table, or on the samples if it has just one.
        in_turn = len(self._prepared.visits) > 1
        replicates = np.array(list(map(refit, samples) if in_turn else for_each(refit, samples)))
        usable = replicates[~np.isnan(replicates).all(1)]
        if len(usable) < 2:
            raise FitError(
                f"only {len(usable)} of {draws:,} bootstrap fits converged; raise "
                + option("max_iterations", ...)
                + ", use fewer terms, or fix "
                + option("eta", ...)
            )
        # Measured from the estimate, a fixed η has a variance of exactly 0 and a null one has none.
        covariance = np.cov(usable - self._estimate, rowvar=False)
        doubts = cautions.bootstrap_cautions(self._names, self._estimate, usable, draws)
        for caution in doubts:
            warn(caution)

        if draws < _ENOUGH_DRAWS:
            doubts.append(
                f"standard errors from {draws} bootstrap samples are rough, and their intervals "
                f"cover too seldom; use {_ENOUGH_DRAWS} or more"
            )
        if self.n_clusters < FEW_UNITS:
            doubts.append(few_units(self.n_clusters, self._cluster))
        units = "subjects" if self._cluster is None else f"`{self._cluster}`"
        fit = copy(self)
        vars(fit).update(
            _covariance=covariance if self.n_clusters > 1 else covariance * np.nan,
            _replicates=replicates,
            _origin=self._origin.then(f"bootstrap({draws}, seed={seed})"),
            _errors=tuple(dict.fromkeys(["bootstrap", *self._errors])),
            _errors_used=f"from {len(usable):,} bootstrap samples of {units} (seed {seed})",
            _bootstrap_cautions=doubts,
        )
        return fit

    def replicates(self) -> pl.DataFrame:
        """After `bootstrap`, each resample's estimates.

        Returns
        -------
        DataFrame
            `draw, model, term, estimate`.

        Examples
        --------
        >>> fit = pr.simulate.transitions(100).recur.transition("y ~ x", status="status", eta=1)
        >>> fit.bootstrap(3).replicates()["draw"].max()
        3
        """
        if self._replicates is None:
            raise RecurError("this fit has no replicates; use `fit.bootstrap().replicates()`")
        draws = pl.DataFrame({"draw": np.arange(len(self._replicates)) + 1})
        return draws.join(self._labels, how="cross", maintain_order="left_right").with_columns(
            estimate=pl.Series(self._replicates.ravel(), nan_to_null=True)
        )

    @property
    def plot(self) -> TransitionPlots:
        """Charts of the estimates, the unobserved outcomes and the sensitivity to η."""
        return TransitionPlots(self, self._shares)

    def _describe(self) -> Description:
        return describe(
            self._prepared, self._fixed, self._errors, self.n_clusters, self._errors_used
        )

    def _summary(self) -> Summary:
        facts = cautions.facts(self._prepared, self._cluster_facts(), self._dropouts)
        facts |= {"Log-likelihood": f"{self.loglik:.2f}", "Standard errors": self._errors_used}
        by_model = self.tidy().partition_by("model", as_dict=True, include_key=False)
        tables = {cautions.HEADINGS[model]: table for (model,), table in by_model.items()}
        if self._free_etas:
            test = "Likelihood ratio" if self._cluster is None else "Wald"
            tables[f"{test} test that the estimated η are 0"] = self.test_eta()
        doubts = [
            *self._cautions,
            *cautions.assumed_dropouts(self._prepared),
            *self._bootstrap_cautions,
        ]
        notes = cautions.notes(self._prepared, self._fixed, self._dropouts)
        return Summary("Transition model", facts, tables, doubts, notes)

    def _figures(self) -> Figures:
        # With one sign for all, leaving sooner and returning sooner would partly cancel.
        missing: Figures = {"posterior": {}, "sensitivity": {"signs": {"return": -1}}}
        return {"forest": {}, **(missing if self._problem.layout.etas else {})}


def _at_eta(fit: TransitionFit, eta: float, level: float) -> pl.DataFrame:
    table = fit.tidy(level=level).with_columns(loglik=fit.loglik)
    if not fit.converged:
        table = table.with_columns(pl.lit(None, pl.Float64).alias(c) for c in table.columns[2:])
    return table.select(pl.lit(float(eta)).alias("eta"), pl.all())
