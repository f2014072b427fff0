"""When each subject should have been seen: from entry to the planned end."""

import numbers
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from typing import TypeAlias

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks
from polars_recur.engine.visits import observed_span
from polars_recur.errors import DataError, RecurError
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.values import without_nan

End: TypeAlias = int | float | date | datetime | timedelta | str | None


@dataclass(frozen=True)
class Spans:
    """Steps for each subject in `block.ids`. One who is never seen has `last` below `first`."""

    seen: Bools  # [rows]
    first: Ints
    last: Ints
    end: Ints


@dataclass(frozen=True, eq=False)
class Schedule:
    """What the whole table says about the visits of a column."""

    col: str
    end: End
    steps: Ints  # those at which anyone is observed, in order
    last_entry: int
    clock: Clock

    @staticmethod
    def of(blocks: Blocks[Block], col: str, end: End) -> "Schedule":
        steps, entries, clocks = zip(*blocks.each(partial(_survey, col)), strict=True)
        distinct = np.unique(np.concatenate(steps)).astype(np.int64)
        if len(distinct) == 0:
            raise DataError(f"`{col}` is never observed; check the column and any filter")
        return Schedule(col, end, distinct, max(entries), clocks[0])

    def spans(self, block: Block) -> Spans:
        seen = is_seen(block, self.col)
        first, last = observed_span(block, seen)
        return Spans(
            seen, first, last, end_steps(block, self.end, int(self.steps[-1]), last >= first)
        )


def is_seen(block: Block, col: str) -> Bools:
    return without_nan(block.frame[col]).is_not_null().to_numpy()


def distinct_steps(steps: Numbers) -> Numbers:
    return pl.Series(steps).unique().to_numpy()


def _survey(col: str, block: Block) -> tuple[Numbers, int, Clock]:
    timeline = block.timeline[is_seen(block, col)]
    return (
        distinct_steps(timeline.step),
        int(timeline.step[timeline.is_first].max(initial=0)),
        block.clock,
    )


def end_columns(end: End) -> list[str]:
    return [end] if isinstance(end, str) else []


def check_end(block: Block, end: End) -> None:
    """Refuse an `end` that is not a time of the table's kind."""
    if end is not None:
        block.clock.like(block.frame[end] if isinstance(end, str) else _as_series(end))


def end_steps(block: Block, end: End, default: int, followed: Bools) -> Ints:
    """Each subject's last planned step, and -1 for those who are not `followed`."""
    steps = np.full(len(followed), default, dtype=np.int64)
    if isinstance(end, str):
        steps = _ends_by_subject(block, end, followed)
    elif end is not None:
        steps[:] = _steps_of(_as_series(end), block.clock).item()
    return np.where(followed, steps, -1)


def _as_series(end: object) -> pl.Series:
    if isinstance(end, bool) or not isinstance(end, numbers.Real | date | timedelta) or end != end:
        raise RecurError(
            option("end") + f" must be a time, or the name of a column of times; got {end!r}"
        )
    return pl.Series("end", [end])


def _steps_of(ends: pl.Series, clock: Clock) -> pl.Series:
    named = Clock(clock.origin.alias(ends.name), clock.stride)
    return named.steps(clock.like(ends))


def _ends_by_subject(block: Block, name: str, followed: Bools) -> Ints:
    given = _steps_of(block.frame[name], block.clock)
    subject = block.timeline.subject[given.is_not_null().to_numpy()]
    step = given.drop_nulls().to_numpy()
    ends, clear = np.zeros(len(followed), np.int64), np.zeros(len(followed), np.bool_)
    ends[subject], clear[subject] = step, True
    clear[subject[ends[subject] != step]] = False
    if (unclear := followed & ~clear).any():
        raise DataError(
            option("end")
            + f" must have one value for each subject, but `{name}` has none or several for "
            f"subject {block.ids[int(unclear.argmax())]}; give it one"
        )
    return ends
