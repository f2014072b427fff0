"""Marginal mean counts, had everyone had the value a of a covariate.

    mₐ(t) = Σ_{s ≤ t} x̄ₐ(s)' β̂_s

The mean x̄ₐ is over all subjects or, if other covariates change, over those at risk at s. A
`dynamic(...)` term is a residual with mean 0, so the contrasts are total effects. A unit has an
influence through the increments, and through its own covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.clock.axis import Axis
from polars_recur.design.daily import Tiler
from polars_recur.design.selection import UsedRows
from polars_recur.errors import RecurError, plural, warn
from polars_recur.models.additive.errors import AdditiveErrors
from polars_recur.models.daily.days import DayAccount
from polars_recur.models.daily.errors import ErrorKind
from polars_recur.models.marginal.settings import Settings, changing
from polars_recur.models.marginal.table import MarginalMeans, by_time, times_of
from polars_recur.solvers.additive.scores import BlockScores, Scorer
from polars_recur.solvers.arrays import Floats, Numbers, Sums
from polars_recur.solvers.variance import UnitSum, inflated, outer


def standardize(
    days: DayAccount,
    errors: AdditiveErrors,
    col: str,
    values: object,
    at: object,
    kind: ErrorKind,
    level: float,
) -> pl.DataFrame:
    daily, study = days.daily, days.daily.study
    terms = study.coding.formula.terms
    fixed = [n for t in terms if t.dynamic is None for each in t.factors for n in each.columns]
    if col not in fixed and col in study.coding.formula.covariates:
        raise RecurError(
            f"`{col}` is a `dynamic(...)` term, which is a residual on the others and cannot be "
            "set; take it out of `dynamic`"
        )
    settings = Settings.of(study, col, values, beside=fixed)
    axis = Axis.of_panel(study.clock)
    end = float(axis.of_steps(study.tally.last_step))
    times, of_days = times_of(axis, at, end), axis.of_steps(daily.tiler.steps)
    slack = axis.rounding.tolerance(end, 0)
    at_risk = bool(changing(study, [name for name in fixed if name != col]))
    population = _Population(daily.tiler, settings, errors.scorer(kind), at_risk)
    sums = study.used_rows.sum(population.sums)
    _warn_of_skipped(days, of_days <= times.max() + slack)

    tables = []
    for time in times:
        means = MarginalMeans.unknown(len(settings))
        if time <= end + slack:
            n_days = int(np.searchsorted(of_days, time + slack, side="right"))
            means = _up_to(n_days, days, population, sums, kind)
            needed = sums.columns.any((0, 1))
            if n_days and not errors.known(kind)[n_days - 1, needed].all():
                means.covariance[:] = np.nan
        tables.append(means.table(settings, level, kind.df))
    return by_time(axis.times(times), tables)


def _warn_of_skipped(days: DayAccount, counted: Numbers) -> None:
    if lost := int(days.sums.n_events[counted & ~days.fitted].sum()):
        warn(
            f"the mean counts leave out {plural(lost, 'event')} on {days.daily.noun}s that could "
            "not be fitted, and are too low; see `skipped`"
        )


@dataclass(frozen=True)
class _PopulationSums(Sums):
    """Over all subjects, one day stands for every day."""

    columns: Floats  # [values, days, terms]
    weight: Floats  # [days]
    of_subjects: float  # their weights at entry


@dataclass(frozen=True)
class _Members:
    """A block's rows, or the first of each subject."""

    frame: pl.DataFrame
    subject: Numbers
    day: Numbers
    weight: Floats


@dataclass(frozen=True, eq=False)
class _Population:
    tiler: Tiler
    settings: Settings
    scorer: Scorer
    at_risk: bool

    def members(self, used: UsedRows) -> _Members:
        block, weight = used.block, used.weights
        if self.at_risk:
            day = self.tiler.days_of(block.timeline.step)
            return _Members(block.frame, block.timeline.subject, day, weight)
        first = np.flatnonzero(block.timeline.is_first)
        subject = block.timeline.subject[first]
        return _Members(block.frame[first], subject, np.zeros_like(first), weight[first])

    def columns(self, members: _Members) -> Iterator[list[Numbers]]:
        """For each value, the design's columns, with 0 for the dynamic ones."""
        for frame in self.settings.frames(members.frame):
            columns = self.tiler.coding.arrays(frame)
            for index in self.scorer.solution.dynamic:
                columns[index] = np.zeros(len(frame))
            yield columns

    def sums(self, used: UsedRows) -> _PopulationSums:
        members = self.members(used)
        n_days = len(self.tiler.steps) if self.at_risk else 1
        by_day = partial(np.bincount, members.day, minlength=n_days)
        columns = [[by_day(members.weight * x) for x in each] for each in self.columns(members)]
        at_entry = float(used.weights[used.block.timeline.is_first].sum())
        return _PopulationSums(
            np.swapaxes(columns, 1, 2), by_day(members.weight).astype(float), at_entry
        )

    def squares(
        self,
        sums: _PopulationSums,
        loadings: Floats,
        effects: Floats,
        deleted: bool,
        used: UsedRows,
    ) -> UnitSum[Floats]:
        """`loadings` weigh the increments. `effects` [days, terms] go with a member's columns."""
        units, members = used.block.units, self.members(used)
        gain = effects / sums.weight[:, None]
        of_all = np.vecdot(sums.columns / sums.weight[:, None], gain)
        departures = (
            members.weight
            * (sum(x * each[members.day] for x, each in zip(columns, gain.T, strict=True)) - mean)
            for columns, mean in zip(self.columns(members), of_all[:, members.day], strict=True)
        )
        entries = used.block.timeline.is_first
        share = used.weights[entries] * deleted / sums.of_subjects
        return units.sum_totals(
            _squares,
            np.arange(len(units)),
            BlockScores(self.scorer, self.tiler(used)).of_weighted_sums(loadings),
            units.totals(members.subject, departures),
            units.totals(used.block.timeline.subject[entries], [share])[:, 0],
        )


def _up_to(
    n_days: int, days: DayAccount, population: _Population, sums: _PopulationSums, kind: ErrorKind
) -> MarginalMeans:
    increments = population.scorer.solution.increments
    counted = (np.arange(len(increments)) < n_days)[:, None]
    loadings, effects = sums.columns / sums.weight[:, None] * counted, increments * counted
    if not population.at_risk:
        effects = effects.sum(0, keepdims=True)
    squares = partial(population.squares, sums, loadings, effects, kind.is_jackknife)
    covariance = kind.variance(days.daily.study.used_rows.sum(squares).total())
    return MarginalMeans((loadings * increments).sum((1, 2)), covariance)


def _squares(through_fit: Floats, own: Floats, share: Floats) -> Floats:
    return outer(through_fit + inflated(own, share))
