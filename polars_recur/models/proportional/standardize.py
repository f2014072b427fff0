"""Marginal mean counts, had everyone had the value a of a covariate (Chen and Tsiatis, 2001).

    mₐ(t) = Σ_{u ≤ t} Rₐ(u) dΛ(u),    Rₐ(u) = Σ w·exp(x'β with a) / Σ w

The sums are over all subjects or, if other covariates change, over those at risk at u. A unit has
an influence through β, through the baseline, and through its own covariates.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import polars as pl

from polars_recur.design.selection import UsedRows
from polars_recur.errors import RecurError
from polars_recur.models.marginal.settings import Settings, changing
from polars_recur.models.marginal.table import MarginalMeans, by_time, times_of
from polars_recur.models.proportional.design import Placer, on_clock
from polars_recur.models.proportional.estimated import Estimated
from polars_recur.models.tidy import check_level
from polars_recur.options import option
from polars_recur.solvers import variance
from polars_recur.solvers.arrays import Floats, Ints, Numbers, Sums
from polars_recur.solvers.proportional.jackknife import Shares
from polars_recur.solvers.proportional.likelihood import RiskSets
from polars_recur.solvers.proportional.scores import BaselineUntil, Centred, SubjectScores


def standardize(
    model: Estimated, col: str, values: object, at: object, se: str, level: float
) -> pl.DataFrame:
    check_level(level)
    study, axis = model.design.study, model.design.slots.axis
    beside = [*study.coding.formula.covariates, *model.design.selection.strata]
    if col in model.design.selection.strata:
        raise RecurError(
            f"`{col}` is among the " + option("strata") + ", and cannot be set; make it a term, "
            "or compare its strata with `mean_count`"
        )
    settings = Settings.of(study, col, values, beside=beside)
    times = times_of(axis, at, model.design.end)
    df = variance.degrees_of_freedom(se, study.tally.n_units)
    means = _marginal_counts(model, settings, times, se)
    tables = [each.table(settings, level, df, positive=True) for each in means]
    return by_time(axis.times(times), tables)


def _marginal_counts(
    model: Estimated, settings: Settings, times: Floats, se: str
) -> Iterator[MarginalMeans]:
    design, sets = model.design, model.risk_sets()
    rows, slots = design.study.used_rows, design.slots
    population = _Population(design.placer, model.found.beta, settings, _at_risk(model, settings))
    sums = rows.sum(population.sums)
    weight = sums.weight[slots.instant]
    share = np.divide(1, weight, out=np.zeros_like(weight), where=weight > 0)
    for time in times:
        if not model.has_followed(time):
            yield MarginalMeans.unknown(len(settings))
            continue
        jumps = sets.hazard * (slots.instant < slots.instants.until(np.array([time])))
        counts = _Counts(population, jumps * share, sums.rates * share)
        means = counts.rates @ jumps
        slopes = rows.sum(counts.slopes) - (counts.rates * jumps) @ sets.means
        slopes[:, 0] = means  # by the level of the baseline
        covariance = np.full((len(means),) * 2, np.nan)
        if not model.found.infinite.any() and design.study.tally.n_units > 1:
            by_slot = counts.rates * jumps / sets.study.event_weight
            scorer = _Scorer.of(model, sets, counts, slopes, by_slot, sums.of_subjects, se)
            squares = rows.sum(scorer.squares).total()
            covariance = variance.from_squares(se, squares, design.study.tally.n_units)
        yield MarginalMeans(means, covariance)


def _at_risk(model: Estimated, settings: Settings) -> bool:
    """Whether to average over those at risk, since what the others would have had is unknown."""
    study, selection = model.design.study, model.design.selection
    if selection.clock == "gap":
        raise RecurError(
            "a mean count runs from entry, but this fit counts time from the last event; fit "
            "without " + option("clock", "gap")
        )
    others = [*study.coding.formula.covariates, *selection.strata]
    changes = changing(study, [name for name in others if name != settings.col])
    if changes and selection.terminal is not None:
        raise RecurError(
            f"`{changes[0]}` changes within subjects and is unknown after death, so a mean count "
            "with " + option("terminal") + " cannot be standardised over it; use its value at entry"
        )
    return bool(changes)


@dataclass(frozen=True)
class _Members:
    """A block's runs of rows, or its subjects, with the instants at which each is averaged over."""

    frame: pl.DataFrame
    subject: Numbers
    weight: Floats
    instants: tuple[Ints, Ints]  # the first, and the one after the last
    slots: tuple[Ints, Ints]


@dataclass(frozen=True)
class _PopulationSums(Sums):
    rates: Floats  # [values, slots]
    weight: Floats  # [instants]
    of_subjects: float  # their weights at entry


