"""Rows laid out for per-day models: small dense tiles of a few days by a few hundred subjects.

A tile fits in the processor's cache. Within it a subject keeps one lane, so a per-day sum is a
matrix product and a per-subject running sum is an addition of slices. Columns stay in their narrow
types, and are widened one tile at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline

_TILE_VALUES = 300_000  # cells times columns
_TILE_OVERHEAD = 1_000  # the fixed cost of a tile, in cells
_LANE_OVERHEAD = 2  # the cost of fetching a subject's running sums, in cells
_DEPTHS = (1, 2, 4, 8, 16, 32, 64, 128)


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

    def accumulate(self, increments: Floats, totals: Floats) -> Floats:
        """Turn `increments` [days, ..., lanes] into each subject's running sums, in place.

        `totals` [subjects, ...] carries them from tile to tile. Returns the sums before the tile.
        """
        lanes_last = (*range(1, totals.ndim), 0)
        before = totals.take(self.subjects, axis=0).transpose(lanes_last)
        previous = before
        for day in increments:
            day += previous
            previous = day
        totals[self.subjects] = previous.transpose(-1, *range(totals.ndim - 1))
        return before

    def add_changes(self, changes: Floats, before: Floats, after: Floats) -> None:
        """Record how a sum over this tile's subjects moves from day to day.

        A subject keeps its last value on days without it, so only changes add up over tiles.
        """
        own = changes[self.days]
        own += after
        own[1:] -= after[:-1]
        own[0] -= before

    def add_to_sandwich(self, changes: Floats, scores: Floats, totals: Floats) -> None:
        """Record the change in Σ (a subject's running sum of `scores`)². Overwrites `scores`."""
        before = self.accumulate(scores, totals)
        self.add_changes(changes, np.vecdot(before, before), np.vecdot(scores, scores))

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


@dataclass(frozen=True)
class TileLayout:
    """Where each row goes. Tiles are in day order."""

    shapes: Ints  # [tiles, 3]: first day, days, lanes
    subjects: Numbers  # each tile's lanes in turn
    row: Numbers  # [cells], -1 where there is none
    n_days: int
    n_subjects: int

    @staticmethod
    def plan(timeline: Timeline, n_days: int, n_columns: int, *, by_day: bool) -> "TileLayout":
        """`line.step` numbers the model's days from 0. `by_day` suits work on single days."""
        if len(timeline.step) == 0:
            return TileLayout(
                np.zeros((0, 3), np.int64), timeline.subject, np.zeros(0, np.int64), n_days, 0
            )
        cells = max(_TILE_VALUES // (n_columns + 1), 512)
        depth = _best_depth(timeline, n_days, cells, 0 if by_day else _LANE_OVERHEAD)
        span = timeline.step // depth
        # A lane is one subject's rows within one span of `depth` days.
        opens = timeline.is_first.copy()
        opens[1:] |= span[1:] != span[:-1]
        first_row = np.flatnonzero(opens)
        lane_span = span[first_row]
        order = np.argsort(lane_span.astype(np.min_scalar_type(n_days)), kind="stable")
        shapes = _shapes(np.bincount(lane_span), depth, n_days, cells)

        first_day, days, lanes = shapes.T
        corner = np.cumsum(days * lanes) - (days + first_day) * lanes - (np.cumsum(lanes) - lanes)
        offset, stride = np.empty((2, len(order)), dtype=np.int64)
        offset[order] = np.repeat(corner, lanes) + np.arange(len(order))
        stride[order] = np.repeat(lanes, lanes)
        rows_a_lane = np.diff(first_row, append=len(span))
        cell = np.repeat(stride, rows_a_lane)
        cell *= timeline.step
        cell += np.repeat(offset, rows_a_lane)
        row = np.full(days @ lanes, -1)
        row[cell] = np.arange(len(cell))
        return TileLayout(
            shapes,
            timeline.subject[first_row[order]].astype(np.int64),
            row,
            n_days,
            int(timeline.subject[-1]) + 1,
        )

    def to_rows(self, cells: Numbers) -> Numbers:
        """A value for each cell, put back in the order of the rows."""
        filled = self.row >= 0
        rows = np.empty(np.count_nonzero(filled), dtype=cells.dtype)
        rows[self.row[filled]] = cells[filled]
        return rows


def _best_depth(timeline: Timeline, n_days: int, cells: int, lane_overhead: int) -> int:
    """The days a tile should span: deeper tiles are fewer, but have more empty cells."""
    n_rows = len(timeline.step)
    sample = np.linspace(0, n_rows - 1, min(n_rows, 4001)).astype(np.int64)
    step, previous, first = (
        timeline.step[sample],
        timeline.step[sample - 1],
        timeline.is_first[sample],
    )

    def cost(depth: int) -> float:
        lanes = n_rows * float(np.mean(first | (step // depth != previous // depth)))
        tiles = max(n_days / depth, lanes * depth / cells)
        return lanes * (depth + lane_overhead) + tiles * _TILE_OVERHEAD

    return min((min(depth, n_days) for depth in _DEPTHS), key=cost)


def _shapes(lanes_a_span: Ints, depth: int, n_days: int, cells: int) -> Ints:
    """Cut each span's lanes into tiles of about equal width."""
    tiles = -(-lanes_a_span * depth // cells)
    span = np.repeat(np.arange(len(tiles)), tiles)
    index = np.arange(len(span)) - np.repeat(np.cumsum(tiles) - tiles, tiles)
    lanes = (lanes_a_span[span] + index) // tiles[span]
    return np.column_stack([span * depth, np.minimum(depth, n_days - span * depth), lanes])


@dataclass(frozen=True)
class Tiles:
    """One block's design matrix, outcome and weights. Iterate to get each `Tile` in day order."""

    layout: TileLayout
    narrow: Numbers  # [columns + 1, cells] int8; a wide column's row is unused
    wide: dict[int, Floats]  # [cells] by column
    weight: Numbers  # [cells]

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
        return Tiles(
            stored, narrow, wide, filled if weight is None else weight[layout.row] * filled
        )

    @property
    def is_weighted(self) -> bool:
        return bool(self.weight.dtype != np.bool_)

    def room(self, n_values: int) -> Floats:
        """Space for so many values a cell of any tile. Fresh memory for each tile is slow."""
        _, depth, lanes = self.layout.shapes.T
        return np.empty((n_values, (depth * lanes).max(initial=0)))

    def __iter__(self) -> Iterator[Tile]:
        return self.on_days(np.ones(self.layout.n_days, dtype=np.bool_))

    def on_days(self, wanted: Bools) -> Iterator[Tile]:
        """The tiles, cut down to these days."""
        first_day, depth, lanes = self.layout.shapes.T
        sizes = depth * lanes
        buffer = self.room(len(self.narrow)).ravel()
        wanted_before = np.append(0, wanted.cumsum())
        places = np.column_stack(
            [self.layout.shapes, sizes.cumsum() - sizes, lanes.cumsum() - lanes]
        )
        needed = places[wanted_before[first_day + depth] > wanted_before[first_day]]
        for day, n_days, n_lanes, cell, lane in needed.tolist():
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
