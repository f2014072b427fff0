"""Each subject's visits, attended or missed, from the first attended to the first event."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.design.selection import Selection
from polars_recur.design.study import blocks_for_fit, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.visits import observed_span, with_every_step
from polars_recur.errors import DataError, FitError, check_columns, plural
from polars_recur.formula.terms import Formula
from polars_recur.models.capacity import Capacity
from polars_recur.models.gathered import gathered
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools
from polars_recur.solvers.interval.likelihood import EventWindows
from polars_recur.values import without_nan

_OUTCOME = "__recur_outcome__"
_FAR_BEYOND = 5  # rows after an event are not held, so a table may well exceed the limit


@dataclass(frozen=True, eq=False)
class FirstEvents:
    block: Block  # a row for every step, with the keys and the covariates
    attended: Bools
    found: Bools  # the visit at which the event became known
    at_risk: Bools  # false up to entry, which only shows that the subject is event-free
    first_step: int  # of any attended visit in the table
    subjects_left_out: Counter[str]  # by reason
    rows_left_out: Counter[str]  # attended visits, by reason
    cautions: Sequence[str]  # about the table

    def windows(self) -> EventWindows:
        """Among the rows at risk: each event's visit, and the run of missed visits before it."""
        attended = self.attended[self.at_risk]
        # Every subject's last row is attended, so no run reaches into the next subject.
        closes = np.flatnonzero(attended)
        closing_visit = np.repeat(closes, np.diff(closes, prepend=-1))
        rows = np.flatnonzero(self.found[self.at_risk][closing_visit])
        return EventWindows(rows, self.block.timeline[self.at_risk][rows])

    def of_subjects_at_risk(self) -> "FirstEvents":
        subject = self.block.timeline.subject
        rows = np.bincount(subject, self.at_risk)[subject] > 0
        marks = {name: getattr(self, name)[rows] for name in ("attended", "found", "at_risk")}
        return replace(self, block=self.block.filter(rows), **marks)

    def spacing(self) -> int:
        """The most steps that divide every gap between a subject's attended visits."""
        timeline = self.block.timeline[self.attended]
        return max(1, int(np.gcd.reduce(np.diff(timeline.step)[~timeline.is_first[1:]])))


def capacity_of(memory_gb: float) -> Capacity:
    return Capacity("interval_logistic", memory_gb, working_bytes=250, column_bytes=25)


def follow_up(
    recipe: Recipe, formula: Formula, capacity: Capacity, *, baseline: bool
) -> FirstEvents:
    """Gather the table. A subject enters at the first attended visit.

    Past the table's first time, a subject is followed only if event-free on entry. Counting that
    visit as a trial without an event would understate the hazard, so it is not at risk.
    """
    block, n_later_rows, cautions = _gathered(recipe, formula, capacity)
    timeline, event = block.timeline, _is_event(block)
    first_step = int(timeline.step.min())
    is_entry = timeline.is_first & (baseline | (timeline.step > first_step))
    is_last = np.roll(timeline.is_first, -1)
    reasons = {
        "with the event on entry (left-censored)": is_entry & event,
        "not seen after entry": is_entry & is_last,
    } | {f"with no value of `{name}`": _never_known(block, name) for name in formula.covariates}

    kept, left_out = np.ones(len(block.subjects), dtype=np.bool_), Counter[str]()
    for reason, rows in reasons.items():
        left_out[reason] = int(np.count_nonzero(kept[timeline.subject[rows]]))
        kept[timeline.subject[rows]] = False
    if not kept.any():
        raise FitError(
            f"no subjects are left to fit {formula.text!r}: {account(left_out)}; check the "
            "columns, and that "
            + option("time")
            + " counts from the start of each subject's follow-up"
        )

    block = block.filter(kept[timeline.subject])
    block = with_every_step(block, *observed_span(block, np.ones(len(block.frame), np.bool_)))
    timeline, attended = block.timeline, block.frame[_OUTCOME].is_not_null().to_numpy()
    is_entry = timeline.is_first & (baseline | (timeline.step > first_step))
    too_early = _before_measured(block, formula.covariates, attended)
    rows_left_out = {
        "with a repeated subject and time": block.n_repeats,
        "after the first event": n_later_rows,
        "at entry, before being at risk": int(np.count_nonzero(is_entry)),
        "with null covariates not yet measured": int((too_early & attended & ~is_entry).sum()),
    }
    return FirstEvents(
        replace(block, frame=block.frame.drop(_OUTCOME)),
        attended=attended,
        found=_is_event(block),
        at_risk=~(is_entry | too_early),
        first_step=first_step,
        subjects_left_out=+left_out,
        rows_left_out=Counter(rows_left_out),
        cautions=cautions,
    )


