"""A fitted joint model."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from polars_recur.charts.description import Description
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.docstrings import documented
from polars_recur.errors import check_choice, warn
from polars_recur.models.errors_by_unit import LikelihoodFit
from polars_recur.models.fit import Figures, kinds
from polars_recur.models.joint.cautions import cautions, notes, rough_intervals
from polars_recur.models.joint.description import describe
from polars_recur.models.joint.events import EventTable
from polars_recur.models.joint.plots import JointPlots
from polars_recur.models.saving import kept
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.inference import standard_error
from polars_recur.solvers.joint import fit as solver
from polars_recur.solvers.joint.comparisons import crude_means, profile_tests

CountLaw: TypeAlias = Literal["poisson", "negative_binomial"]
Profile: TypeAlias = Literal["severity", "rate"]

_COUNTS = {"poisson": "Poisson", "negative_binomial": "negative binomial"}
_KINDS = {"observed": "model", "sandwich": "robust"}
_TESTS = pl.Schema({"test": str, "statistic": float, "df": int, "p_value": float})


def _any_kind(fit: JointFit) -> list[str | None]:
    return [None, *kinds(fit)]


class JointFit(LikelihoodFit, saved_as="joint"):
    """A fitted joint model of event counts and severities.

    `tidy()` has `delta`, `gamma`, `sigma2`, `rho`, `rho_star`, `dispersion` if the counts are
    negative binomial, and `mu[group,time]` for each group and occasion (`mu[time]` without
    groups). `loglik` includes every constant. Methods take any `se` that `pr.joint` does.

    Examples
    --------
    >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
    >>> fit.wald("gamma")["p_value"].item() < 0.001
    True
    """

    _saved = {"group": "_group"}

    def __init__(
        self, events: EventTable, counts: CountLaw, se: str | None, max_iterations: int
    ) -> None:
        overdispersed, totals = counts == "negative_binomial", events.totals
        solution = solver.fit(
            events.occasions, totals, overdispersed=overdispersed, max_iterations=max_iterations
        )
        self.converged, self.loglik = solution.converged, solution.loglik
        self.n_subjects, self.n_rows = totals.n_subjects, events.n_rows
        self.n_clusters, self._cluster = totals.units.total(), events.columns.cluster
        self.n_events, self._group = totals.n_events, events.columns.group
        self._time = TimeScale(events.columns.time)
        self._events, self._solution, self._counts = events, solution, counts

        shared = solver.SHARED if overdispersed else solver.SHARED[:-1]
        self._names = [*shared, *(f"mu[{label}]" for label in events.labels())]
        self._source = np.r_[: len(shared), solution.means]
        self._known = np.append(np.ones(len(shared), dtype=bool), solution.has_events)
        self._estimate = np.full(len(self._known), np.nan)
        self._estimate[self._known] = solution.estimate[self._source]
        self._with_rates: dict[str, Floats] = {}
        self._choose_errors(se and _KINDS.get(se, se), "expected", *_KINDS)

        kind = self._errors[0]
        is_flat = bool(np.isnan(self._whole("expected" if kind == "expected" else "model")).any())
        self._cautions = cautions(
            events, solution, overdispersed=overdispersed, se=kind, is_flat=is_flat
        )
        self._notes = notes(events, solution, overdispersed=overdispersed)
        for caution in self._cautions:
            warn(caution)

    def _whole(self, se: str | None) -> Floats:
        """The covariance of the solution's estimates, which include the rates."""
        se = self._errors[0] if se is None else se
        check_choice("se", se, self._errors)
        if (kind := _KINDS.get(se, se)) not in self._with_rates:
            self._with_rates[kind] = self._solution.summit.covariance(kind)
        return self._with_rates[kind]

    def _covariance_of(self, se: str) -> Floats:
        known, source = self._known, self._source
        covariance = np.full((len(known), len(known)), np.nan)
        covariance[np.ix_(known, known)] = self._whole(se)[np.ix_(source, source)]
        return covariance

    def _totals(self) -> dict[str, float | bool | None]:
        return {"n_events": self.n_events, **super()._totals()}

    @kept(se=_any_kind)
    @documented
    def means(self, *, se: str | None = None) -> pl.DataFrame:
        """The mean severity, and the events per subject, in each group at each occasion.

        Returns
        -------
        DataFrame
            `group, time, mu, mu_se, rate, rate_se`.

        Examples
        --------
        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> fit.means().shape
        (8, 6)
        """
        solution = self._solution
        error = standard_error(np.diag(self._whole(se)))
        mu, mu_se, rate, rate_se = table = np.full((4, *solution.has_events.shape), np.nan)
        rate[self._events.totals.observed > 0] = 0
        table[:, solution.has_events] = [
            values[part]
            for part in (solution.means, solution.rates)
            for values in (solution.estimate, error)
        ]
        return self._by_cell(mu, mu_se, rate, rate_se)

    @kept()
    def within_cluster_resampling(self) -> pl.DataFrame:
        """The same means without the model, for comparison.

        `mu` is what averaging one random event per subject and occasion gives after endless
        resamples. That limit is computed exactly, so it needs no seed. `rate` is the mean count.

        Returns
        -------
        DataFrame
            The columns of `means()`.

        References
        ----------
        Hoffman et al. (2001).

        Examples
        --------
        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> (fit.within_cluster_resampling()["mu_se"] > fit.means()["mu_se"]).all()
        True
        """
        return self._by_cell(*crude_means(self._events.occasions, self._events.totals))

    @kept(of=get_args(Profile), se=_any_kind)
    @documented
    def test_profiles(self, *, of: Profile = "severity", se: str | None = None) -> pl.DataFrame:
        """Wald tests on the groups' profiles over time.

        The hypotheses are `parallel` (groups differ by the same amount at every occasion),
        `coincident` (they never differ) and `flat` (no group changes). One group has only the last.

        Parameters
        ----------
        of
            `"rate"` tests the log rates instead of the mean severities.

        Returns
        -------
        DataFrame
            `test, statistic, df, p_value`.

        Examples
        --------
        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> fit.test_profiles().select("test", "df").rows()
        [('parallel', 3), ('coincident', 4), ('flat', 6)]
        """
        check_choice("of", of, get_args(Profile))
        solution = self._solution
        part = solution.means if of == "severity" else solution.rates
        values, covariance = solution.estimate[part], self._whole(se)[part, part]
        if of == "rate":
            values, covariance = np.log(values), covariance / np.outer(values, values)
        tests = profile_tests(values, covariance, solution.has_events, self._df(se))
        rows = [(name, test.statistic, test.df, test.p_value) for name, test in tests.items()]
        return pl.DataFrame(rows, schema=_TESTS, orient="row").fill_nan(None)

    @property
    def plot(self) -> JointPlots:
        """Charts of frequency and severity."""
        return JointPlots(self, self._group)

    def _by_cell(self, mu: Floats, mu_se: Floats, rate: Floats, rate_se: Floats) -> pl.DataFrame:
        columns = {"mu": mu, "mu_se": mu_se, "rate": rate, "rate_se": rate_se}
        flat = {name: values.ravel() for name, values in columns.items()}
        return self._events.cells().hstack(pl.DataFrame(flat, nan_to_null=True))

    def _facts(self) -> dict[str, str]:
        events = self._events
        sizes = events.totals.sizes
        occasions = f"{sizes.total():,} observed, {sizes[0]:,} of them without events"
        if events.n_absent:
            occasions += f"; {events.n_absent:,} with no row taken as {events.absent}"
        information = "expected" if self._errors[0] == "expected" else "observed"
        return {
            "Severity": events.columns.severity,
            "Subjects": f"{self.n_subjects:,}",
            **self._cluster_facts(),
            "Events": f"{self.n_events:,}",
            "Occasions": occasions,
            "Counts": f"{_COUNTS[self._counts]}, with rate = exp(delta + gamma * mu)",
            "Standard errors": self._errors_fact(f"{information} information").replace(
                "robust,", "sandwich,"
            ),
            "Log-likelihood": f"{self.loglik:.2f}",
        }

    def _describe(self) -> Description:
        return describe(self._events, self._names, self._errors, _COUNTS[self._counts])

    def _summary(self) -> Summary:
        shared = self.tidy().filter(pl.col("term").is_in(solver.SHARED))
        tables = {
            "Mean severity, and events per subject": self.means(),
            "Shared parameters": shared.drop("statistic", "p_value"),
            "Tests of the severity profiles": self.test_profiles(),
            "Tests of the log rate profiles": self.test_profiles(of="rate"),
        }
        title = "Joint model of frequency and severity"
        doubts = [*self._cautions, *rough_intervals(self._events, self._solution)]
        is_level = (self.wald("gamma")["p_value"].item() or 0) > 0.05
        level = ["With `gamma` near 0, the tests of the rate profiles hardly ever reject."]
        return Summary(title, self._facts(), tables, doubts, [*self._notes, *level * is_level])

    def _figures(self) -> Figures:
        return {"means": {}, "link": {}}
