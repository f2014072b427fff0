"""Observed less expected events in groups of rows.

With m a group's indicator, a day adds m'W(y − p̂). The fit absorbs a = X'W·slope·m of it, so a
row's score is (m − a'G⁻¹x) · w · (y − p̂).
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Numbers, Sums
from polars_recur.solvers.daily.by_unit import RunningSquares
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import Deletion, residuals_of
from polars_recur.solvers.daily.tiles import Tile, Tiles
from polars_recur.solvers.variance import UnitSum


def _members(tile: Tile, tiles: Tiles, group: Numbers, n_groups: int) -> Floats:
    """[days, groups, lanes] of 0 and 1, from each row's group."""
    own = group[tiles.layout.row[tile.cells]].reshape(tile.weight.shape)
    return np.asarray(own[:, None] == np.arange(n_groups)[:, None], dtype=np.float64)


@dataclass(frozen=True)
class GroupSums(Sums):
    observed: Floats  # [days, groups]
    expected: Floats  # [days, groups]
    with_design: Floats  # [days, groups, columns]: Σ w · slope · x over the group


def group_sums(tiles: Tiles, group: Numbers, n_groups: int, model: DayModel) -> GroupSums:
    n_days, n_columns = model.coefficients.shape
    observed, expected = np.zeros((2, n_days, n_groups))
    with_design = np.zeros((n_days, n_groups, n_columns))
    for tile in tiles.on_days(model.fitted):
        chance = model.chance(tile)
        weight = _members(tile, tiles, group, n_groups) * tile.weight[:, None]
        observed[tile.days] += np.vecdot(weight, tile.y[:, None])
        expected[tile.days] += np.vecdot(weight, chance[:, None])
        sloped = tile.x * np.broadcast_to(model.slope(chance), chance.shape)[:, None]
        with_design[tile.days] += weight @ sloped.swapaxes(1, 2)
    return GroupSums(observed, expected, with_design)


def group_sandwich(
    tiles: Tiles, group: Numbers, sums: GroupSums, model: DayModel, deletion: Deletion | None
) -> UnitSum[Floats]:
    """[days, groups]: each day's change in the variance of a group's cumulative residual."""
    n_groups, absorbed = sums.observed.shape[1], sums.with_design @ model.inverse
    squares, residuals = RunningSquares(tiles, n_groups), residuals_of(tiles, model, deletion)
    for tile in tiles.on_days(model.fitted):
        left = _members(tile, tiles, group, n_groups) - absorbed[tile.days] @ tile.x
        squares.add(tile, left * residuals(tile)[:, None])
    return squares.sum()
