"""Each subject's visits from the first observed one, with their status and covariates."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.design.selection import Selection
from polars_recur.engine.block import Block
from polars_recur.engine.doubts import Times
from polars_recur.engine.follow_up import End, end_steps
from polars_recur.engine.visits import carried_forward, observed_span, with_every_step
from polars_recur.errors import DataError, listing
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.transition.series import DROPOUT, MISSED, OBSERVED
from polars_recur.values import is_text, without_nan

STATUSES = {"observed": OBSERVED, "missed": MISSED, "dropout": DROPOUT}
_UNSTATED = -1


@dataclass(frozen=True)
class FollowedSteps:
    """For each subject of a block, the steps that the model covers; 0 and -1 if there are none."""

    first: Ints
    last: Ints
    drops_out: Bools  # at `last`, or at least is never seen again
    end: Ints  # later than `last` where a last run may be one of missed visits
    undecided: Bools  # whether it may


@dataclass(frozen=True, eq=False)
class Visits:
    """A row for each step followed."""

    block: Block
    status: Numbers  # a last run is a dropout, and then missed visits if it is undecided
    outcome: Numbers  # 0 where not observed
    undecided: Bools  # the first visit of a last run that may be either
    beyond: Bools  # its later visits
    carried: Counter[str]  # values carried forward, by column, of columns that change over time
    n_after_end: int  # observed rows


@dataclass(frozen=True)
class Attendance:
    """How to tell missed visits from dropout: by a column `status`, or else by the `end`."""

    selection: Selection
    covariates: list[str]
    status: str | None
    end: End
    last_seen: int = -1  # the whole table's last observed step, and the default end
    reach: int = 0  # a longer last run is surely a dropout

    def seen(self, block: Block) -> Bools:
        return self.selection.outcome(block.frame).is_not_null().to_numpy()

    def seen_steps(self, block: Block) -> Times:
        return Times.of(pl.Series(block.timeline.step[self.seen(block)], dtype=pl.Int64))

    def span(self, block: Block) -> FollowedSteps:
        seen = self.seen(block)
        if self.status is not None:
            return _stated_span(block, seen, self.status)
        ends = end_steps(block, self.end, self.last_seen, observed_span(block, seen)[1] >= 0)
        first, last = observed_span(
            block, seen & (block.timeline.step <= ends[block.timeline.subject])
        )
        drops_out = (last >= 0) & (last < ends)
        undecided = drops_out & (ends - last <= self.reach)
        last = last + drops_out
        return FollowedSteps(first, last, drops_out, np.where(undecided, ends, last), undecided)

    def n_visits(self, block: Block) -> Ints:
        """For each subject."""
        span = self.span(block)
        return np.maximum(span.end - span.first + 1, 0)

    def longest_gap(self, block: Block) -> "LongestGap":
        """The longest run of visits that are known to be missed."""
        span, timeline = self.span(block), block.timeline
        timeline = timeline[self.seen(block) & (timeline.step <= span.last[timeline.subject])]
        is_last = np.roll(timeline.is_first, -1)
        closes = (span.last + ~span.drops_out)[timeline.subject]
        gaps = np.where(is_last, closes, np.roll(timeline.step, -1)) - timeline.step - 1
        if not gaps.any():
            return LongestGap(0, "")
        row = int(gaps.argmax())
        subject, time = block.ids[int(timeline.subject[row])], pl.Series(timeline.step[[row]])
        where = f"subject {subject} after `{block.clock.name}` {block.clock.times(time).item()}"
        return LongestGap(int(gaps[row]), where)

    def visits(self, block: Block) -> Visits:
        span, n_seen = self.span(block), np.count_nonzero(self.seen(block))
        given = with_every_step(block, span.first, span.end)
        filled = carried_forward(given, self.covariates, onto=~self.seen(given))
        subject, step = filled.timeline.subject, filled.timeline.step
        inside = (step >= span.first[subject]) & (step <= span.end[subject])
        beyond = step > span.last[subject]
        listed = given.filter(inside & ~beyond), filled.filter(inside & ~beyond)
        carried = Counter({name: _n_stale(*listed, name) for name in self.covariates})
        leaves = ((step == span.last[subject]) & span.drops_out[subject])[inside]
        filled = filled.filter(inside)

        outcome = self.selection.outcome(filled.frame)
        seen = outcome.is_not_null().to_numpy()
        return Visits(
            filled,
            np.select([seen, leaves], [OBSERVED, DROPOUT], MISSED).astype(np.int8),
            outcome.fill_null(0).to_numpy(),
            leaves & span.undecided[filled.timeline.subject],
            beyond[inside],
            +carried,
            int(n_seen - np.count_nonzero(seen)),
        )


@dataclass(frozen=True, order=True)
class LongestGap:
    length: int
    where: str

    def __add__(self, other: "LongestGap") -> "LongestGap":
        return max(self, other)


def _n_stale(given: Block, filled: Block, name: str) -> int:
    """How many values were carried forward, unless the column is constant within subjects."""
    column = without_nan(filled.frame[name])
    changes = (column != column.shift()).fill_null(False).to_numpy() & ~filled.timeline.is_first
    return (without_nan(given.frame[name]).null_count() - column.null_count()) * bool(changes.any())


def _stated_span(block: Block, seen: Bools, name: str) -> FollowedSteps:
    """Follow-up lasts until dropout, or else to the last row that has a status."""
    stated = _read_status(block.frame[name])
    _refuse(block, (stated == OBSERVED) & ~seen, f"`{name}` is observed but the outcome is null")
    _refuse(block, (stated > OBSERVED) & seen, f"`{name}` is not observed but there is an outcome")

    subject, step = block.timeline.subject, block.timeline.step
    first, last_seen = observed_span(block, seen)
    followed = (last_seen[subject] >= 0) & (step >= first[subject])
    gone_at, last_gone = observed_span(block, followed & (stated == DROPOUT))
    drops_out = last_gone >= 0
    gone = drops_out[subject] & (step >= gone_at[subject])
    _refuse(
        block,
        gone & (seen | (stated == MISSED)),
        f"dropout is final, but `{name}` changes after it",
        "mark a gap that ends in a return as missed",
    )
    _refuse(
        block,
        gone & (step == gone_at[subject]) & (step > last_seen[subject] + 1),
        f"dropout must follow an observed visit, but in `{name}` it follows a missed one",
        "mark the whole last run of missed visits as dropout",
    )
    _, last = observed_span(block, followed & (seen | (stated == MISSED)))
    last = np.where(drops_out, gone_at, last)
    return FollowedSteps(first, last, drops_out, last, np.zeros_like(drops_out))


def _read_status(column: pl.Series) -> Numbers:
    rule = f"`{column.name}` must hold the words {listing(STATUSES)}"
    if not is_text(column.dtype):
        raise DataError(f"{rule}, but its type is {column.dtype}; recode it")
    words = column.cast(pl.String).str.strip_chars().str.to_lowercase()
    if len(wrong := column.filter(~words.is_in(list(STATUSES)))):
        raise DataError(f"{rule}, but has {listing(wrong.unique().sort().head(100))}; recode those")
    return words.replace_strict(STATUSES, default=_UNSTATED, return_dtype=pl.Int8).to_numpy()


def _refuse(block: Block, wrong: Bools, problem: str, remedy: str = "make them agree") -> None:
    if wrong.any():
        row, keys = int(wrong.argmax()), (*block.keys.id, block.clock.name)
        where = ", ".join(f"`{key}` {block.frame[key][row]}" for key in keys)
        raise DataError(f"{problem}, first at {where}; {remedy}")