def account(left_out: Counter[str], noun: str = "subject") -> str:
    return "; ".join(f"{plural(n, noun)} {why}" for why, n in left_out.items() if n) or "none"


def _gathered(
    recipe: Recipe, formula: Formula, capacity: Capacity
) -> tuple[Block, int, Sequence[str]]:
    selection = Selection(formula)
    check_columns(selection.columns, recipe.schema)
    check_terms(recipe, formula)
    capacity.check_source(
        recipe, len(formula.terms), unused="after each subject's first event", slack=_FAR_BEYOND
    )
    blocks, n_visits, n_later_rows = [], 0, 0
    source = blocks_for_fit(recipe, selection.columns)
    for block, n_steps, n_later in source.each(partial(_cut, selection)):
        n_visits, n_later_rows = n_visits + n_steps, n_later_rows + n_later
        capacity.check_visits(n_visits, len(formula.terms))
        blocks.append(block)
    if n_visits == 0:
        raise DataError(
            f"no row has an observed outcome for {formula.text!r}; check the column and any filter"
        )
    return gathered(blocks)[0], n_later_rows, source.cautions


def _cut(selection: Selection, block: Block) -> tuple[Block, int, int]:
    """The rows from entry to the first event, the steps that they span, and the visits cut off."""
    keys = block.keys.columns
    columns = [block.frame[name] for name in dict.fromkeys(keys + selection.formula.covariates)]
    outcome = selection.outcome(block.frame).alias(_OUTCOME)
    block = replace(block, frame=pl.DataFrame([*map(without_nan, columns), outcome]))
    timeline, attended = block.timeline, outcome.is_not_null().to_numpy()
    is_later = timeline.last_before(_is_event(block)) >= 0
    first, last = observed_span(block, attended & ~is_later)
    inside = (timeline.step >= first[timeline.subject]) & (timeline.step <= last[timeline.subject])
    n_later = int(np.count_nonzero(attended & is_later))
    return block.filter(inside), int((last - first + 1).sum()), n_later


def _is_event(block: Block) -> Bools:
    return np.asarray(block.frame[_OUTCOME].fill_null(0).to_numpy() == 1)


def _never_known(block: Block, name: str) -> Bools:
    """Marks the first row of each subject who has no value in a column."""
    timeline, known = block.timeline, block.frame[name].is_not_null().to_numpy()
    has_value = np.zeros(len(block.subjects), dtype=np.bool_)
    has_value[timeline.subject[known]] = True
    return np.asarray(timeline.is_first & ~has_value[timeline.subject])


def _before_measured(block: Block, names: list[str], attended: Bools) -> Bools:
    """The rows up to a subject's last attended visit at which some covariate has no value yet.

    An event there would have left the subject out, so that time is not at risk for anyone.
    """
    timeline, waiting = block.timeline, np.zeros(len(attended), dtype=np.bool_)
    for name in names:
        known = block.frame[name].is_not_null().to_numpy()
        if not known[timeline.is_first].all():
            waiting |= ~known & (timeline.last_before(known) < 0)
    _, last = observed_span(block, waiting & attended)
    return np.asarray(timeline.step <= last[timeline.subject])
