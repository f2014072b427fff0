import numpy as np
import pytest
from numpy.testing import assert_allclose

from polars_recur.solvers.daily import layout
from polars_recur.solvers.daily.by_unit import DaySquares, RunningSquares
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.variance import Units


@pytest.mark.parametrize("cells", [1, 40, 300, 10_000])
@pytest.mark.parametrize("seen", [0.1, 0.9])
def test_squares_equal_those_of_a_dense_table_however_units_meet_tiles(monkeypatch, cells, seen):
    monkeypatch.setattr(layout, "_TILE_VALUES", 0)
    monkeypatch.setattr(layout, "_TILE_OVERHEAD", 10)
    monkeypatch.setattr(layout, "_LEAST_CELLS", cells)
    rng, n_days = np.random.default_rng(0), 11
    sizes = rng.permutation([*range(1, 13), 1, 1, 2, 2, 3, 60])
    unit = np.repeat(np.arange(len(sizes)), sizes)
    subject, day = np.nonzero(rng.random((len(unit), n_days)) < seen)
    scores, dense = rng.normal(size=len(day)), np.zeros((len(sizes), n_days))
    np.add.at(dense, (unit[subject], day), scores)

    units = Units(unit, {3: "shared"})
    plan = layout.TileLayout.plan(Timeline(subject, day), n_days, 1, units, by_day=False)
    tiles = Tiles.of(plan, [scores], np.zeros(len(day), np.int8), None)
    daily, running = DaySquares(tiles), RunningSquares(tiles)
    for tile in tiles:
        daily.add(tile, tile.x[:, 0].copy())
        running.add(tile, tile.x[:, 0].copy())
    assert_allclose(daily.sum().total(), (dense**2).sum(0))
    assert_allclose(running.sum().total().cumsum(), (dense.cumsum(1) ** 2).sum(0))
