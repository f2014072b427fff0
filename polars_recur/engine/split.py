"""Split a source into blocks of whole subjects, and put blocks together again."""

from collections.abc import Hashable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine.block import POSITION, Arrange, Block, refuse_null_keys
from polars_recur.engine.clusters import Census, together
from polars_recur.engine.disk.dealing import dealt
from polars_recur.engine.disk.outline import in_place
from polars_recur.engine.disk.store import DiskStore
from polars_recur.engine.doubts import Times, examined, is_plainly_regular
from polars_recur.engine.keys import Keys, group_starts
from polars_recur.engine.parts import Parts, earliest_of, part_of, split_by
from polars_recur.engine.stores import Blocks, LocalStore, MemoryStore, Store
from polars_recur.engine.workers.reading import read_by_workers
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.errors import DataError
from polars_recur.io import scans
from polars_recur.io.inputs import Source
from polars_recur.io.parquet import stretches_of
from polars_recur.io.scratch import discarding_on_failure
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.sorting import stable_order

_BLOCK_ROWS = 1_000_000
_BLOCK_CELLS = 24_000_000
BLOCKS_IN_MEMORY = 4  # a lazy source of more blocks than this goes to disk


class NoRowsError(DataError):
    pass


def default_block_rows(width: int) -> int:
    return min(_BLOCK_ROWS, _BLOCK_CELLS // width)


def split(
    source: Source, keys: Keys, arrange: Arrange, block_rows: int, client: Any
) -> Blocks[Block]:
    parts = parts_of(source, keys, block_rows, client)
    clock, cautions = Clock(parts.earliest, keys.stride), list[str]()
    if parts.times is not None:
        clock, cautions = examined(parts.store, keys, clock, parts.times)
    whole = len(parts.store) == 1
    of_part = partial(arrange, keys=keys, clock=clock, whole=whole, shared=parts.shared)
    return Blocks(parts.store).map(of_part).cautioned(*cautions)


def parts_of(source: Source, keys: Keys, block_rows: int, client: Any) -> Parts[Store]:
    if client is not None and (read := read_by_workers(source, keys, block_rows, client)):
        return read
    with discarding_on_failure():
        own = _split_here(source, keys, block_rows)
    store = own.store if client is None else WorkerStore.fetching(own.store, client)
    return Parts(store, own.earliest, own.times, own.shared)


def _split_here(source: Source, keys: Keys, block_rows: int) -> Parts[LocalStore]:
    if isinstance(source, pl.DataFrame):
        return _split_frame(source, keys, block_rows)
    stretches = stretches_of(source, block_rows) or []
    most_rows = sum(stretch.most_rows for stretch in stretches)
    in_memory = BLOCKS_IN_MEMORY * block_rows
    if most_rows > in_memory and (parts := in_place(stretches, keys, block_rows, in_memory)):
        return parts
    with closing(scans.batches(source, max(block_rows, 50_000))) as batches:
        held = [pl.DataFrame(schema=source.collect_schema())]
        while sum(map(len, held)) <= in_memory:
            if (batch := next(batches, None)) is None:
                return _split_frame(pl.concat(held), keys, block_rows)
            held.append(batch)
        schema = held.pop(0).schema
        let_go = (held.pop(0) for _ in range(len(held)))
        return dealt(chain(let_go, batches), schema, keys, block_rows, most_rows or None)


def _split_frame(frame: pl.DataFrame, keys: Keys, block_rows: int) -> Parts[LocalStore]:
    if frame.is_empty():
        raise NoRowsError(
            "the table has no rows; check the file, query or filter that "
            "made it (a stream gives its rows only once)"
        )
    frame, earliest = frame.with_row_index(POSITION), earliest_of(frame[keys.time])
    is_in_doubt = keys.on_grid and not is_plainly_regular(frame, keys)
    times = Times.of(frame[keys.time]) if is_in_doubt else None
    if frame.height <= block_rows:
        return Parts(MemoryStore([frame]), earliest, times)
    n_parts = 2 * -(-frame.height // (2 * block_rows))  # even, so that two threads end together
    if (starts := group_starts(frame[list(keys.id)])) is not None:
        parts, shared = _sliced(frame, keys, starts, n_parts)
        return Parts(MemoryStore(parts), earliest, times, shared)
    shared = frozenset[Hashable]()
    if keys.cluster is not None:
        census = Census(keys)
        census.add(frame)
        census.check()
        shared = frozenset(census.large(block_rows))
    parts = list(split_by(frame, part_of(keys, frame.schema, shared, n_parts)).values())
    return Parts(MemoryStore(parts), earliest, times, shared)


def _sliced(
    frame: pl.DataFrame, keys: Keys, starts: Ints, n_parts: int
) -> tuple[list[pl.DataFrame], frozenset[Hashable]]:
    """Cut a frame between subjects, and say which clusters the cuts may go through."""
    if keys.cluster is not None:
        refuse_null_keys(frame, keys, whole=True)
        order, starts = together(frame, keys, None, starts)
        frame = frame if order is None else frame[order]
    even = np.arange(n_parts) * frame.height // n_parts
    cuts = np.unique(starts[np.searchsorted(starts, even, side="right") - 1]).tolist()
    parts = [frame[start:stop] for start, stop in pairwise([*cuts, frame.height])]
    return parts, frozenset(() if keys.cluster is None else frame[keys.cluster][cuts[1:]])


def join(blocks: Blocks[pl.DataFrame]) -> pl.DataFrame:
    """One frame in the input's order, from frames that have a `POSITION` column."""
    return _in_order(pl.concat(blocks.each(_itself)))


def stream(blocks: Blocks[pl.DataFrame], block_rows: int) -> Iterator[pl.DataFrame]:
    """Like `join`, but a piece at a time where the table is not in memory."""
    if isinstance(blocks.store, MemoryStore):
        return iter([join(blocks)])
    if isinstance(blocks.store, DiskStore) and blocks.store.in_place:
        return blocks.each(_in_order)
    return DiskStore.regroup(blocks.each(_itself), pl.col(POSITION) // block_rows).each(_in_order)


def _itself(frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def _in_order(frame: pl.DataFrame) -> pl.DataFrame:
    if not frame[POSITION].is_sorted():
        return frame.drop(POSITION)[stable_order(frame[POSITION].to_numpy())]
    return frame.drop(POSITION)
