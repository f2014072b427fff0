"""Each subject's visits, attended or missed, from the first attended to the first event."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np
import polars as pl

from polars_recur.design.codings import most_columns
from polars_recur.design.selection import Selection
from polars_recur.design.study import blocks_for_fit, check_terms
from polars_recur.engine.block import Block
from polars_recur.engine.doubts import Times
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.engine.visits import observed_span, with_every_step
from polars_recur.errors import DataError, FitError, check_columns, plural
from polars_recur.formula.terms import Formula
from polars_recur.models.budget import Budget
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints, Sums
from polars_recur.solvers.interval.likelihood import EventWindows
from polars_recur.values import without_nan

_OUTCOME = "__recur_outcome__"


@dataclass(frozen=True, eq=False)
class FirstEvents:
    block: Block  # a row for every step, with the keys and the covariates
    attended: Bools
    found: Bools  # the visit at which the event became known
    at_risk: Bools  # false up to entry, which only shows that the subject is event-free
    subjects_left_out: Counter[str]  # by reason
    rows_left_out: Counter[str]  # attended visits, by reason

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
        rows = np.bincount(subject, self.at_risk, 1)[subject] > 0
        marks = {name: getattr(self, name)[rows] for name in ("attended", "found", "at_risk")}
        return replace(self, block=self.block.filter(rows), **marks)

    def has_risk(self) -> bool:
        return bool(self.at_risk.any())


@dataclass(frozen=True)
class FollowUpCounts(Sums):
    n_kept: int  # subjects
    n_attended: int  # visits at risk
    n_events: int
    subjects_left_out: Counter[str]
    rows_left_out: Counter[str]
    spacing: int  # the most steps that divide every gap between a subject's attended visits

    @staticmethod
    def of(visits: FirstEvents) -> "FollowUpCounts":
        timeline = visits.block.timeline[visits.attended]
        return FollowUpCounts(
            int(np.count_nonzero(timeline.is_first)),
            int(np.count_nonzero(visits.attended & visits.at_risk)),
            int(np.count_nonzero(visits.found & visits.at_risk)),
            visits.subjects_left_out,
            visits.rows_left_out,
            int(np.gcd.reduce(np.diff(timeline.step)[~timeline.is_first[1:]])),
        )

    def __add__(self, other: "FollowUpCounts") -> "FollowUpCounts":
        return replace(super().__add__(other), spacing=math.gcd(self.spacing, other.spacing))


@dataclass(frozen=True, eq=False)
class FollowUp:
    pieces: Blocks[FirstEvents]
    counts: FollowUpCounts
    first_step: int  # of any attended visit in the table

    @staticmethod
    def of(
        recipe: Recipe, formula: Formula, budget: Callable[[int], Budget], *, baseline: bool
    ) -> "FollowUp":
        """`budget` is for a design of so many columns."""
        selection = Selection(formula)
        check_columns(selection.columns, recipe.schema)
        check_terms(recipe, formula)
        blocks = blocks_for_fit(recipe, selection.columns).map(partial(_read, selection)).hold()
        if (steps := blocks.sum(_attended_steps).counts()).is_empty():
            raise DataError(
                f"no row has an observed outcome for {formula.text!r}; check the column and any "
                "filter"
            )
        n_columns, first = most_columns(blocks.map(attrgetter("frame")), formula), steps[0, "time"]
        followed = partial(_followed, formula.covariates, -1 if baseline else first)
        pieces = budget(n_columns).pieces(blocks, _n_visits).map(followed).hold()
        if not (counts := pieces.sum(FollowUpCounts.of)).n_kept:
            raise FitError(
                f"no subjects are left to fit {formula.text!r}: {account(counts.subjects_left_out)}"
                "; check the columns, and that "
                + option("time")
                + " counts from the start of each subject's follow-up"
            )
        return FollowUp(pieces, counts, first)


def _followed(covariates: list[str], first_step: int, block: Block) -> FirstEvents:
    """A subject enters at the first attended visit.

    Past the table's first time, a subject is followed only if event-free on entry. Counting that
    visit as a trial without an event would understate the hazard, so it is not at risk.
    """
    first, last = _span(block)
    subject, step = block.timeline.subject, block.timeline.step
    n_later_rows = int(np.count_nonzero(_is_attended(block) & (step > last[subject])))
    block = block.filter((step >= first[subject]) & (step <= last[subject]))
    timeline = block.timeline
    is_entry = timeline.is_first & (timeline.step > first_step)
    reasons = {
        "with the event on entry (left-censored)": is_entry & _is_event(block),
        "not seen after entry": is_entry & np.roll(timeline.is_first, -1),
    } | {f"with no value of `{name}`": _never_known(block, name) for name in covariates}
    kept, left_out = np.ones(len(block.subjects), dtype=np.bool_), Counter[str]()
    for reason, rows in reasons.items():
        left_out[reason] = int(np.count_nonzero(kept[timeline.subject[rows]]))
        kept[timeline.subject[rows]] = False

    block = block.filter(kept[timeline.subject])
    block = with_every_step(block, *observed_span(block, np.ones(len(block.frame), np.bool_)))
    timeline, attended = block.timeline, _is_attended(block)
    is_entry = timeline.is_first & (timeline.step > first_step)
    too_early = _before_measured(block, covariates, attended)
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
        subjects_left_out=+left_out,
        rows_left_out=+Counter(rows_left_out),
    )


def account(left_out: Counter[str], noun: str = "subject") -> str:
    return "; ".join(f"{plural(n, noun)} {why}" for why, n in left_out.items() if n) or "none"


def _read(selection: Selection, block: Block) -> Block:
    names = dict.fromkeys(block.keys.columns + selection.formula.covariates)
    columns = [without_nan(block.frame[name]) for name in names]
    outcome = selection.outcome(block.frame).alias(_OUTCOME)
    return replace(block, frame=pl.DataFrame([*columns, outcome]))


def _attended_steps(block: Block) -> Times:
    return Times.of(pl.Series(block.timeline.step[_is_attended(block)], dtype=pl.Int64))


def _span(block: Block) -> tuple[Ints, Ints]:
    """Each subject's steps from entry to the first event."""
    is_later = block.timeline.last_before(_is_event(block)) >= 0
    return observed_span(block, _is_attended(block) & ~is_later)


def _n_visits(block: Block) -> Ints:
    first, last = _span(block)
    return last - first + 1


def _is_attended(block: Block) -> Bools:
    return block.frame[_OUTCOME].is_not_null().to_numpy()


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
