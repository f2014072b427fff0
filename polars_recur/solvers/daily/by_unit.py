"""Scores of a tile's subjects, added up by unit before they are squared (Liang and Zeger, 1986).

With u_gt a unit's score on a day, the robust variance is Σ_g u_gt² for that day's estimate, and
Σ_g (Σ_{s ≤ t} u_gs)² for the cumulative one. A small unit is done with tile by tile. A large one
keeps a score for each day until its last tile and block.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.daily.layout import SMALL_UNIT
from polars_recur.solvers.daily.tiles import Tile, Tiles, accumulate
from polars_recur.solvers.variance import UnitSum


@dataclass(frozen=True)
class UnitLanes:
    """The runs of a tile's lanes that are one unit."""

    units: Numbers
    starts: Ints
    sizes: Ints

    @staticmethod
    def of(tiles: Tiles, subjects: Numbers) -> "UnitLanes":
        units = tiles.layout.units
        starts = units.starts(subjects)
        sizes = np.diff(starts, append=len(subjects))
        return UnitLanes(units.of_subject.take(subjects[starts]), starts, sizes)


def by_unit(tiles: Tiles, subjects: Numbers, values: Floats) -> tuple[Numbers, Floats]:
    """The units of a tile's subjects, and their sums [..., units] of `values` [..., lanes]."""
    if tiles.layout.units.are_subjects:
        return subjects, values
    lanes = UnitLanes.of(tiles, subjects)
    sums = np.empty((*values.shape[:-1], len(lanes.units)))
    # `reduceat` is slow on short runs, so those of each size are added as slices.
    edges = np.searchsorted(np.minimum(lanes.sizes, SMALL_UNIT + 1), np.arange(1, SMALL_UNIT + 2))
    for size, (first, stop) in enumerate(pairwise(edges.tolist()), start=1):
        if first < stop:
            members = values[..., lanes.starts[first] : lanes.starts[stop - 1] + size]
            own = sums[..., first:stop]
            np.add(members[..., ::size], members[..., 1::size] if size > 1 else 0, out=own)
            for member in range(2, size):
                own += members[..., member::size]
    if edges[-1] < len(lanes.units):
        np.add.reduceat(values, lanes.starts[edges[-1] :], axis=-1, out=sums[..., edges[-1] :])
    return lanes.units, sums


def places_among(large: Numbers, units: Numbers) -> tuple[Ints, Ints]:
    """Which of the units are large, and the place of each among those."""
    places = np.searchsorted(large, units)
    here = np.flatnonzero(np.append(large, -1)[places] == units)
    return here, places[here]


class DaySquares:
    """Adds up Σ_g u_gt² over the tiles of a block."""

    def __init__(self, tiles: Tiles, *shape: int) -> None:
        self._tiles, layout = tiles, tiles.layout
        self.of_small = np.zeros((layout.n_days, *shape))
        self.large_scores = np.zeros((len(layout.large), layout.n_days, *shape))

    def add(self, tile: Tile, scores: Floats) -> None:
        """Take `scores` [days, ..., lanes], and overwrite them."""
        self.add_small(tile, *self.set_large_aside(tile, scores))

    def set_large_aside(self, tile: Tile, scores: Floats) -> tuple[Numbers, Floats]:
        """As `by_unit`, but keep the sums of large units here, and give 0 for them."""
        units, scores = by_unit(self._tiles, tile.subjects, scores)
        if len(large := self._tiles.layout.large):
            here, places = places_among(large, units)
            self.large_scores[places, tile.days] += np.moveaxis(scores[..., here], -1, 0)
            scores[..., here] = 0
        return units, scores

    def add_small(self, tile: Tile, units: Numbers, scores: Floats) -> None:
        self.of_small[tile.days] += np.vecdot(scores, scores)

    @staticmethod
    def of_whole(scores: Floats) -> Floats:
        """The same sum, from [units, days, ...]."""
        return np.asarray(np.square(scores).sum(0))

    def sum(self) -> UnitSum[Floats]:
        layout = self._tiles.layout
        large = layout.units.sum_totals(self.of_whole, layout.large, self.large_scores)
        return large + UnitSum(self.of_whole, self.of_small, {})


class RunningSquares(DaySquares):
    """Adds up each day's change in Σ_g (Σ_{s ≤ t} u_gs)²."""

    def __init__(self, tiles: Tiles, *shape: int) -> None:
        super().__init__(tiles, *shape)
        self._totals = np.zeros((len(tiles.layout.units), *shape))

    def add_small(self, tile: Tile, units: Numbers, scores: Floats) -> None:
        before = accumulate(scores, self._totals, units)
        tile.add_changes(self.of_small, np.vecdot(before, before), np.vecdot(scores, scores))

    @staticmethod
    def of_whole(scores: Floats) -> Floats:
        return np.asarray(np.diff(np.square(scores.cumsum(1)).sum(0), axis=0, prepend=0))