@dataclass(frozen=True, eq=False)
class _Population:
    placer: Placer
    beta: Floats
    settings: Settings
    at_risk: bool

    def members(self, used: UsedRows) -> _Members:
        block, slots = used.block, self.placer.slots
        if self.at_risk:
            first, last = self.placer.runs_of(used)
            spells = on_clock(block, first, last)
            enter, leave = slots.instants.until(spells.start), slots.instants.until(spells.stop)
        else:
            first = np.flatnonzero(block.timeline.is_first)
            enter, leave = np.zeros_like(first), np.full_like(first, len(slots.instants))
        rows = slice(None) if first is None else first
        frame = block.frame[rows]
        stratum = slots.strata.codes(frame)
        in_slots = slots.after(stratum, enter), slots.after(stratum, leave)
        subject, weight = block.timeline.subject[rows], used.weights[rows]
        return _Members(frame, subject, weight, (enter, leave), in_slots)

    def rates(self, members: _Members) -> Iterator[tuple[Floats, Floats]]:
        """For each value: the centred covariates [members, 1 + p], and the weighted rates."""
        for frame in self.settings.frames(members.frame):
            x = self.placer.coding.matrix(frame) - self.placer.centre
            with np.errstate(over="ignore"):
                yield x, members.weight * np.exp(x[:, 1:] @ self.beta)

    def sums(self, used: UsedRows) -> _PopulationSums:
        members, slots = self.members(used), self.placer.slots
        rates = [_spread(rate, *members.slots, len(slots)) for _, rate in self.rates(members)]
        weight = _spread(members.weight, *members.instants, len(slots.instants))
        at_entry = used.weights[used.block.timeline.is_first].sum()
        return _PopulationSums(np.array(rates), weight, float(at_entry))


@dataclass(frozen=True, eq=False)
class _Counts:
    """The mean counts up to one time."""

    population: _Population
    gain: Floats  # [slots]: what a member's weighted rate adds to a mean
    rates: Floats  # [values, slots]: R

    def slopes(self, used: UsedRows) -> Floats:
        """[values, 1 + p]: at a fixed baseline."""
        members = self.population.members(used)
        gain = _over(self.gain, *members.slots)
        return np.array([(rate * gain) @ x for x, rate in self.population.rates(members)])

    def departures(self, members: _Members) -> Iterator[Floats]:
        """For each value, what each member's own covariates add to the mean."""
        slots, gain = self.population.placer.slots, _over(self.gain, *members.slots)
        for mean, (_, rate) in zip(self.rates, self.population.rates(members), strict=True):
            of_all = np.bincount(slots.instant, mean * self.gain, len(slots.instants)).astype(float)
            yield rate * gain - members.weight * _over(of_all, *members.instants)


@dataclass(frozen=True, eq=False)
class _Scorer:
    counts: _Counts
    scores: SubjectScores  # of β, and then of each mean through the baseline
    spread: variance.MeanSpread
    shares: Shares | None  # for the jackknife

    @staticmethod
    def of(
        model: Estimated,
        sets: RiskSets,
        counts: _Counts,
        slopes: Floats,
        by_slot: Floats,
        weight: float,
        se: str,
    ) -> "_Scorer":
        everywhere = np.array([[0, len(sets.hazard)]])
        baselines = (BaselineUntil(sets.hazards(each), everywhere) for each in by_slot)
        scores = SubjectScores.of(sets, Centred.of(sets), *baselines)
        if se != "jackknife":
            spread = variance.MeanSpread(model.found.information, slopes[:, 1:], weight)
            return _Scorer(counts, scores, spread, None)
        shares = model.shares(sets)
        return _Scorer(counts, scores, variance.MeanSpread(shares.bread, slopes, weight), shares)

    def squares(self, used: UsedRows) -> variance.UnitSum[Floats]:
        population, units = self.counts.population, used.block.units
        block, members, p = population.placer(used), population.members(used), len(population.beta)
        scores = units.totals(np.arange(block.n_subjects), self.scores(block).T)
        own = scores[:, p:] + units.totals(members.subject, self.counts.departures(members))
        entries = used.block.timeline.is_first
        weight = units.totals(used.block.timeline.subject[entries], [used.weights[entries]])[:, 0]
        if self.shares is None:
            every = np.arange(len(units))
            return units.sum_totals(self.spread.squares, every, weight, own, scores[:, :p])
        # The baseline's level is among the jackknife's parameters, and must not count twice.
        by_level = self.spread.slopes[:, 0] / self.spread.bread[0, 0]
        return reduce(
            operator.add,
            (
                units.sum_totals(
                    self.spread.squares, unit, weight[unit], own[unit] - u[:, :1] * by_level, u, h
                )
                for unit, u, h in self.shares.by_unit(block)
            ),
        )


def _spread(values: Floats, enter: Ints, leave: Ints, size: int) -> Floats:
    """At each place, the sum of the values whose ranges hold it."""
    values = np.where(enter < leave, values, 0)
    changes = np.bincount(enter, values, size + 1) - np.bincount(leave, values, size + 1)
    return changes.cumsum()[:-1]


def _over(values: Floats, enter: Ints, leave: Ints) -> Floats:
    """The sum of the values within each range."""
    running = np.append(0, values.cumsum())
    return np.asarray(running[leave] - running[enter])
