"""Scores by subject, for the robust variance of Lin, Wei, Yang and Ying (2000).

    U = Σ w ∫ (x − m) dM,    dM = dN − exp(x'β) dΛ

A subject's influence on the baseline at t, at a fixed β, is Σ w ∫ dM / S0 up to t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.proportional.censoring import Correction
from polars_recur.solvers.proportional.likelihood import (
    BaselineJumps,
    Partial,
    RiskSets,
    TiedSlots,
    TiedSums,
)
from polars_recur.solvers.proportional.ranges import Ranges, SlotSums, adder
from polars_recur.solvers.proportional.runs import RunBlock, Runs
from polars_recur.solvers.variance import UnitSum


class Integrand(Protocol):
    """Integrates something by dM over the runs between each two `bounds`: [groups, columns]."""

    def alive(self, runs: Runs, bounds: Numbers) -> Floats: ...

    def dead(self, runs: Runs, bounds: Numbers) -> Floats: ...

    def of_dead_by_slot(self, sets: RiskSets) -> Floats:
        """[slots, columns]: what all the dead take from the total."""


def grouped(values: Floats, rows: Ints, weight: Floats, bounds: Numbers) -> Floats:
    """Weighted sums of the `values` of some `rows`, between each two `bounds`."""
    index = np.arange(len(rows))
    return np.asarray(adder(weight, index, np.searchsorted(rows, bounds), len(rows)) @ values)


@dataclass(frozen=True)
class Centred:
    """x − m, each slot's multiplied `by` a number."""

    beta: Floats
    hazard: Floats
    by: Floats | None
    moments: SlotSums  # of the hazard times (1, m)
    dead_moments: SlotSums | None
    ties: TiedSlots
    tied: TiedSums

    @staticmethod
    def of(sets: RiskSets, by: Floats | None = None, *, consume: bool = False) -> "Centred":
        """`consume` saves memory, and leaves the means of `sets` unusable."""
        mortality, dead = sets.study.mortality, None
        table = sets.table if consume and mortality is None else sets.table.copy()
        table[1:] *= (sets.hazard if by is None else sets.hazard * by)[:, None]
        if mortality is not None:
            dead = SlotSums.of(table[1:] * mortality.followed[:, None], sets.careful)
        moments = SlotSums.in_place(table, sets.careful)
        return Centred(sets.beta, sets.hazard, by, moments, dead, sets.study.ties, sets.tied)

    def alive(self, runs: Runs, bounds: Numbers) -> Floats:
        risk = runs.weighted(runs.rate(self.beta))
        scores = _less_expected(self.moments, runs, risk, bounds)
        own = self.moments.at(runs.event_slot)
        centred = runs.x.rows(runs.events)
        centred *= own[:, :1]
        centred -= own
        weight = runs.event_weight / self.hazard[runs.event_slot]
        scores += grouped(centred, runs.events, weight, bounds)

        rows, place = self.ties.of_events(runs)
        relieved = (
            runs.x.rows(rows) * self.tied.relief[place, None] - self.tied.relief_moment[place]
        )
        weight = np.ones(len(rows)) if runs.weight is None else runs.weight[rows]
        tied = relieved * risk[rows, None] + self.tied.shift[place] * weight[:, None]
        by = np.ones(len(rows)) if self.by is None else self.by[self.ties.slots[place]]
        return np.asarray(scores + grouped(tied, rows, by, bounds))[:, 1:]

    def dead(self, runs: Runs, bounds: Numbers) -> Floats:
        assert self.dead_moments is not None
        risk = runs.weighted(runs.rate(self.beta))
        return _less_expected(self.dead_moments, runs, risk, bounds)[:, 1:]

    def of_dead_by_slot(self, sets: RiskSets) -> Floats:
        assert sets.dead is not None
        hazard = sets.hazard if self.by is None else sets.hazard * self.by
        return np.asarray((sets.dead - sets.means * sets.dead[:, :1])[:, 1:] * hazard[:, None])


def _less_expected(moments: SlotSums, runs: Runs, risk: Floats, bounds: Numbers) -> Floats:
    """−Σ r ∫ (x − m) dΛ"""
    share = replace(moments, table=moments.table[:, 0]).over(runs.ranges)
    with_x = runs.x.sums(risk * share, bounds)
    return np.asarray(moments.over_groups(runs.ranges, risk, bounds) - with_x)


