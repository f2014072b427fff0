"""Why a joint fit may be no ordinary result."""

from collections.abc import Iterator

import numpy as np

from polars_recur.errors import listing, plural
from polars_recur.models.joint.events import EventTable
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.joint.checks import Excess
from polars_recur.solvers.joint.fit import JointSolution

_RARE = 0.001  # the probability that a check cries wolf at a correct model
_UNBOUNDED = 0.05  # above this the 95% confidence set for γ reaches infinity
_NOTICEABLE = 1.1  # a variance ratio that moves a standard error by 5%
_APART = 1e-6  # below this p for equal means, the slope is as good as normal
_ENOUGH_SUBJECTS = 100
_FEW_SUBJECTS = 10
_BY_UNIT = ("robust", "jackknife")


def cautions(
    events: EventTable, solution: JointSolution, *, overdispersed: bool, se: str, is_flat: bool
) -> list[str]:
    return [
        *_of_search(solution, is_flat),
        *_of_link(solution),
        *_of_counts(solution, overdispersed, se),
        *_of_cells(events, solution, se),
        *_of_empty_occasions(events, solution),
    ]


def rough_intervals(events: EventTable, solution: JointSolution) -> list[str]:
    """Where simulation finds that the shared parameters' intervals fall short. No warning."""
    found = []
    if (n_subjects := events.totals.n_subjects) < _ENOUGH_SUBJECTS:
        found.append(
            f"with {plural(n_subjects, 'subject')}, fewer than {_ENOUGH_SUBJECTS}, the intervals "
            "of `sigma2`, `rho` and `rho_star` are too short; take them as a rough guide"
        )
    if _APART < solution.checks.upright_p <= _UNBOUNDED:
        found.append(
            "the mean severities are close, so the intervals of `delta` and `gamma` are too short, "
            "and the tests of the severity profiles reject too seldom; `mu` and the rates stand"
        )
    return found


def notes(events: EventTable, solution: JointSolution, *, overdispersed: bool) -> list[str]:
    """What explains a blank in the tables, but casts no doubt on the rest."""
    bounds = ["`rho` equals `rho_star`", "`rho_star` is 0", "`dispersion` is 0, which is Poisson"]
    reached = solution.at_bound & [True, True, overdispersed]
    found = [
        f"The estimate is on a bound: {bounds[i]}. The standard errors take that as known."
        for i in np.flatnonzero(reached)
    ]
    unseen = events.totals.observed == 0
    if unseen.any():
        found.append(f"Nobody was observed at {_named(events, unseen)}.")
    return found


def _of_search(solution: JointSolution, is_flat: bool) -> Iterator[str]:
    if not solution.converged:
        yield (
            f"the fit did not converge in {plural(solution.iterations, 'iteration')}, so these are "
            "not maximum likelihood estimates and have no standard errors; raise "
            + option("max_iterations")
        )
    elif is_flat:
        yield (
            "the likelihood is flat in some direction, so the estimates without a standard error "
            "are not identified; merge groups or use longer occasions"
        )


def _of_link(solution: JointSolution) -> Iterator[str]:
    checks = solution.checks
    if checks.upright_p > _UNBOUNDED:
        yield (
            "`delta` and `gamma` are not identified, because the mean severities are too nearly "
            f"equal to fix a slope (p = {checks.upright_p:.2f} for equal means); ignore those two "
            "and their intervals, and report `mu` and the rates from `means()`"
        )
    if checks.line_p < _RARE:
        yield (
            "the log rates do not lie on one line against mean severity, as the model assumes "
            f"(p < {_RARE}), so `mu` and the rates are biased towards one; see `plot.link()`, and "
            "use `within_cluster_resampling()` or fit the groups apart"
        )
    if checks.size_p < _RARE:
        yield (
            "within a group and occasion, severity depends on a subject's number of events "
            f"(p < {_RARE}), which the model does not allow, so `mu` leans towards subjects with "
            "many events; for the typical subject use `within_cluster_resampling()`"
        )


def _of_counts(solution: JointSolution, overdispersed: bool, se: str) -> Iterator[str]:
    if se in _BY_UNIT:
        return
    spread, dependence = solution.checks.overdispersion, solution.checks.dependence
    if _matters(dependence):
        yield (
            f"a subject's counts are correlated over time (totals have {dependence.ratio:.1f} "
            "times the variance of independent counts), so the standard errors are wrong; pass "
            + option("se", "sandwich")
        )
    elif _matters(spread) and not overdispersed:
        yield (
            f"the counts have {spread.ratio:.1f} times the Poisson variance, so the standard "
            "errors are too small; pass "
            + option("se", "sandwich")
            + " or "
            + option("counts", "negative_binomial")
        )


def _of_cells(events: EventTable, solution: JointSolution, se: str) -> Iterator[str]:
    totals = events.totals
    if (empty := (totals.observed > 0) & ~solution.has_events).any():
        yield (
            f"nobody has an event at {_named(events, empty)}, so there the rate is 0 without a "
            "standard error, `mu` is not identified, and the tests leave it out; use longer "
            "occasions"
        )
    with_events = totals.n_subjects - totals.spans[0]
    thin = solution.has_events & (totals.filled < _FEW_SUBJECTS)
    if with_events < _FEW_SUBJECTS:
        yield (
            f"only {with_events} subjects have events, and with fewer than {_FEW_SUBJECTS} the "
            "standard errors are too small; take them as a rough guide"
        )
    elif se in _BY_UNIT and thin.any():
        yield (
            f"fewer than {_FEW_SUBJECTS} subjects have events at {_named(events, thin)}, so "
            "sandwich standard errors there tend to be too small; merge groups or occasions, or "
            "compare with " + option("se", "observed")
        )


def _of_empty_occasions(events: EventTable, solution: JointSolution) -> Iterator[str]:
    """A bare log of events omits whoever had none, which inflates every rate."""
    totals = events.totals
    if events.n_rows > totals.n_events:  # some row marks an empty occasion
        return
    log_chance = _log_chance_of_none(solution)
    if events.absent == "zero":
        expected, noun = np.exp(log_chance.sum(1)) @ totals.subjects, "subject"
    else:
        expected, noun = (np.exp(log_chance) * totals.observed).sum(), "observed occasion"
    if expected > -np.log(_RARE):
        yield (
            f"every {noun} has an event, though the fit expects {expected:,.0f} without; if those "
            f"were left out the rates are too high, so give each a row with a null "
            f"`{events.columns.severity}`"
        )


def _log_chance_of_none(solution: JointSolution) -> Floats:
    """[groups, occasions]"""
    rate, dispersion = np.zeros(solution.has_events.shape), solution.dispersion
    rate[solution.has_events] = solution.estimate[solution.rates]
    return -np.log1p(dispersion * rate) / dispersion if dispersion else -rate


def _matters(excess: Excess) -> bool:
    return excess.p_value < _RARE and excess.ratio > _NOTICEABLE


def _named(events: EventTable, cells: Bools) -> str:
    columns, labels = events.columns, events.labels()
    keys = (
        f"`{columns.time}`" if columns.group is None else f"(`{columns.group}`, `{columns.time}`)"
    )
    return f"{keys} {listing(labels[i] for i in np.flatnonzero(cells))}"
