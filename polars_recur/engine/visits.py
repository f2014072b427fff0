"""Rows for the visits that a table leaves out, and the covariates at them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.errors import DataError
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints
from polars_recur.solvers.history import Timeline
from polars_recur.values import as_text, without_nan

MOST_ADDED_CELLS = 500_000_000  # rows times columns, in one block


def observed_span(block: Block, seen: Bools) -> tuple[Ints, Ints]:
    """The first and last step seen of each subject in `block.ids`; 0 and -1 if there is none."""
    timeline = block.timeline[seen]
    first, last = np.zeros(len(block.subjects), np.int64), np.full(len(block.subjects), -1)
    is_last = np.roll(timeline.is_first, -1)
    first[timeline.subject[timeline.is_first]] = timeline.step[timeline.is_first]
    last[timeline.subject[is_last]] = timeline.step[is_last]
    return first, last


def with_every_step(block: Block, first: Ints, last: Ints, among: Ints | None = None) -> Block:
    """Add the rows that each subject lacks from its `first` step to its `last`.

    They have the keys and are otherwise null. Rows outside that span stay. With `among`, which is
    sorted, only those steps are added.
    """
    timeline = block.timeline
    inside = (timeline.step >= first[timeline.subject]) & (timeline.step <= last[timeline.subject])
    place, low, high = timeline.step, first, last
    if among is not None:  # count in visits, so that the steps between them cost nothing
        inside &= np.isin(timeline.step, among)
        place, low = np.searchsorted(among, timeline.step), np.searchsorted(among, first)
        high = np.searchsorted(among, last, side="right") - 1
    length = np.maximum(high - low + 1, 0)
    n_added = int(length.sum()) - np.count_nonzero(inside)
    if n_added == 0:
        return block
    _refuse_huge(block, int(n_added), first[length > 0], last[length > 0])

    offset = np.cumsum(length) - length - low
    absent = np.ones(length.sum(), dtype=np.bool_)
    absent[offset[timeline.subject[inside]] + place[inside]] = False
    subject = np.repeat(np.arange(len(length), dtype=np.int32), length)[absent]
    step = np.flatnonzero(absent) - offset[subject]
    added = Timeline(subject, (step if among is None else among[step]).astype(np.int32))

    slot = np.searchsorted(sort_key(timeline), sort_key(added))
    merged = Timeline(
        np.insert(timeline.subject, slot, added.subject), np.insert(timeline.step, slot, added.step)
    )
    row = np.insert(np.arange(len(timeline.step)), slot, -1)
    source = pl.Series(row)
    frame = block.frame[source.set(source < 0, None)]
    times = frame[block.clock.name].fill_null(block.clock.times(pl.Series(merged.step)))
    frame = frame.with_columns(*block.subjects[merged.subject], times)
    # An added row follows the row before it, wherever that stood in the input.
    position = block.position[np.maximum(np.maximum.accumulate(row), 0)]
    return replace(block, frame=frame, timeline=merged, position=position)


def carried_forward(block: Block, names: Iterable[str], onto: Bools) -> Block:
    """On the rows `onto`, a null takes the subject's last earlier value of that column."""
    columns = []
    for name in names:
        column = without_nan(block.frame[name])
        known = column.is_not_null().to_numpy()
        if not known.all():
            row = np.where(known | ~onto, np.arange(len(known)), block.timeline.last_before(known))
            source = pl.Series(row)
            columns.append(column.gather(source.set(source < 0, None)))
    return block.with_columns(*columns)


def sort_key(timeline: Timeline) -> Ints:
    """One number a row, which rises with the subject and then the step."""
    return np.asarray((timeline.subject.astype(np.int64) << 32) + timeline.step)


def _refuse_huge(block: Block, n_added: int, first: Ints, last: Ints) -> None:
    if n_added * (block.frame.width + 4) > MOST_ADDED_CELLS:
        start, end = as_text(block.clock.times(pl.Series([first.min(), last.max()])))
        raise DataError(
            f"a row for every step of `{block.clock.name}` from {start} to {end} would add at "
            f"least {n_added:,} rows; correct a mistyped time, pass the true spacing as "
            + option("every", ...)
            + ", or, if that many are meant, pass a smaller "
            + option("block_rows", ...)
        )
