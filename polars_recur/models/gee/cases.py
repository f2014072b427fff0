"""Which visits enter the equations: those available, those of complete cases, or all planned."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.pooled import Cases, WeightedBlock
from polars_recur.design.selection import Selection, UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, distinct_steps, end_steps, is_seen
from polars_recur.engine.visits import carried_forward, observed_span, with_every_step
from polars_recur.errors import DataError
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints, Numbers, Sums

_ROW = "__recur_row__"


@dataclass(frozen=True)
class Carried(Sums):
    """By covariate: values carried forward, and changes between a subject's rows."""

    n_values: Counter[str]
    n_changes: Counter[str]


@dataclass(frozen=True, eq=False)
class PlannedVisits:
    """The visits that subjects should have made."""

    selection: Selection
    steps: Ints  # those at which any row is used
    end: End
    also: Sequence[str]  # further columns to keep, which only the observed visits need

    @staticmethod
    def of(study: Study, end: End, also: Sequence[str] = ()) -> "PlannedVisits":
        return PlannedVisits(study.selection, used_steps(study), end, also)

    def complete(self, block: Block) -> Block:
        """The subjects who can be used at every visit up to their end, and only those visits."""
        used, timeline = self.selection.choose(block).used, block.timeline
        end = self._spans(block, used)[1]
        planned = timeline.step <= end[timeline.subject]
        n_used = np.bincount(timeline.subject[used & planned], minlength=len(end))
        is_complete = n_used == np.searchsorted(self.steps, end, side="right")
        return block.filter(is_complete[timeline.subject] & planned)

    def padded(self, coding: Coding, block: Block) -> tuple[Cases, Carried]:
        """The used rows, and a row of weight 0 for each other planned visit.

        If V covered only the visits that were made, it would depend on the outcomes that led to
        dropout, and the weights would no longer remove the bias.
        """
        used_rows = self.selection.choose(block)
        assert used_rows.weight is not None
        first, end = self._spans(block, used_rows.used)
        last = np.minimum(np.maximum(end, observed_span(block, used_rows.used)[1]), self.steps[-1])
        row = pl.Series(_ROW, np.where(used_rows.used, np.cumsum(used_rows.used), 0))
        covariates = [c for c in self.selection.formula.covariates if c != block.clock.name]
        frame = block.frame[list(dict.fromkeys([*block.keys.columns, *covariates, *self.also]))]
        block = replace(block, frame=frame.with_columns(row))
        block = with_every_step(block, first, last, among=self.steps)

        subject, step = block.timeline.subject, block.timeline.step
        planned = (step >= first[subject]) & (step <= last[subject]) & np.isin(step, self.steps)
        filled = carried_forward(block, covariates, planned)
        for name in covariates:  # before a covariate's first value there is nothing to carry
            planned &= is_seen(filled, name)
        carried = Carried(
            Counter({name: int((planned & ~is_seen(block, name)).sum()) for name in covariates}),
            Counter({name: _n_changes(used_rows.block, name) for name in covariates}),
        )
        filled = filled.filter(planned)
        _check_levels(coding, filled.frame)
        index = filled.frame[_ROW].fill_null(0).to_numpy()
        outcome, weight = (
            np.append(0, each)[index] for each in (used_rows.outcome, used_rows.weight)
        )
        return Cases(filled, outcome, weight), carried

    def _spans(self, block: Block, used: Bools) -> tuple[Ints, Ints]:
        first, last = observed_span(block, used)
        followed = last >= first
        if isinstance(block, WeightedBlock):
            return np.minimum(first, block.first), np.where(followed, block.end, -1)
        return first, end_steps(block, self.end, int(self.steps[-1]), followed)


def used_steps(study: Study) -> Ints:
    return np.unique(np.concatenate(list(study.used_rows.each(_steps)))).astype(np.int64)


def _steps(used_rows: UsedRows) -> Numbers:
    return distinct_steps(used_rows.block.timeline.step)


def _n_changes(block: Block, name: str) -> int:
    column = block.frame[name]
    return int((column != column[block.timeline.first_row]).sum())


def _check_levels(coding: Coding, frame: pl.DataFrame) -> None:
    try:
        coding.check_levels(frame)
    except DataError as error:
        raise DataError(
            f"a weighted fit needs the covariates at every planned visit, but at an unobserved one "
            f"{error}; merge that level with another, or use " + option("corr", "independence")
        ) from None
