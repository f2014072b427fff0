"""Blocks cut smaller, for models that make many passes and need much memory for each row.

A piece has whole subjects, and stays with its block. So the memory that a pass works in does not
depend on `block_rows`, and a table of one block still keeps several threads busy.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from polars_recur.engine.block import Block
from polars_recur.engine.stores import Blocks, MemoryStore
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.parts import MOST_SUBJECTS
from polars_recur.solvers.variance import Units

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Pieces(Generic[T]):
    """Like `Blocks`, with any number of items for each block. They are made one at a time."""

    blocks: Blocks[Any]
    of_block: Callable[[Any], Iterable[T]]

    @property
    def in_memory(self) -> bool:
        return isinstance(self.blocks.store, MemoryStore)

    def map(self, function: Callable[[T], R]) -> "Pieces[R]":
        return Pieces(self.blocks, partial(_mapped, self.of_block, function))

    def filter(self, keep: Callable[[T], bool]) -> "Pieces[T]":
        return Pieces(self.blocks, partial(_filtered, self.of_block, keep))

    def hold(self) -> "Pieces[T]":
        lists = self.blocks.map(partial(_listed, self.of_block))
        if not self.in_memory:
            return Pieces(lists.hold(), iter)
        singles = [[piece] for pieces in lists.each(list) for piece in pieces]
        return Pieces(Blocks(MemoryStore(singles or [[]])), iter)

    def each(self, function: Callable[[T], R]) -> Iterator[R]:
        return chain.from_iterable(self.blocks.each(partial(_listed, self.map(function).of_block)))

    def sum(self, function: Callable[[T], R]) -> R:
        """There must be a piece somewhere."""
        total: R = self.blocks.sum(partial(_total, self.map(function).of_block)).value
        return total


@dataclass(frozen=True)
class _Total:
    """A sum that may have no terms yet."""

    value: Any = None

    def __add__(self, other: "_Total") -> "_Total":
        if self.value is None or other.value is None:
            return other if self.value is None else self
        return _Total(self.value + other.value)


def _mapped(of_block: Callable[[Any], Iterable[T]], make: Callable[[T], R], block: Any) -> Any:
    return map(make, of_block(block))


def _filtered(of_block: Callable[[Any], Iterable[T]], keep: Callable[[T], bool], block: Any) -> Any:
    return filter(keep, of_block(block))


def _listed(of_block: Callable[[Any], Iterable[T]], block: Any) -> list[T]:
    return list(of_block(block))


def _total(of_block: Callable[[Any], Iterable[Any]], block: Any) -> _Total:
    return reduce(operator.add, map(_Total, of_block(block)), _Total())


def cut(blocks: Blocks[Block], sizes: Callable[[Block], Ints], most: int) -> Pieces[Block]:
    """Pieces whose subjects' `sizes` add up to about `most`."""
    pieces = Pieces(blocks, partial(_cut, sizes, most))
    return pieces.hold() if pieces.in_memory else pieces


def _cut(sizes: Callable[[Block], Ints], most: int, block: Block) -> Iterator[Block]:
    unit = block.units.of_subject
    if not len(unit):
        return
    cuts = _cuts(np.maximum(sizes(block), most / MOST_SUBJECTS), unit, most)
    split = [int(unit[first]) for first in cuts[1:-1] if unit[first] == unit[first - 1]]
    labels = {number: block.unit_keys.item(number, 0) for number in split}
    shared, timeline = {**block.units.shared, **labels}, block.timeline
    for first, stop in pairwise(cuts):
        rows = slice(*np.searchsorted(timeline.subject, [first, stop]).tolist())
        yield replace(
            block,
            frame=block.frame[rows],
            timeline=Timeline(timeline.subject[rows] - first, timeline.step[rows]),
            position=block.position[rows],
            subjects=block.subjects[first:stop],
            units=Units(unit, shared).among(np.arange(first, stop)),
            n_repeats=0 if first else block.n_repeats,
        )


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
