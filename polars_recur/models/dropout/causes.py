"""The three ways to go unobserved, each as rows at risk of an event with a hazard h.

A subject's probability of being observed at t is the product of 1 − h over some of those rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import Schedule, Spans, is_seen
from polars_recur.engine.visits import with_every_step
from polars_recur.errors import DataError
from polars_recur.formula.factors import Factor
from polars_recur.formula.terms import Formula
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.values import without_nan

EVENT = "__recur_event__"
MISSED_RUN = "missed_run"


@dataclass(frozen=True)
class Cause(ABC):
    covariates: Formula
    schedule: Schedule

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def _at_risk(self, seen: Block, spans: Spans) -> Block:
        """From the observed rows, the rows at risk with their `EVENT`."""

    @abstractmethod
    def window(self, step: Ints) -> tuple[Ints, Ints]:
        """The hazards after the first of these steps and up to the second bear on `step`."""

    @property
    def formula(self) -> Formula:
        text = f"{self.name} {self.covariates.text.strip()}"
        return Formula(text, Factor(self.name, (EVENT,)), self.covariates.terms)

    def at_risk(self, block: Block) -> Block:
        spans, frame = self.schedule.spans(block), block.frame
        wanted = {*block.keys.columns, self.schedule.col, *self.covariates.covariates}
        narrow = replace(block, frame=frame[[name for name in frame.columns if name in wanted]])
        return self._at_risk(narrow.filter(spans.seen), spans)


class Dropout(Cause):
    """An observed row before the end is the subject's last."""

    name = "dropout"

    def _at_risk(self, seen: Block, spans: Spans) -> Block:
        subject, step = seen.timeline.subject, seen.timeline.step
        return _with_event(seen, step == spans.last[subject]).filter(step < spans.end[subject])

    def window(self, step: Ints) -> tuple[Ints, Ints]:
        return np.full_like(step, -1), step - 1


class Missed(Cause):
    """A subject who will be seen again misses a visit. Covariates are the last observed row's."""

    name = "missed"

    def _at_risk(self, seen: Block, spans: Spans) -> Block:
        last = np.minimum(spans.last, spans.end)
        block = with_every_step(seen, spans.first, last, among=self.schedule.steps)
        present, timeline = is_seen(block, self.schedule.col), block.timeline
        latest = np.maximum(timeline.last_before(present), 0)
        block = _with_event(_with_covariates_of(block, latest), ~present)
        if MISSED_RUN not in block.frame.schema:
            visit = np.searchsorted(self.schedule.steps, timeline.step)
            block = block.with_columns(pl.Series(MISSED_RUN, visit - visit[latest] - 1))
        # To miss the very last visit is to drop out.
        final = np.minimum(spans.end, np.maximum(spans.end, spans.last) - 1)
        return block.filter(~timeline.is_first & (timeline.step <= final[timeline.subject]))

    def window(self, step: Ints) -> tuple[Ints, Ints]:
        return step - 1, step


class LateEntry(Cause):
    """Dropout with time reversed: a subject who has entered by some step entered at that step."""

    name = "late_entry"

    def _at_risk(self, seen: Block, spans: Spans) -> Block:
        self._refuse_changing_covariates(seen)
        last = np.where(spans.last >= spans.first, self.schedule.last_entry, -1)
        entries = seen.filter(seen.timeline.is_first)
        block = with_every_step(entries, spans.first, last, among=self.schedule.steps)
        timeline = block.timeline
        block = _with_event(_with_covariates_of(block, timeline.first_row), timeline.is_first)
        return block.filter(timeline.step > self.schedule.steps[0])

    def window(self, step: Ints) -> tuple[Ints, Ints]:
        return step, np.maximum(step, self.schedule.last_entry)

    def _refuse_changing_covariates(self, seen: Block) -> None:
        for name in self.covariates.covariates:
            column = without_nan(seen.frame[name])
            changes = column != column[seen.timeline.first_row]
            if name != seen.clock.name and changes.any():
                subject = seen.ids[int(seen.timeline.subject[changes.arg_true()[0]])]
                raise DataError(
                    "the covariates of " + option("entry") + " must be known before anyone enters, "
                    f"but `{name}` changes within subject {subject}; use its value at the start "
                    "of the study"
                )


def _with_event(block: Block, event: Bools) -> Block:
    return block.with_columns(pl.Series(EVENT, event))


def _with_covariates_of(block: Block, source: Ints) -> Block:
    """Each row keeps its time, and takes all else from the row `source`."""
    return replace(block, frame=block.frame[source].with_columns(block.frame[block.clock.name]))