@dataclass(frozen=True)
class BaselineUntil:
    """1 / S0 on each of some windows of slots."""

    jumps: BaselineJumps  # by 1 / S0
    windows: Ints  # [windows, 2]: the first slot, and the one after the last

    @staticmethod
    def of(sets: RiskSets, windows: Ints) -> "BaselineUntil":
        return BaselineUntil(sets.hazards(sets.hazard / sets.study.event_weight), windows)

    def alive(self, runs: Runs, bounds: Numbers) -> Floats:
        assert self.jumps.by is not None
        risk = runs.weighted(runs.rate(self.jumps.beta))
        jump = np.zeros(len(runs))
        jump[runs.events] = runs.event_weight * self.jumps.by[runs.event_slot]
        rows, place = self.jumps.ties.of_events(runs)
        jump[rows] += risk[rows] * self.jumps.relief[place]
        within = self._within(runs.event_slot)
        observed = grouped(within, runs.events, jump[runs.events], bounds)
        return observed - self._expected(self.jumps.alive, runs, bounds)

    def dead(self, runs: Runs, bounds: Numbers) -> Floats:
        assert self.jumps.dead is not None
        return -self._expected(self.jumps.dead, runs, bounds)

    def of_dead_by_slot(self, sets: RiskSets) -> Floats:
        assert sets.dead is not None
        assert self.jumps.by is not None
        taken = sets.dead[:, 0] * sets.hazard * self.jumps.by
        return np.asarray(self._within(np.arange(len(taken))) * taken[:, None])

    def _within(self, slots: Numbers) -> Floats:
        first, after = self.windows.T
        return np.asarray((slots[:, None] >= first) & (slots[:, None] < after), np.float64)

    def _expected(self, sums: SlotSums, runs: Runs, bounds: Numbers) -> Floats:
        risk, n_slots = runs.weighted(runs.rate(self.jumps.beta)), len(sums.table) - 1
        ends = np.column_stack([runs.ranges.enter, runs.ranges.leave])
        clipped = (Ranges(None, ends.clip(*each), n_slots + 1) for each in self.windows)
        return np.column_stack([sums.over_groups(each, risk, bounds) for each in clipped])


@dataclass(frozen=True)
class SubjectScores:
    """Several integrals side by side, with what estimating the censoring weights adds."""

    integrands: Sequence[Integrand]
    correction: Correction | None

    @staticmethod
    def of(sets: RiskSets, *integrands: Integrand) -> "SubjectScores":
        if (mortality := sets.study.mortality) is None:
            return SubjectScores(integrands, None)
        parts = sets.study.blocks.each(partial(_of_dead, integrands))
        death, of_dead = map(np.concatenate, zip(*parts, strict=True))
        of_slots = np.hstack([each.of_dead_by_slot(sets) for each in integrands])
        correction = mortality.censoring.correction(death, of_dead, mortality.instant, of_slots)
        return SubjectScores(integrands, correction)

    def __call__(self, block: RunBlock) -> Floats:
        """[the block's subjects, columns]"""
        scores = self.of_living(block.alive, block.alive.bounds(block.n_subjects))
        if block.exits is not None:
            scores[block.exits.subject] += self.of_exits(block)
        return scores

    def of_living(self, runs: Runs, bounds: Numbers) -> Floats:
        return np.hstack([each.alive(runs, bounds) for each in self.integrands])

    def of_exits(self, block: RunBlock) -> Floats:
        """[exits, columns]: the part that comes of death and censoring."""
        assert block.exits is not None
        assert self.correction is not None
        scores = self.correction.of(block.exits)
        scores[block.exits.died] -= _of_dead(self.integrands, block)[1]
        return scores

    def meat(self, study: Partial) -> Floats:
        """Σ U U' over units."""
        return study.blocks.sum(self._meat).total()

    def _meat(self, block: RunBlock) -> UnitSum[Floats]:
        return block.units.meat(np.arange(block.n_subjects), self(block))


def _of_dead(integrands: Sequence[Integrand], block: RunBlock) -> tuple[Ints, Floats]:
    assert block.dead is not None
    assert block.exits is not None
    bounds = np.arange(len(block.dead) + 1)
    taken = -np.hstack([each.dead(block.dead, bounds) for each in integrands])
    return block.exits.leave[block.exits.died] - 1, taken
