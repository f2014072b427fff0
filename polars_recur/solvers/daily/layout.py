"""Where each row of a block goes among its tiles."""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.variance import Units

SMALL_UNIT = 8  # lanes
_TILE_VALUES = 600_000  # cells times columns
_LEAST_CELLS = 512
_TILE_OVERHEAD = 1_000  # the fixed cost of a tile, in cells
_LANE_OVERHEAD = 2  # the cost of fetching a subject's running sums, in cells
_DEPTHS = (1, 2, 4, 8, 16, 32, 64, 128)


@dataclass(frozen=True)
class TileLayout:
    """Tiles are in day order. On any day a unit lies within one tile, unless it is `large`.

    Within a tile a unit's lanes are adjacent, and units come by size up to `SMALL_UNIT`.
    """

    shapes: Ints  # [tiles, 3]: first day, days, lanes
    subjects: Numbers  # each tile's lanes in turn
    row: Numbers  # [cells], -1 where there is none
    n_days: int
    units: Units
    large: Ints  # in order, the units that go on in another tile or block

    @staticmethod
    def plan(
        timeline: Timeline, n_days: int, n_columns: int, units: Units, *, by_day: bool
    ) -> "TileLayout":
        """`timeline.step` numbers the model's days from 0. `by_day` suits work on single days."""
        large = np.array(sorted(units.shared), dtype=np.int64)
        if len(timeline.step) == 0:
            nothing = np.zeros((0, 3), np.int64)
            return TileLayout(nothing, timeline.subject, nothing[:, 0], n_days, units, large)
        cells = max(_TILE_VALUES // (n_columns + 1), _LEAST_CELLS)
        depth = _best_depth(timeline, n_days, cells, 0 if by_day else _LANE_OVERHEAD)
        span = timeline.step // depth
        # A lane is one subject's rows within one span of `depth` days.
        opens = timeline.is_first.copy()
        opens[1:] |= span[1:] != span[:-1]
        first_row = np.flatnonzero(opens)
        lane_span = span[first_row]
        order = np.argsort(lane_span.astype(np.min_scalar_type(n_days)), kind="stable")
        shapes = _shapes(np.bincount(lane_span), depth, n_days, cells)
        subjects = timeline.subject[first_row[order]].astype(np.int64)
        if not units.are_subjects:
            unit = units.of_subject.take(subjects)
            shapes, cut = _between_units(shapes, unit)
            large, by_size = np.union1d(large, cut), _by_size(shapes, unit)
            order, subjects = order[by_size], subjects[by_size]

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
        return TileLayout(shapes, subjects, row, n_days, units, large)

    @property
    def n_subjects(self) -> int:
        return len(self.units.of_subject)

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


def _between_units(shapes: Ints, unit: Numbers) -> tuple[Ints, Numbers]:
    """Move each tile's first lane back to that of its unit; and the units too wide for that."""
    first_day, _, lanes = shapes.T
    edge = np.cumsum(lanes) - lanes
    opens = np.append(True, unit[1:] != unit[:-1])
    opens[edge[1:][first_day[1:] != first_day[:-1]]] = True
    starts = np.append(np.flatnonzero(opens), len(unit))
    run = np.searchsorted(starts, edge, side="right") - 1
    is_cut = (starts[run] < edge) & (starts[run + 1] - starts[run] > lanes)
    moved, kept = np.unique(np.where(is_cut, edge, starts[run]), return_index=True)
    return np.column_stack([shapes[kept, :2], np.diff(moved, append=len(unit))]), unit[edge[is_cut]]


def _by_size(shapes: Ints, unit: Numbers) -> Ints:
    """An order of the lanes in which each tile's units of one size are side by side."""
    lanes = shapes[:, 2]
    opens = np.append(True, unit[1:] != unit[:-1])
    opens[np.cumsum(lanes) - lanes] = True
    sizes = np.diff(np.flatnonzero(opens), append=len(unit))
    key = np.repeat(np.arange(len(lanes)) * (SMALL_UNIT + 1), lanes)
    key += np.repeat(np.minimum(sizes - 1, SMALL_UNIT), sizes)
    return np.argsort(key.astype(np.min_scalar_type(key[-1] + SMALL_UNIT)), kind="stable")
