"""Blocks of a table that is larger than memory: read from files, and held as room allows."""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import polars as pl

from polars_recur.engine.disk.packing import Packed
from polars_recur.engine.disk.piles import Dealer
from polars_recur.engine.stores import LocalStore, MemoryStore
from polars_recur.engine.threads import for_each, for_each_block
from polars_recur.io.scratch import Scratch

R = TypeVar("R")

_BYTES_A_BLOCK_ROW = 1_000  # so that a smaller `block_rows` asks for less memory in every way
_MOST_BYTES = 1_000_000_000  # for one reading of a table
_MOST_BYTES_IN_ALL = 3 * _MOST_BYTES  # however many fits are alive
_LEAST_SHARE = 0.25  # to hold less of the blocks than this gains too little
# More than the passes of the additive model and the descriptives: only a fit that iterates writes.
MOST_MAKINGS = 5


class Room:
    """The memory that one reading of a table may hold its packed blocks in."""

    _lock: ClassVar = threading.RLock()  # a shelf may be collected while this is held
    _taken_in_all: ClassVar[int] = 0

    def __init__(self, n_bytes: float = 0) -> None:
        self._free = int(min(_MOST_BYTES, n_bytes))

    @staticmethod
    def for_blocks(block_rows: int) -> "Room":
        return Room(_BYTES_A_BLOCK_ROW * block_rows)

    @property
    def free(self) -> int:
        return min(self._free, _MOST_BYTES_IN_ALL - Room._taken_in_all)

    def take(self, size: int, least_free: float) -> bool:
        with self._lock:
            if self.free < max(size, least_free):
                return False
            self._change(size)
            return True

    def give_back(self, held: dict[int, Packed]) -> None:
        with self._lock:
            self._change(-sum(map(len, held.values())))

    def _change(self, size: int) -> None:
        self._free -= size
        Room._taken_in_all += size


@dataclass(frozen=True)
class DiskStore(LocalStore):
    """Each item is read, or made, when it is asked for."""

    read: Callable[[int], Any]
    n_items: int
    room: Room
    in_place: bool = False  # whether the items come from the user's files, in their order
    is_dealt: bool = False  # whether they have yet to be sorted, which is slow to do again

    @staticmethod
    def regroup(frames: Iterable[pl.DataFrame], part: pl.Expr) -> "DiskStore":
        """One item for each whole number `part`, in its order. Rows keep their order within it."""
        dealer = Dealer()
        piles = dealer.deal((frame, part) for frame in frames).values()
        return DiskStore.of([partial(dealer.read, pile) for pile in piles], Room())

    @staticmethod
    def of(readers: Sequence[Callable[[], Any]], room: Room) -> "DiskStore":
        return DiskStore(lambda index: readers[index](), len(readers), room)

    @staticmethod
    def written(items: Iterable[Any], room: Room) -> "DiskStore":
        scratch = Scratch()
        places = (_write(scratch, Packed.of(item)) for item in items)
        return DiskStore.of([partial(_read, scratch, extents) for extents in places], room)

    def __len__(self) -> int:
        return self.n_items

    def only(self, indices: Sequence[int]) -> "DiskStore":
        return replace(self, read=lambda index: self.read(indices[index]), n_items=len(indices))

    def item(self, index: int) -> Any:
        return self.read(index)

    def ends(self) -> MemoryStore:
        """The first and the last item."""
        return MemoryStore(list(for_each(self.read, [0, len(self) - 1])))

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        return for_each_block(lambda index: function(self.read(index)), len(self))

    def keep(self, function: Callable[[Any], Any]) -> "DiskStore":
        """The work is left to the next pass, which then needs nothing read back."""
        makings = 1 if self.is_dealt else MOST_MAKINGS
        shelf = _Shelf(lambda index: function(self.read(index)), len(self), self.room, makings)
        return replace(self, read=shelf.item, is_dealt=False)


def _write(scratch: Scratch, packed: Packed) -> list[range]:
    return [scratch.write(part) for part in packed.parts]


def _read(scratch: Scratch, extents: Iterable[range]) -> Any:
    return Packed([scratch.read([extent]).data for extent in extents]).unpack()


class _Shelf:
    """Packed items, in memory while there is room. Others are made again, and in time written."""

    def __init__(self, make: Callable[[int], Any], n_items: int, room: Room, makings: int) -> None:
        self._make: Callable[[int], Any] | None = make
        self._left = [makings] * n_items
        self._room, self._is_full = room, False
        self._held: dict[int, Packed] = {}
        self._written: dict[int, list[range]] = {}
        self._scratch = Scratch()
        self._lock = threading.Lock()
        weakref.finalize(self, room.give_back, self._held)

    def item(self, index: int) -> Any:
        with self._lock:
            if self._scratch.is_lost and self._make is not None:  # the disk may have room by now
                self._scratch, self._written = Scratch(), {}
            make, scratch = self._make, self._scratch
            packed, extents = self._held.get(index), self._written.get(index)
        if packed is not None:
            return packed.unpack()
        if extents is not None:
            return _read(scratch, extents)
        assert make is not None
        item = make(index)
        self._left[index] -= 1
        if self._left[index] <= 0 or not self._is_full:
            self._put(index, Packed.of(item), scratch)
        return item

    def _put(self, index: int, packed: Packed, scratch: Scratch) -> None:
        with self._lock:
            least_free = 0 if self._held else _LEAST_SHARE * len(packed) * len(self._left)
            if index in self._held or self._room.take(len(packed), least_free):
                self._held.setdefault(index, packed)
            else:
                self._is_full = True
        if index not in self._held and self._left[index] <= 0:
            extents = _write(scratch, packed)
            with self._lock:
                if scratch is self._scratch:
                    self._written[index] = extents
        with self._lock:
            if len(self._held.keys() | self._written.keys()) == len(self._left):
                self._make = None  # lets go of what the items were made from
