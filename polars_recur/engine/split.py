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
from polars_recur.engine.doubts import Times, examined, is_plainly_regular
from polars_recur.engine.keys import Keys, group_starts
from polars_recur.engine.parts import Parts, earliest_of, part_of
from polars_recur.engine.spill import DiskStore, split_by
from polars_recur.engine.stores import Blocks, LocalStore, MemoryStore, Store
from polars_recur.engine.workers.reading import read_by_workers
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.errors import DataError
from polars_recur.io import scans
from polars_recur.io.inputs import Source
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.sorting import stable_order

_BLOCK_ROWS = 1_000_000
_BLOCK_CELLS = 24_000_000
BLOCKS_IN_MEMORY = 4  # a lazy source of more blocks than this goes to disk
_FIRST_PARTS = 128
# So many large clusters are scattered over all parts at once. Any more are dealt out afterwards,
# which costs a second pass but leaves each in only a few blocks.
_MOST_SCATTERED = 16


def default_block_rows(width: int) -> int:
    return min(_BLOCK_ROWS, _BLOCK_CELLS // width)


def split(
    source: Source, keys: Keys, arrange: Arrange, block_rows: int, client: Any
) -> Blocks[Block]:
    """Read the source, once."""
    parts: Parts[Store] | None = None
    if client is not None:
        parts = read_by_workers(source, keys, block_rows, client)
    store: Store
    if parts is None:
        parts = own = _split_here(source, keys, block_rows)
        store = own.store if client is None else WorkerStore.fetching(own.store, client)
    else:
        store = parts.store
    clock, cautions = Clock(parts.earliest, keys.stride), list[str]()
    if parts.times is not None:
        clock, cautions = examined(parts.store, keys, clock, parts.times)
    of_part = partial(arrange, keys=keys, clock=clock, whole=len(store) == 1, shared=parts.shared)
    return Blocks(store).map(of_part).cautioned(*cautions)


def _split_here(source: Source, keys: Keys, block_rows: int) -> Parts[LocalStore]:
    if isinstance(source, pl.DataFrame):
        return _split_frame(source, keys, block_rows)
    with closing(scans.batches(source, max(block_rows, 50_000))) as batches:
        return _split_stream(batches, source.collect_schema(), keys, block_rows)


def _split_frame(frame: pl.DataFrame, keys: Keys, block_rows: int) -> Parts[LocalStore]:
    if frame.is_empty():
        raise DataError(
            "the table has no rows; check the file, query or filter that "
            "made it (a stream gives its rows only once)"
        )
    frame, earliest = frame.with_row_index(POSITION), earliest_of(frame[keys.time])
    times = Times() if keys.on_grid and not is_plainly_regular(frame, keys) else None
    if times is not None:
        times.add(frame[keys.time])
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


def _split_stream(
    batches: Iterator[pl.DataFrame],
    schema: pl.Schema,
    keys: Keys,
    block_rows: int,
) -> Parts[LocalStore]:
    held = [pl.DataFrame(schema=schema)]
    while sum(map(len, held)) <= BLOCKS_IN_MEMORY * block_rows:
        if (batch := next(batches, None)) is None:
            return _split_frame(pl.concat(held), keys, block_rows)
        held.append(batch)

    earliest: list[pl.Series] = []
    times = Times() if keys.on_grid else None
    census = None if keys.cluster is None else Census(keys)

    def noted(batch: pl.DataFrame) -> pl.DataFrame:
        earliest.append(earliest_of(batch[keys.time]))
        if times is not None:
            times.add(batch[keys.time])
        if census is not None:
            census.add(batch)
        return batch

    def large() -> list[Hashable]:
        return [] if census is None else census.large(block_rows)

    def part() -> pl.Expr:
        return part_of(keys, schema, large()[:_MOST_SCATTERED], _FIRST_PARTS)

    def stale() -> list[int]:
        """The parts with the first rows of clusters that later turned out to be large."""
        late = large()[len(known_early) : _MOST_SCATTERED]
        if keys.cluster is None or not late:
            return []
        clusters = pl.Series(keys.cluster, late, dtype=schema[keys.cluster]).to_frame()
        return (
            clusters.select(part_of(keys, schema, (), _FIRST_PARTS)).to_series().unique().to_list()
        )

    def numbered() -> Iterator[pl.DataFrame]:
        first = 0
        let_go = (held.pop(0) for _ in range(len(held)))
        for batch in progress(chain(let_go, map(noted, batches)), "Reading"):
            yield batch.with_columns(pl.Series(POSITION, np.arange(first, first + len(batch))))
            first += len(batch)

    held = [noted(batch) for batch in held]
    known_early = large()
    # The number of rows is not known yet, so the parts are brought to size afterwards.
    store = DiskStore.regroup_as_learnt(numbered(), part, stale, block_rows)
    if census is not None:
        census.check()
    store = store.resized(block_rows, partial(part_of, keys, schema, large(), within=_FIRST_PARTS))
    return Parts(store, earliest_of(pl.concat(earliest)), times, frozenset(large()))


def count_rows(source: pl.LazyFrame) -> int:
    with scans.explained():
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
