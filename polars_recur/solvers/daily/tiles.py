"""Rows laid out for per-day models: small dense tiles of a few days by a few hundred subjects.

A tile fits in the processor's cache. Within it a subject keeps one lane, so a per-day sum is a
matrix product and a per-subject running sum is an addition of slices. Columns stay in their narrow
types, and are widened one tile at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Numbers
from polars_recur.solvers.daily.layout import TileLayout


@dataclass(frozen=True)
class Tile:
    """A cell with no row is 0 throughout, and so is its weight."""

    days: slice  # into the model's days
    subjects: Numbers  # [lanes], distinct
    cells: slice  # into `TileLayout.row`
    xy: Floats  # [days, columns + 1, lanes], the outcome last; overwritten by the next tile
    weight: Floats  # [days, lanes]

    @property
    def x(self) -> Floats:
        return self.xy[:, :-1]

    @property
    def y(self) -> Floats:
        return self.xy[:, -1]

    def add_changes(self, changes: Floats, before: Floats, after: Floats) -> None:
        """Record how a sum over this tile's subjects moves from day to day.

        A subject keeps its last value on days without it, so only changes add up over tiles.
        """
        own = changes[self.days]
        own += after
        own[1:] -= after[:-1]
        own[0] -= before

    def predictor(self, coefficients: Floats) -> Floats:
        """[days, lanes], from the model's [days, columns] coefficients."""
        return (coefficients[self.days, None] @ self.x)[:, 0]

    def within(self, room: Floats) -> Floats:
        """A [days, values, lanes] view of `Tiles.room(values)`."""
        n_days, n_lanes = self.weight.shape
        return room.ravel()[: n_days * len(room) * n_lanes].reshape(n_days, -1, n_lanes)

    def gram(self, weight: Floats) -> Floats:
        """[days, columns, columns]"""
        return (self.x * weight[:, None]) @ self.x.swapaxes(1, 2)


def accumulate(increments: Floats, totals: Floats, whose: Numbers) -> Floats:
    """Turn `increments` [days, ..., lanes] into running sums, in place.

    The rows `whose` of `totals` carry them from tile to tile. Returns the sums before this one.
    """
    lanes_last = (*range(1, totals.ndim), 0)
    before = totals.take(whose, axis=0).transpose(lanes_last)
    previous = before
    for day in increments:
        day += previous
        previous = day
    totals[whose] = previous.transpose(-1, *range(totals.ndim - 1))
    return before


@dataclass(frozen=True)
class Tiles:
    """One block's design matrix, outcome and weights. Iterate to get each `Tile` in day order."""

    layout: TileLayout
    narrow: Numbers  # [columns + 1, cells] int8; a wide column's row is unused
    wide: dict[int, Floats]  # [cells] by column
    weight: Numbers  # [cells]
    flags: list[int]  # the columns that hold only 0 and 1

    @staticmethod
    def of(
        layout: TileLayout, columns: Sequence[Numbers], outcome: Numbers, weight: Floats | None
    ) -> "Tiles":
        filled = layout.row >= 0
        narrow = np.zeros((len(columns) + 1, len(layout.row)), dtype=np.int8)
        wide, flags = {}, {}
        for index, column in enumerate([*columns, outcome]):
            if (small := _as_int8(column)) is None:
                wide[index] = column.astype(np.float64, copy=False).take(layout.row)
                wide[index] *= filled
            elif small.view(np.uint8).max(initial=0) <= 1:
                flags[index] = small
            else:
                np.multiply(small.take(layout.row), filled, out=narrow[index])
        _place_flags(flags, layout.row, narrow)
        stored = replace(layout, row=layout.row.astype(np.int32))  # only indexing needs 64 bits
        weights = filled if weight is None else weight[layout.row] * filled
        return Tiles(stored, narrow, wide, weights, list(flags))

    @property
    def is_weighted(self) -> bool:
        return bool(self.weight.dtype != np.bool_)

    def room(self, n_values: int) -> Floats:
        """Space for so many values a cell of any tile. Fresh memory for each tile is slow."""
        _, depth, lanes = self.layout.shapes.T
        return np.empty((n_values, (depth * lanes).max(initial=0)))

    def __iter__(self) -> Iterator[Tile]:
        return self.on_days(np.ones(self.layout.n_days, dtype=np.bool_))

    def on_days(self, wanted: Bools, units: Numbers | None = None) -> Iterator[Tile]:
        """The tiles, cut down to these days; with `units`, in order, those that may hold one."""
        first_day, depth, lanes = self.layout.shapes.T
        sizes = depth * lanes
        buffer = self.room(len(self.narrow)).ravel()
        wanted_before = np.append(0, wanted.cumsum())
        places = np.column_stack(
            [self.layout.shapes, sizes.cumsum() - sizes, lanes.cumsum() - lanes]
        )
        needed = wanted_before[first_day + depth] > wanted_before[first_day]
        if units is not None and len(places):
            unit = self.layout.units.of_subject.take(self.layout.subjects)
            first, last = (end.reduceat(unit, places[:, 4]) for end in (np.minimum, np.maximum))
            needed &= np.searchsorted(units, first) < np.searchsorted(units, last, "right")
        for day, n_days, n_lanes, cell, lane in places[needed].tolist():
            subjects = self.layout.subjects[lane : lane + n_lanes]
            for take, run in groupby(wanted[day : day + n_days].tolist()):
                length = len(list(run))
                cells = slice(cell, cell + length * n_lanes)
                if take:
                    yield self._widened(slice(day, day + length), subjects, cells, buffer)
                day, cell = day + length, cells.stop

    def _widened(self, days: slice, subjects: Numbers, cells: slice, buffer: Floats) -> Tile:
        narrow = self.narrow[:, cells]
        xy = buffer[: narrow.size].reshape(narrow.shape)
        xy[:] = narrow
        for index, column in self.wide.items():
            xy[index] = column[cells]
        weight = self.weight[cells].astype(np.float64, copy=False).reshape(-1, len(subjects))
        return Tile(days, subjects, cells, xy.reshape(-1, *weight.shape).swapaxes(0, 1), weight)


class AddUp(Protocol):
    """Adds a function's results over all blocks."""

    def __call__(self, function: Callable[[Tiles], Any], /) -> Any: ...


def _place_flags(flags: dict[int, Numbers], row: Numbers, narrow: Numbers) -> None:
    """Moving a column to its cells is slow, so columns of 0 and 1 travel together as bits."""
    indices = list(flags)
    for some in (indices[first : first + 16] for first in range(0, len(indices), 16)):
        bits = np.zeros(len(flags[some[0]]) + 1, dtype=np.uint16)  # the last is for empty cells
        for index in some:
            bits += bits
            bits[:-1] += flags[index].view(np.uint8)
        bits = bits.take(row)
        for index in reversed(some):
            np.bitwise_and(bits, 1, out=narrow[index], casting="unsafe")
            bits >>= 1


def _as_int8(column: Numbers) -> Numbers | None:
    if column.dtype in (np.bool_, np.int8):
        return column.view(np.int8)
    if column.dtype.kind == "f":
        return None
    small = column.astype(np.int8)
    return small if np.array_equal(small, column) else None
