"""Martingale residual processes of a per-day model (Borgan et al., 2007; Elgmati).

To first order a day's residuals are (I − H)ε, with H = slope · X G⁻¹ X'W. Only its diagonal and
per-day sums are ever formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.tiles import Tile, Tiles

# Residuals are chances, so a variance below this is rounding error around zero.
LEAST_VARIANCE = 1e-12


def meat(tiles: Tiles, model: DayModel) -> Floats:
    """[days, columns, columns]: X'WΣWX, the model's variance of X'Wy."""
    total = np.zeros_like(model.inverse)
    for tile in tiles.on_days(model.fitted):
        chance = model.chance(tile)
        total[tile.days] += tile.gram(tile.weight**2 * chance * (1 - chance))
    return total


@dataclass(frozen=True)
class Residuals:
    model: DayModel
    meat: Floats

    def each(self, tiles: Tiles) -> Iterator[tuple[Tile, Floats, Floats, Floats]]:
        """Each tile; its chances; [days, 2, lanes] of residuals and their variances; and a bias.

        That is by how much a curved link turns the noise of the fit into too high a chance.
        """
        model = self.model
        both = np.concatenate([model.inverse, model.inverse @ self.meat @ model.inverse], axis=1)
        for tile in tiles.on_days(model.fitted):
            chance = model.chance(tile)
            slope, spread = model.slope(chance), chance * (1 - chance)
            products = (both[tile.days] @ tile.x).reshape(len(chance), 2, *tile.x.shape[1:])
            leverage, of_fit = np.einsum("tkjs,tjs->kts", products, tile.x)
            variance = spread + slope * (slope * of_fit - 2 * spread * tile.weight * leverage)
            changes = np.stack([tile.y - chance, variance], axis=1) * (tile.weight > 0)[:, None]
            yield tile, chance, changes, model.bend(chance) * of_fit / 2

    def by_row(self, tiles: Tiles) -> Floats:
        """[3, rows]: the chance, residual and variance; NaN on days that are not fitted."""
        cells = np.full((3, len(tiles.weight)), np.nan)
        for tile, chance, changes, _ in self.each(tiles):
            cells[:, tile.cells] = chance.ravel(), changes[:, 0].ravel(), changes[:, 1].ravel()
        return np.array([tiles.layout.to_rows(values) for values in cells])
