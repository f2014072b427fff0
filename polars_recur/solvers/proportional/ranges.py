"""Sums over ranges of slots, and their transpose: sums at each slot of the ranges that hold it.

The quick way to both is a running sum, which subtracts, and so loses small values that come after
large ones. The careful way only adds. It cuts each range at its roundest binary boundary, into the
end of one aligned stretch and the start of the next, and takes O(ranges + slots · log slots).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers

Sparse: TypeAlias = Any

CACHED_ROWS = 4096


def pieces(n_rows: int, size: int = CACHED_ROWS) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, n_rows, size))


def adder(values: Floats, columns: Numbers, bounds: Numbers, width: int) -> Sparse:
    """The matrix whose row g has `values` in `columns`, from `bounds[g]` to `bounds[g + 1]`."""
    from scipy.sparse import csr_array

    indices = columns.astype(np.int32, copy=False), bounds.astype(np.int32, copy=False)
    return csr_array((values, *indices), shape=(len(bounds) - 1, width))


def accumulate(values: Floats) -> Floats:
    """A running sum down the rows, in place."""
    carried = np.zeros(values.shape[1:])
    for rows in pieces(len(values)):
        values[rows.start] += carried
        values[rows] = values[rows].cumsum(0)
        carried = values[rows][-1]
    return values


@dataclass(frozen=True)
class Ranges:
    """Row i holds the slots from `enter[i]` up to, but not including, `leave[i]`."""

    points: Ints | None  # the slots at which some row enters or leaves; None for all of them
    ends: Numbers  # [rows, 2]: where each row enters and leaves, among the points
    n_points: int

    @staticmethod
    def of(enter: Ints, leave: Ints, n_slots: int) -> "Ranges":
        """Few rows among many slots keep to their own points, so that no work grows with both."""
        ends = np.empty((len(enter), 2), np.int32)
        ends[:, 0], ends[:, 1] = enter, leave
        if n_slots <= len(enter):
            return Ranges(None, ends, n_slots + 1)
        is_point = np.zeros(n_slots + 1, np.bool_)
        is_point[ends.ravel()] = True
        points, place = np.flatnonzero(is_point), np.empty(n_slots + 1, np.int32)
        place[points] = np.arange(len(points), dtype=np.int32)
        return Ranges(points, place.take(ends), len(points))

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, rows: slice | Ints) -> "Ranges":
        return Ranges(self.points, self.ends[rows], self.n_points)

    @property
    def enter(self) -> Numbers:
        return self._slots(self.ends[:, 0])

    @property
    def leave(self) -> Numbers:
        return self._slots(self.ends[:, 1])

    def _slots(self, ends: Numbers) -> Numbers:
        return ends if self.points is None else self.points.take(ends)

    def at_points(self, values: Floats) -> Floats:
        return values if self.points is None else values.take(self.points, axis=0)

    def differences(self, weight: Floats, bounds: Numbers | None = None) -> Sparse:
        """[rows or groups of them, points]: `weight` where a row leaves, less where it enters."""
        signed = np.empty((len(self), 2))
        np.negative(weight, out=signed[:, 0])
        signed[:, 1] = weight
        pairs = np.arange(0, 2 * len(self) + 1, 2, dtype=np.int32) if bounds is None else 2 * bounds
        return adder(signed.ravel(), self.ends.ravel(), pairs, self.n_points)


@dataclass(frozen=True)
class SlotSums:
    """Values by slot, ready to be added up over ranges."""

    table: Floats  # [1 + slots, ...]: 0, then the values if `careful`, else their running sum
    careful: bool

    @staticmethod
    def of(values: Floats, careful: bool) -> "SlotSums":
        table = np.concatenate([np.zeros((1, *values.shape[1:])), values])
        return SlotSums.in_place(table, careful)

    @staticmethod
    def in_place(table: Floats, careful: bool) -> "SlotSums":
        table[0] = 0
        return SlotSums(table if careful else accumulate(table), careful)

    def at(self, slots: Numbers) -> Floats:
        after = self.table.take(slots + 1, axis=0)
        return after if self.careful else after - self.table.take(slots, axis=0)

    def over(self, ranges: Ranges) -> Floats:
        """[rows, ...]"""
        if self.careful:
            return _Halves(ranges, len(self.table) - 1).gather(self.table[1:])
        both = ranges.at_points(self.table).take(ranges.ends, axis=0)
        return np.asarray(both[:, 1] - both[:, 0])

    def over_groups(self, ranges: Ranges, weight: Floats, bounds: Numbers) -> Floats:
        """[groups, ...]: the weighted sum of `over`, for the rows between each two `bounds`."""
        if self.careful:
            rows = np.arange(len(ranges))
            return np.asarray(adder(weight, rows, bounds, len(rows)) @ self.over(ranges))
        return np.asarray(ranges.differences(weight, bounds) @ ranges.at_points(self.table))


def careful_cover(ranges: Ranges, values: Floats, n_slots: int) -> Floats:
    """[slots, columns]: at each slot, the sum of the `values` of the rows that hold it."""
    return _Halves(ranges, n_slots).scatter(values)


@dataclass(frozen=True)
class _Halves:
    ranges: Ranges
    n_slots: int

    @cached_property
    def _size(self) -> int:
        return 1 << self.n_slots.bit_length()

    def _levels(self) -> Iterator[tuple[int, Ints, Numbers, bool]]:
        """A stretch's length, some rows, and a slot of each: its first, or else its last."""
        first, last = self.ranges.enter, self.ranges.leave - 1
        level = np.where(last < first, -1, np.frexp(first ^ last)[1])
        for each in np.unique(level[level >= 0]).tolist():
            rows = np.flatnonzero(level == each)
            yield 1 << max(each - 1, 0), rows, first[rows], True
            if each:
                yield 1 << (each - 1), rows, last[rows], False

    def gather(self, values: Floats) -> Floats:
        padded = np.zeros((self._size, *values.shape[1:]))
        padded[: len(values)] = values
        sums = np.zeros((len(self.ranges), *values.shape[1:]))
        for length, rows, slots, is_first in self._levels():
            sums[rows] += _within(padded, length, backwards=is_first)[slots]
        return sums

    def scatter(self, values: Floats) -> Floats:
        sums = np.zeros((self._size, values.shape[1]))
        for length, rows, slots, is_first in self._levels():
            placed = adder(np.ones(len(rows)), slots, np.arange(len(rows) + 1), self._size)
            sums += _within(placed.T @ values[rows], length, backwards=not is_first)
        return sums[: self.n_slots]


def _within(values: Floats, length: int, *, backwards: bool) -> Floats:
    """Running sums that start again every `length` rows."""
    way = -1 if backwards else 1
    stretches = values[::way].reshape(-1, length, *values.shape[1:])
    return stretches.cumsum(1).reshape(values.shape)[::way]
