"""Bring together the rows of each unit, and move no more of them than it takes."""

from collections import Counter, defaultdict
from functools import partial
from typing import TypeAlias

import polars as pl

from polars_recur.engine.workers.shuffle import regrouped
from polars_recur.engine.workers.store import WorkerStore

# The frames that each unit is in, for units that are in several.
Spans: TypeAlias = dict[int, list[int]]

_SAMPLED_A_FRAME = 16
_MOST_JOINED_A_FRAME = 2  # units whose other rows a frame takes in


def brought_together(
    frames: WorkerStore, unit: pl.Expr, n_rows: int, block_rows: int
) -> WorkerStore:
    """No value of `unit` is in two frames, no frame is empty, and a unit's rows keep their order.

    Where units are together already, but for those that the cuts go through, only these move.
    """
    if len(frames) == 1:
        return frames
    if (spans := _few_spans(frames, unit, block_rows)) is None:
        n_parts = -(-n_rows // block_rows)
        frames = regrouped(frames, unit % n_parts, n_parts)
    elif spans:
        frames = _mended(frames, unit, spans)
    else:
        return frames
    return frames.only([index for index, size in enumerate(frames.sum(_size)) if size])


def _size(frame: pl.DataFrame) -> tuple[int]:
    return (len(frame),)


def _few_spans(frames: WorkerStore, unit: pl.Expr, block_rows: int) -> Spans | None:
    """None if there are so many that all rows must be dealt anew."""
    members = frames.keep(partial(_members, unit), range(len(frames)))
    most = 2 * len(frames)  # a cut goes through one unit, which is then in two frames
    # Scattered units show among each frame's lowest hashes, which saves comparing them all.
    sample = members.total(_lowest, partial(_merged, most))
    if len(_repeated(most, sample)) > most:
        return None
    n_parts = -(-members.sum(len) // block_rows)
    by_unit = regrouped(members, pl.col("unit") % n_parts, n_parts)
    repeated = by_unit.total(partial(_repeated, most), partial(_merged, most))
    spans: Spans = defaultdict(list)
    for number, frame in repeated.sort("frame", "unit").iter_rows():
        spans[number].append(frame)
    joined = Counter(first for first, *_ in spans.values())
    is_few = len(repeated) <= most and max(joined.values(), default=0) <= _MOST_JOINED_A_FRAME
    return spans if is_few else None


def _members(unit: pl.Expr, frame: pl.DataFrame, index: int) -> pl.DataFrame:
    return frame.select(unit=unit.unique(), frame=pl.lit(index, pl.Int32))


def _lowest(members: pl.DataFrame) -> pl.DataFrame:
    return members.bottom_k(_SAMPLED_A_FRAME, by="unit")


def _repeated(most: int, members: pl.DataFrame) -> pl.DataFrame:
    return members.filter(pl.col("unit").is_duplicated()).head(most + 1)


def _merged(most: int, *members: pl.DataFrame) -> pl.DataFrame:
    """The rows with the lowest hashes, and enough of them to tell if there are over `most`."""
    return pl.concat(members).bottom_k(2 * most, by="unit")


def _mended(frames: WorkerStore, unit: pl.Expr, spans: Spans) -> WorkerStore:
    """Each of these units goes to the first frame that has some of it."""
    graph = frames.graph()
    take, mend = graph.step("take", partial(_taken, unit)), graph.step("mend", partial(_mend, unit))
    leaving, arriving = defaultdict(list), defaultdict(list)
    for number, (first, *later) in spans.items():
        for index in later:
            leaving[index].append(number)
            arriving[first].append(take(frames.items[index], number))
    nodes = [
        mend(frame, *leaving[index], *arriving[index]) for index, frame in enumerate(frames.items)
    ]
    return WorkerStore.of(graph, nodes)


def _taken(unit: pl.Expr, frame: pl.DataFrame, number: int) -> pl.DataFrame:
    return frame.filter(unit == pl.lit(number, pl.UInt64))


def _mend(unit: pl.Expr, frame: pl.DataFrame, *changes: int | pl.DataFrame) -> pl.DataFrame:
    """A number is a unit that leaves, and a frame has rows that arrive."""
    if leaving := [each for each in changes if isinstance(each, int)]:
        frame = frame.filter(~unit.is_in(pl.Series(leaving, dtype=pl.UInt64).implode()))
    arriving = (each for each in changes if isinstance(each, pl.DataFrame))
    return pl.concat([frame, *arriving], rechunk=True)
