"""Split a source into blocks of whole subjects, and put blocks together again."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import polars as pl

from polars_recur.design.block import POSITION, Block, Keys, arrange, subject_starts
from polars_recur.design.blocks import Blocks, LocalStore, MemoryStore, Store
from polars_recur.design.cluster import ClusterStore
from polars_recur.design.spill import DiskStore, split_by
from polars_recur.errors import DataError
from polars_recur.frames.clock import Clock
from polars_recur.frames.inputs import Source
from polars_recur.frames.relation import Relation
from polars_recur.frames.values import is_text
from polars_recur.progress import progress
from polars_recur.solvers.sorting import stable_order

_BLOCK_ROWS = 1_000_000
_BLOCK_CELLS = 24_000_000
BLOCKS_IN_MEMORY = 4  # a lazy source of more blocks than this goes to disk
_FIRST_PARTS = 128


def default_block_rows(width: int) -> int:
    return min(_BLOCK_ROWS, _BLOCK_CELLS // width)


def split(source: Source, keys: Keys, block_rows: int, client: Any) -> Blocks[Block]:
    """Read the source, once."""
    if isinstance(source, pl.DataFrame):
        parts, earliest = _split_frame(source, keys, block_rows)
    else:
        with closing(_batches(source, max(block_rows, 50_000))) as batches:
            parts, earliest = _split_stream(batches, source.collect_schema(), keys, block_rows)
    return blocks_of(parts if client is None else ClusterStore.of(parts, client), keys, earliest)


def blocks_of(parts: Store, keys: Keys, earliest: pl.Series) -> Blocks[Block]:
    """Blocks from frames of whole subjects that have a `POSITION` column."""
    clock = Clock(earliest, keys.stride)
    return Blocks(parts).map(partial(arrange, keys=keys, clock=clock, whole=len(parts) == 1))


def part_of(id: str, dtype: pl.DataType, n_parts: int, *, within: int = 1) -> pl.Expr:
    """The part that a row's subject belongs to, `within` an earlier split into so many."""
    subject = pl.col(id).cast(pl.String) if is_text(dtype) else pl.col(id)
    return subject.hash() // within % n_parts


def earliest_of(times: pl.Series) -> pl.Series:
    return times.to_frame().min().to_series()


def _split_frame(frame: pl.DataFrame, keys: Keys, block_rows: int) -> tuple[LocalStore, pl.Series]:
    if frame.is_empty():
        raise DataError("the table has no rows; check the file, query or filter that made it")
    frame = frame.with_row_index(POSITION)
    n_parts = 2 * -(-frame.height // (2 * block_rows))  # even, so that two threads end together
    if frame.height <= block_rows:
        parts = [frame]
    elif (starts := subject_starts(frame[keys.id])) is not None:
        even = np.arange(n_parts) * frame.height // n_parts
        cuts = np.unique(starts[np.searchsorted(starts, even, side="right") - 1]).tolist()
        parts = [frame[start:stop] for start, stop in pairwise([*cuts, frame.height])]
    else:
        parts = list(split_by(frame, part_of(keys.id, frame.schema[keys.id], n_parts)).values())
    return MemoryStore(parts), earliest_of(frame[keys.time])


def _batches(source: pl.LazyFrame | Relation, n_rows: int) -> Generator[pl.DataFrame, None, None]:
    yield from source.collect_batches(chunk_size=n_rows)


def _split_stream(
    batches: Iterator[pl.DataFrame], schema: pl.Schema, keys: Keys, block_rows: int
) -> tuple[LocalStore, pl.Series]:
    held = [pl.DataFrame(schema=schema)]
    while sum(map(len, held)) <= BLOCKS_IN_MEMORY * block_rows:
        if (batch := next(batches, None)) is None:
            return _split_frame(pl.concat(held), keys, block_rows)
        held.append(batch)

    earliest: list[pl.Series] = []

    def numbered() -> Iterator[pl.DataFrame]:
        first = 0
        let_go = (held.pop(0) for _ in range(len(held)))
        for batch in progress(chain(let_go, batches), "Reading"):
            earliest.append(earliest_of(batch[keys.time]))
            yield batch.with_columns(pl.Series(POSITION, np.arange(first, first + len(batch))))
            first += len(batch)

    # The number of rows is not known yet, so the parts are brought to size afterwards.
    part = partial(part_of, keys.id, schema[keys.id])
    store = DiskStore.regroup(numbered(), part(_FIRST_PARTS))
    store = store.resized(block_rows, partial(part, within=_FIRST_PARTS))
    return store, earliest_of(pl.concat(earliest))


def count_rows(source: pl.LazyFrame) -> int:
    return int(source.select(pl.len()).collect(engine="streaming").item())


def join(blocks: Blocks[pl.DataFrame]) -> pl.DataFrame:
    """One frame in the input's order, from frames that have a `POSITION` column."""
    return _in_order(pl.concat(blocks.each(_itself)))


def stream(blocks: Blocks[pl.DataFrame], block_rows: int) -> Iterator[pl.DataFrame]:
    """Like `join`, but a piece at a time where the table is not in memory."""
    if isinstance(blocks.store, MemoryStore):
        return iter([join(blocks)])
    return DiskStore.regroup(blocks.each(_itself), pl.col(POSITION) // block_rows).each(_in_order)


def _itself(frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def _in_order(frame: pl.DataFrame) -> pl.DataFrame:
    if not frame[POSITION].is_sorted():
        return frame.drop(POSITION)[stable_order(frame[POSITION].to_numpy())]
    return frame.drop(POSITION)
