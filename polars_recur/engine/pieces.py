"""Blocks cut smaller, for models that make many passes and need much memory for each row.

A piece is a block too. The memory that a pass works in then does not depend on `block_rows`, and a
table of one block still keeps several threads busy.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from operator import getitem
from typing import Any

import numpy as np

from polars_recur.engine.block import Block
from polars_recur.engine.disk.store import DiskStore, Room
from polars_recur.engine.stores import Blocks, MemoryStore, Store
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.parts import MOST_SUBJECTS
from polars_recur.solvers.variance import Units


def cut(
    blocks: Blocks[Block], sizes: Callable[[Block], Ints], most: int, room: Room | None = None
) -> Blocks[Block]:
    """Pieces whose subjects' `sizes` add up to about `most`. With a `room` they go to disk."""
    lists = blocks.map(partial(_pieces, sizes, most))
    store: Store
    if isinstance(blocks.store, WorkerStore):
        lists = lists.hold()
        counts = list(lists.each(len))
        assert isinstance(lists.store, WorkerStore)
        repeated = lists.store.only(np.repeat(np.arange(len(counts)), counts).tolist())
        store = repeated.keep(getitem, [place for count in counts for place in range(count)])
    elif room := room or getattr(blocks.store, "room", None):
        store = DiskStore.written(chain.from_iterable(lists.each(iter)), room)
    else:
        store = MemoryStore(list(chain.from_iterable(lists.each(iter))))
    return Blocks(store, cautions=blocks.cautions)


def _pieces(sizes: Callable[[Block], Ints], most: int, block: Block) -> list[Block]:
    if not len(unit := block.units.of_subject):
        return []
    cuts = _cuts(np.maximum(sizes(block), most / MOST_SUBJECTS), unit, most)
    split = [int(unit[first]) for first in cuts[1:-1] if unit[first] == unit[first - 1]]
    labels = {number: block.unit_keys.item(number, 0) for number in split}
    units, timeline = Units(unit, {**block.units.shared, **labels}), block.timeline
    ends = np.searchsorted(timeline.subject, cuts).tolist()
    return [
        replace(
            block,
            frame=block.frame[start:end],
            timeline=Timeline(timeline.subject[start:end] - first, timeline.step[start:end]),
            position=block.position[start:end],
            subjects=block.subjects[first:stop],
            units=units.among(np.arange(first, stop)),
            n_repeats=0 if first else block.n_repeats,
        )
        for (first, stop), (start, end) in zip(pairwise(cuts), pairwise(ends), strict=True)
    ]


def _cuts(sizes: Any, unit: Any, most: int) -> list[int]:
    """The first subject of each piece, and the end. Only a large unit is cut through."""
    before = np.append(0, np.cumsum(sizes))
    if before[-1] <= most:
        return [0, len(unit)]
    n_pieces = 2 * int(np.ceil(before[-1] / (2 * most)))  # even, so that two threads end together
    firsts = np.searchsorted(before, np.arange(n_pieces) * before[-1] / n_pieces, side="right") - 1
    of_unit = np.searchsorted(unit, unit[firsts])
    firsts = np.where(before[firsts] - before[of_unit] < most / 4, of_unit, firsts)
    return [*np.unique(firsts).tolist(), len(unit)]
