"""Work that needs all subjects at once: rows leave their blocks, and meet in order of time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.disk.store import DiskStore
from polars_recur.engine.parts import split_by
from polars_recur.engine.stores import Blocks, LocalStore, MemoryStore
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.solvers.sorting import stable_order

_BLOCK, _ROW = "__recur_block__", "__recur_row__"

# Gives a value for each row of each frame. Every frame comes after those before it in time.
Sweep = Callable[[Iterator[pl.DataFrame]], Iterator[pl.Series]]


def with_swept_column(
    blocks: Blocks[Block], narrow: Callable[[Block], pl.DataFrame], sweep: Sweep, *, at_once: bool
) -> Blocks[Block]:
    """Add the column that `sweep` makes from the columns that `narrow` takes of each block.

    It also gets `step`, and `subject`, numbered across blocks. It sees about a block's worth of
    rows at a time, but never part of a step; with `at_once`, all of a table that is in memory.
    """
    blocks = blocks.hold()
    frames = _numbered(blocks, narrow)
    if isinstance(blocks.store, MemoryStore) and at_once:
        whole = list(frames)
        (column,) = sweep(iter([pl.concat(whole)]))
        ends = np.cumsum([len(frame) for frame in whole]).tolist()
        pieces = [column[end - len(frame) : end] for frame, end in zip(whole, ends, strict=True)]
        return _joined(blocks, MemoryStore([piece.to_frame() for piece in pieces]))

    regroup = _in_memory if isinstance(blocks.store, MemoryStore) else DiskStore.regroup
    addressed = (
        frame.with_row_index(_ROW).with_columns(pl.lit(number, pl.Int32).alias(_BLOCK))
        for number, frame in enumerate(frames)
    )
    cuts = pl.lit(_cuts(blocks))
    by_time = regroup(addressed, cuts.search_sorted(pl.col("step"), side="right"))
    if len(by_time) == 0:  # a filter has left no row
        return with_swept_column(_one_empty(blocks), narrow, sweep, at_once=True)
    return _joined(blocks, regroup(_swept(by_time, sweep, len(blocks)), pl.col(_BLOCK)))


def _one_empty(blocks: Blocks[Block]) -> Blocks[Block]:
    return replace(blocks, store=MemoryStore([blocks.first(replace)]))


def _keyed(narrow: Callable[[Block], pl.DataFrame], block: Block) -> tuple[pl.DataFrame, int]:
    keys = {"subject": block.timeline.subject, "step": block.timeline.step}
    return pl.DataFrame(keys).hstack(narrow(block)), len(block.subjects)


def _numbered(
    blocks: Blocks[Block], narrow: Callable[[Block], pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    first = 0
    for frame, n_subjects in blocks.each(partial(_keyed, narrow)):
        yield frame.with_columns(pl.col("subject") + first) if first else frame
        first += n_subjects


def _rows_by_step(block: Block) -> pl.DataFrame:
    return pl.Series("step", block.timeline.step).value_counts().cast({"count": pl.Int64})


def _cuts(blocks: Blocks[Block]) -> pl.Series:
    """The steps that part the table into pieces about as large as its largest block."""
    counts, most = pl.DataFrame(), 1
    for of_block in blocks.each(_rows_by_step):
        counts = pl.concat([counts, of_block]).group_by("step").sum()
        most = max(most, int(of_block["count"].sum()))
    piece = (pl.col("count").cum_sum() - pl.col("count")) // most
    return counts.sort("step").filter(piece.is_first_distinct())["step"]


def _in_memory(frames: Iterator[pl.DataFrame], part: pl.Expr) -> MemoryStore:
    parts = split_by(pl.concat(frames), part)
    return MemoryStore([parts[key] for key in sorted(parts)])


def _swept(by_time: LocalStore, sweep: Sweep, n_blocks: int) -> Iterator[pl.DataFrame]:
    addresses: list[pl.DataFrame] = []

    def frames() -> Iterator[pl.DataFrame]:
        for index in range(len(by_time)):
            frame = by_time.item(index)
            addresses.append(frame[[_BLOCK, _ROW]])
            yield frame.drop(_BLOCK, _ROW)

    # A row with no address for each block, so that one emptied by a filter keeps its place.
    placeholders = pl.DataFrame({_BLOCK: np.arange(n_blocks, dtype=np.int32)})
    for column in sweep(frames()):
        found = addresses.pop().with_columns(column)
        yield pl.concat([found, placeholders], how="diagonal")
        placeholders = placeholders.clear()


def _joined(blocks: Blocks[Block], columns: LocalStore) -> Blocks[Block]:
    """Give each block the column with its number."""
    store = blocks.store
    if isinstance(store, WorkerStore):
        store = WorkerStore.fetching(columns, store.client).keep(_with_column, store)
    elif isinstance(store, DiskStore):  # the column stays on disk until it is needed
        store = replace(store, read=partial(_widened, columns, store))
    else:
        assert isinstance(store, MemoryStore)
        store = MemoryStore([_widened(columns, store, index) for index in range(len(store))])
    return replace(blocks, store=store)


def _widened(columns: LocalStore, blocks: LocalStore, index: int) -> Block:
    return _with_column(columns.item(index), blocks.item(index))


def _with_column(found: pl.DataFrame, block: Block) -> Block:
    if _ROW in found.schema:
        found = found.drop_nulls(_ROW)
        found = found[stable_order(found[_ROW].to_numpy())].drop(_BLOCK, _ROW)
    return block.with_columns(found.to_series())
