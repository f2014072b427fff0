"""A fitted per-day model, reduced to what residuals and predictions need."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from polars_recur.solvers.arrays import Bools, Floats
from polars_recur.solvers.daily.tiles import Tile


@dataclass(frozen=True)
class DayModel:
    """The additive model. Both arrays are zero on days that are not fitted."""

    fitted: Bools  # [days]
    coefficients: Floats  # [days, columns], of the tiles' columns
    inverse: Floats  # [days, columns, columns], of X'W·slope·X

    def inverse_link(self, predictor: Floats, days: slice) -> Floats:
        """[days, rows]. Not clipped to [0, 1]: with rare events that inflates every variance."""
        return predictor

    def slope(self, chance: Floats) -> Floats | float:
        """The derivative of `inverse_link`."""
        return 1.0

    def bend(self, chance: Floats) -> Floats | float:
        """The second derivative of `inverse_link`."""
        return 0.0

    def chance(self, tile: Tile) -> Floats:
        return self.inverse_link(tile.predictor(self.coefficients), tile.days)

    def residuals(self, tile: Tile) -> Floats:
        """[days, lanes], times the weights."""
        return tile.weight * (tile.y - self.chance(tile))


@dataclass(frozen=True)
class LogisticDayModel(DayModel):
    """On a separated day the coefficients lie far out in the direction of separation."""

    certain: Floats  # [days]: a chance this close to 0 or 1 is taken to its limit

    def inverse_link(self, predictor: Floats, days: slice) -> Floats:
        chance = expit(predictor)
        return np.where(chance * (1 - chance) > self.certain[days, None], chance, predictor > 0)

    def slope(self, chance: Floats) -> Floats:
        return chance * (1 - chance)

    def bend(self, chance: Floats) -> Floats:
        return self.slope(chance) * (1 - 2 * chance)
