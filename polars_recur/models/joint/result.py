"""A fitted joint model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.errors import check_choice, warn
from polars_recur.models.fit import IterativeFit
from polars_recur.models.joint.cautions import cautions, notes
from polars_recur.models.joint.events import EventTable
from polars_recur.models.joint.plots import JointPlots
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.inference import standard_error
from polars_recur.solvers.joint import fit as solver
from polars_recur.solvers.joint.comparisons import cell_means, profile_tests

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

CountLaw: TypeAlias = Literal["poisson", "negative_binomial"]
Profile: TypeAlias = Literal["severity", "rate"]

_COUNTS = {"poisson": "Poisson", "negative_binomial": "negative binomial"}
_ERRORS = {
    "observed": "observed information",
    "expected": "expected information",
    "sandwich": "sandwich, by subject",
}
_TESTS = pl.Schema({"test": str, "statistic": float, "df": int, "p_value": float})


class JointFit(IterativeFit):
    """A fitted joint model of event counts and severities.

    `tidy()` has `delta`, `gamma`, `sigma2`, `rho`, `rho_star`, `dispersion` if the counts are
    negative binomial, and `mu[group,time]` for each group and occasion (`mu[time]` without
    groups). `loglik` includes every constant.
    """

    def __init__(
        self, events: EventTable, counts: CountLaw, se: solver.JointErrors, max_iterations: int
    ) -> None:
        overdispersed = counts == "negative_binomial"
        solution = solver.fit(
            events.occasions, overdispersed=overdispersed, se=se, max_iterations=max_iterations
        )
        self.converged, self.loglik = solution.converged, solution.loglik
        self.n_subjects, self.n_rows = len(events.occasions.group), events.n_rows
        self.n_clusters = self.n_subjects
        self.n_events = int(events.occasions.count.sum())
        self._events, self._solution, self._counts, self._se = events, solution, counts, se

        shared = solver.SHARED if overdispersed else solver.SHARED[:-1]
        self._names = [*shared, *(f"mu[{label}]" for label in events.labels())]
        source = np.r_[: len(shared), solution.means]
        known = np.append(np.ones(len(shared), dtype=bool), solution.has_events)
        self._estimate = np.full(len(known), np.nan)
        self._covariance = np.full((len(known), len(known)), np.nan)
        self._estimate[known] = solution.estimate[source]
        self._covariance[np.ix_(known, known)] = solution.covariance[np.ix_(source, source)]

        self._cautions = cautions(events, solution, overdispersed=overdispersed, se=se)
        self._notes = notes(events, solution, overdispersed=overdispersed)
        for caution in self._cautions:
            warn(caution)

    def means(self) -> pl.DataFrame:
        """Mean severity and events per subject: `group, time, mu, mu_se, rate, rate_se`.

        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> fit.means().shape
        (8, 6)
        """
        solution, occasions = self._solution, self._events.occasions
        error = standard_error(np.diag(solution.covariance))
        mu, mu_se, rate, rate_se = table = np.full((4, *solution.has_events.shape), np.nan)
        rate[occasions.by_cell(occasions.observed) > 0] = 0
        table[:, solution.has_events] = [
            values[part]
            for part in (solution.means, solution.rates)
            for values in (solution.estimate, error)
        ]
        return self._by_cell(mu, mu_se, rate, rate_se)

    def within_cluster_resampling(self) -> pl.DataFrame:
        """The columns of `means()` without the model, for comparison (Hoffman et al., 2001).

        `mu` is what averaging one random event per subject and occasion gives after endless
        resamples. That limit is computed exactly, so it needs no seed. `rate` is the mean count.

        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> (fit.within_cluster_resampling()["mu_se"] > fit.means()["mu_se"]).all()
        True
        """
        occasions = self._events.occasions
        return self._by_cell(
            *cell_means(occasions, occasions.mean, occasions.count > 0),
            *cell_means(occasions, occasions.count.astype(np.float64), occasions.observed),
        )

    def test_profiles(self, *, of: Profile = "severity") -> pl.DataFrame:
        """Wald tests on the groups' profiles over time: `test`, `statistic`, `df`, `p_value`.

        The hypotheses are `parallel` (groups differ by the same amount at every occasion),
        `coincident` (they never differ) and `flat` (no group changes). One group has only the
        last. `of="rate"` tests the log rates instead of the mean severities.

        >>> fit = pr.joint(pr.simulate.severities(100), severity="severity", group="group")
        >>> fit.test_profiles().select("test", "df").rows()
        [('parallel', 3), ('coincident', 4), ('flat', 6)]
        """
        check_choice("of", of, get_args(Profile))
        solution = self._solution
        part = solution.means if of == "severity" else solution.rates
        values, covariance = solution.estimate[part], solution.covariance[part, part]
        if of == "rate":
            values, covariance = np.log(values), covariance / np.outer(values, values)
        tests = profile_tests(values, covariance, solution.has_events)
        rows = [(name, test.statistic, test.df, test.p_value) for name, test in tests.items()]
        return pl.DataFrame(rows, schema=_TESTS, orient="row").fill_nan(None)

    @property
    def plot(self) -> JointPlots:
        return JointPlots(self, self._events.columns)

    def _by_cell(self, mu: Floats, mu_se: Floats, rate: Floats, rate_se: Floats) -> pl.DataFrame:
        columns = {"mu": mu, "mu_se": mu_se, "rate": rate, "rate_se": rate_se}
        flat = {name: values.ravel() for name, values in columns.items()}
        return self._events.cells().hstack(pl.DataFrame(flat, nan_to_null=True))

    def _facts(self) -> dict[str, str]:
        events = self._events
        observed = events.occasions.observed
        empty = int((observed & (events.occasions.count == 0)).sum())
        occasions = f"{observed.sum():,} observed, {empty:,} of them without events"
        if events.n_absent:
            occasions += f"; {events.n_absent:,} with no row taken as {events.absent}"
        return {
            "Severity": events.columns.severity,
            "Subjects": f"{self.n_subjects:,}",
            "Events": f"{self.n_events:,}",
            "Occasions": occasions,
            "Counts": f"{_COUNTS[self._counts]}, with rate = exp(delta + gamma * mu)",
            "Errors": _ERRORS[self._se],
            "Log-likelihood": f"{self.loglik:.2f}",
        }

    def _summary(self) -> Summary:
        shared = self.tidy().filter(pl.col("term").is_in(solver.SHARED))
        tables = {
            "Mean severity, and events per subject": self.means(),
            "Shared parameters": shared.drop("statistic", "p_value"),
            "Tests of the severity profiles": self.test_profiles(),
            "Tests of the log rate profiles": self.test_profiles(of="rate"),
        }
        title = "Joint model of frequency and severity"
        return Summary(title, self._facts(), tables, self._cautions, self._notes)

    def _charts(self) -> dict[str, Chart]:
        return {
            "Frequency and severity over time": self.plot.means(),
            "Frequency against severity": self.plot.link(),
        }
