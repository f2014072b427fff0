"""Inverse probability weights for a whole table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import Schedule
from polars_recur.engine.stores import Blocks
from polars_recur.models.dropout.hazards import NO_CHANCE, Hazards
from polars_recur.solvers.arrays import Bools, Floats, Ints, Sums
from polars_recur.solvers.quantiles import quantiles
from polars_recur.solvers.variance import UnitSum


@dataclass(frozen=True, eq=False)
class Weighed:
    block: Block
    seen: Bools
    weight: Floats  # NaN on an unobserved row that could not be seen
    n_certain: Ints  # [causes]
    n_bounded: int


@dataclass(frozen=True)
class DropoutTally(Sums):
    n_subjects: int
    units: UnitSum[int]
    n_repeats: int
    n_dropouts: int
    n_certain: Ints
    n_bounded: int
    strata: Counter[tuple[str, object, bool]]  # subjects by covariate, first value and dropout


@dataclass(frozen=True)
class ByStep:
    """Of the weights on observed rows; all are [steps]."""

    n: Ints
    total: Floats
    squares: Floats
    least: Floats
    most: Floats

    def __add__(self, other: ByStep) -> ByStep:
        return ByStep(
            self.n + other.n,
            self.total + other.total,
            self.squares + other.squares,
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )


@dataclass(frozen=True, eq=False)
class Weights:
    hazards: Sequence[Hazards]  # dropout first
    blocks: Blocks[Weighed]
    tally: DropoutTally
    by_step: ByStep
    truncated_at: float | None = None  # only if that lowered some weight
    share_cut: float = 0.0  # of the total weight, by that

    @staticmethod
    def of(blocks: Blocks[Block], hazards: Sequence[Hazards], *, stabilize: bool) -> Weights:
        dropout = hazards[0].cause
        numerator = np.sum([each.crude_log_chance() for each in hazards], axis=0) * stabilize
        weighed = blocks.map(partial(_weigh, hazards, numerator)).hold()
        tally = weighed.sum(partial(_count, dropout.schedule, dropout.covariates.covariates))
        return Weights(hazards, weighed, tally, weighed.sum(partial(_by_step, dropout.schedule)))

    @property
    def schedule(self) -> Schedule:
        return self.hazards[0].cause.schedule

    def quantiles(self, shares: Sequence[float]) -> Floats:
        return quantiles(
            lambda count: self.blocks.sum(partial(_of_observed, count)),
            int(self.by_step.n.sum()),
            shares,
        )

    def truncated(self, share: float) -> Weights:
        cap = float(self.quantiles([share])[0])
        if cap >= self.by_step.most.max() * (1 - 1e-9):
            return self
        blocks = self.blocks.map(partial(_capped, cap))
        by_step = blocks.sum(partial(_by_step, self.schedule))
        share_cut = float(1 - by_step.total.sum() / self.by_step.total.sum())
        return replace(self, blocks=blocks, by_step=by_step, truncated_at=cap, share_cut=share_cut)


def _weigh(hazards: Sequence[Hazards], log_numerator: Floats, block: Block) -> Weighed:
    schedule = hazards[0].cause.schedule
    chances = [each.chances(block) for each in hazards]
    log = np.sum([each.log for each in chances], axis=0)
    visit = np.minimum(np.searchsorted(schedule.steps, block.timeline.step), len(log_numerator) - 1)
    weight = np.exp(log_numerator[visit] - np.where(log > NO_CHANCE / 2, log, np.nan))
    n_certain = np.array([each.n_certain for each in chances])
    return Weighed(block, schedule.spans(block).seen, weight, n_certain, chances[0].n_bounded)


def _capped(cap: float, weighed: Weighed) -> Weighed:
    return replace(weighed, weight=np.minimum(weighed.weight, cap))


def _of_observed(count: Callable[[Floats], Ints], weighed: Weighed) -> Ints:
    return count(weighed.weight[weighed.seen])


def _by_step(schedule: Schedule, weighed: Weighed) -> ByStep:
    size, weight = len(schedule.steps), weighed.weight[weighed.seen]
    visit = np.searchsorted(schedule.steps, weighed.block.timeline.step[weighed.seen])
    least, most = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(least, visit, weight)
    np.maximum.at(most, visit, weight)
    total, squares = (np.bincount(visit, each, size).astype(float) for each in (weight, weight**2))
    return ByStep(np.bincount(visit, minlength=size), total, squares, least, most)


def _count(schedule: Schedule, covariates: list[str], weighed: Weighed) -> DropoutTally:
    block, spans = weighed.block, schedule.spans(weighed.block)
    subject = block.timeline.subject
    entry = np.flatnonzero(spans.seen & (block.timeline.step == spans.first[subject]))
    left = (spans.last < spans.end)[subject[entry]]
    strata = Counter[tuple[str, object, bool]]()
    for name in covariates:
        groups = pl.DataFrame({"value": block.frame[name][entry], "left": left})
        if groups.schema["value"].is_numeric():  # of numbers, only 0 and 1 name strata
            groups = groups.filter((pl.col("value") == 0) | (pl.col("value") == 1))
        if name != block.clock.name:
            sizes = groups.drop_nulls().group_by("value", "left").len().rows()
            strata.update({(name, value, leaves): n for value, leaves, n in sizes})
    return DropoutTally(
        len(entry),
        block.units.count(subject[entry]),
        block.n_repeats,
        int(left.sum()),
        weighed.n_certain,
        weighed.n_bounded,
        strata,
    )
