"""Blocks whose rows are (start, stop] intervals: their keys, their order and their rules."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.clock.axis import Axis
from polars_recur.engine.block import Block, in_order, refuse_null_keys, some_rows
from polars_recur.engine.keys import Keys, group_starts
from polars_recur.errors import DataError, RecurError
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.history import Timeline

_SHOWN = 3


@dataclass(frozen=True)
class IntervalKeys(Keys):
    """`time` is the stop column."""

    on_grid = False

    start: str = field(kw_only=True)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.id, self.start, *super().columns]))

    def check(self, schema: pl.Schema) -> None:
        others = {"id": self.id, "cluster": [self.cluster], "stop": [self.time]}
        for end, column in {"start": self.start, "stop": self.time}.items():
            for name, columns in others.items():
                if name != end and column in columns:
                    raise RecurError(
                        option(name) + " and " + option(end) + " must be different columns; "
                        f"both are `{column}`"
                    )
        super().check(schema)


@dataclass(frozen=True, eq=False)
class IntervalBlock(Block):
    """The timeline's steps only count a subject's rows. The times are on the `axis`."""

    start: Floats
    stop: Floats
    axis: Axis

    def filter(self, keep: Bools) -> Self:
        if keep.all():
            return self
        return replace(super().filter(keep), start=self.start[keep], stop=self.stop[keep])


def arrange_intervals(
    part: pl.DataFrame,
    keys: Keys,
    clock: Clock,
    *,
    whole: bool,
    shared: Collection[Hashable] = (),
) -> IntervalBlock:
    """Put a part's rows in order, and refuse those that no subject can have lived through."""
    assert isinstance(keys, IntervalKeys)
    refuse_null_keys(part, keys, whole)
    axis = Axis.of_intervals(clock, part.schema[keys.start])
    rank = _ranks(axis.floats(part[keys.time]), group_starts(part[list(keys.id)]))
    rows = in_order(part, rank, keys, clock, shared)
    block = IntervalBlock(
        rows.frame,
        numbered_rows(rows.timeline),
        rows.position,
        rows.subjects,
        rows.units,
        keys,
        clock,
        axis.floats(rows.frame[keys.start]),
        axis.floats(rows.frame[keys.time]),
        axis,
    )
    return _checked(block, keys, whole)


def numbered_rows(timeline: Timeline) -> Timeline:
    ordinal = np.arange(len(timeline.subject)) - timeline.first_row
    return Timeline(timeline.subject, ordinal.astype(np.int32))


def _ranks(stop: Floats, starts: Ints | None) -> Ints:
    """Whole numbers in the order of `stop`, within subjects at least."""
    ranks = np.zeros(len(stop), np.int64)
    if starts is not None:
        rises = stop[1:] >= stop[:-1]
        rises[starts[1:] - 1] = True
        if rises.all():
            return ranks
    ranks[np.argsort(stop)] = np.arange(len(stop))
    return ranks


def _checked(block: IntervalBlock, keys: IntervalKeys, whole: bool) -> IntervalBlock:
    """An interval that starts where the last stopped, but for rounding, is made to do so."""
    start, stop, rounding = block.start, block.stop, block.axis.rounding

    def refuse(wrong: Bools, rule: str, remedy: str, *, with_last: bool = False) -> None:
        if count := int(np.count_nonzero(wrong)):
            shown = "; ".join(
                show_rows(block, [row - 1, row] if with_last else [row])
                for row in np.flatnonzero(wrong)[:_SHOWN].tolist()
            )
            raise DataError(
                f"{rule}, but {some_rows(count, whole)} break{'s' if count == 1 else ''} this: "
                f"{shown}. {remedy}"
            )

    refuse(
        ~(np.isfinite(start) & np.isfinite(stop)),
        "times must be finite",
        "End each subject's last interval when its follow-up ended",
    )
    refuse(
        stop < start,
        f"`{keys.time}` must be after `{keys.start}`",
        "Correct those times, and check that the two columns are not swapped",
    )
    refuse(
        stop - start <= np.minimum(rounding.tolerance(stop, 0), 0.25),
        "an interval must not be empty",
        "Remove such a row if it has no event. Otherwise add its event to the row that stops at "
        f"that time, or move `{keys.time}` a little later, such as by half a day",
    )
    follows = ~block.timeline.is_first
    if rounding.of_size:
        lengths = np.minimum(stop[1:] - start[1:], stop[:-1] - start[:-1])
        tolerance = np.minimum(rounding.tolerance(stop[:-1], stop[1:] - start[:-1]), lengths / 4)
        meets = follows[1:] & (np.abs(start[1:] - stop[:-1]) <= tolerance)
        start = np.append(start[:1], np.where(meets, stop[:-1], start[1:]))
    refuse(
        follows & (start < np.roll(stop, 1)),
        "a subject's intervals must not overlap",
        f"Remove repeated rows, and start each interval at or after the last `{keys.time}`, with "
        "time counted from one origin and not from the last event",
        with_last=True,
    )
    return replace(block, start=start)


def show_rows(block: Block, rows: list[int]) -> str:
    """Some rows of one subject, as in `subject 3 has (0, 5] and (4, 9]`."""
    keys, frame = block.keys, block.frame
    if isinstance(keys, IntervalKeys):
        shown = [f"({frame[keys.start][row]}, {frame[keys.time][row]}]" for row in rows]
    else:
        shown = [f"`{keys.time}` {frame[keys.time][row]}" for row in rows]
    return f"subject {block.ids[int(block.timeline.subject[rows[0]])]} has {' and '.join(shown)}"
