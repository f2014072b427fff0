"""Martingale residual processes of a per-day model (Borgan et al., 2007; Elgmati).

To first order a day's residuals are (I − H)ε, with H = slope · X G⁻¹ X'W. Only its diagonal and
per-day sums are ever formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Numbers, Sums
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


@dataclass(frozen=True)
class ProcessSums(Sums):
    """M is a subject's residual process, z the same standardised, and m is M a day earlier."""

    standardised: Floats  # [days, 3]: the changes in the number of z, Σz and Σz²
    residual: Floats  # [days]: the change in ΣM
    with_origin: Floats  # [days]: the change in Σ M · M(t0)
    origin_squares: float  # Σ M(t0)²
    with_design: Floats  # [days, columns, 3]: X'W·slope·m, X'Wε and X'WΣWm
    with_past: Floats  # [days, 3]: the same with m' in place of X'


def process_sums(tiles: Tiles, residuals: Residuals, origin: int) -> ProcessSums:
    """`origin` is the model's day at which the covariance starts."""
    n_days, n_columns = residuals.model.coefficients.shape
    standardised, with_past = np.zeros((2, n_days, 3))
    residual_sum, with_origin = np.zeros((2, n_days))
    with_design = np.zeros((n_days, n_columns, 3))
    totals, at_origin = np.zeros((tiles.layout.n_subjects, 2)), np.zeros(tiles.layout.n_subjects)
    for tile, chance, changes, bias in residuals.each(tiles):
        days, residual = tile.days, changes[:, 0].copy()
        before = tile.accumulate(changes, totals)
        tile.add_changes(standardised, _moments(*before), _moments(changes[:, 0], changes[:, 1]))

        if days.start <= origin:
            at_origin[tile.subjects] = changes[min(origin, days.stop - 1) - days.start, 0]
        residual_sum[days] += residual.sum(1)
        with_origin[days] += residual @ at_origin[tile.subjects]

        past = changes[:, 0] - residual
        slope, spread = residuals.model.slope(chance), tile.weight * chance * (1 - chance)
        # The bias is slight on any one day, but the score test adds it up over all of them.
        weighted = np.stack([slope * past, residual + bias, spread * past], axis=1)
        weighted *= tile.weight[:, None]
        with_design[days] += tile.x @ weighted.swapaxes(1, 2)
        with_past[days] += np.vecdot(weighted, past[:, None])
    return ProcessSums(
        standardised,
        residual_sum,
        with_origin,
        float(at_origin @ at_origin),
        with_design,
        with_past,
    )


def _moments(process: Floats, variance: Floats) -> Floats:
    defined = variance > LEAST_VARIANCE
    z = process * defined / np.sqrt(np.maximum(variance, LEAST_VARIANCE))
    return np.stack([defined.sum(-1), z.sum(-1), np.vecdot(z, z)], axis=-1)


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


def group_sandwich(tiles: Tiles, group: Numbers, sums: GroupSums, model: DayModel) -> Floats:
    """[days, groups]: each day's change in the robust variance of a group's cumulative residual."""
    changes, absorbed = np.zeros_like(sums.observed), sums.with_design @ model.inverse
    totals = np.zeros((tiles.layout.n_subjects, changes.shape[1]))
    for tile in tiles.on_days(model.fitted):
        left = _members(tile, tiles, group, changes.shape[1]) - absorbed[tile.days] @ tile.x
        residual = tile.weight * (tile.y - model.chance(tile))
        tile.add_to_sandwich(changes, left * residual[:, None], totals)
    return changes
