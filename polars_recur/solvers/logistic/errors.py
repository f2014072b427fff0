"""Errors by unit of the per-day logistic model: of each day, of the average, and of local ones.

Each is Σ_g Q_g Q_g', where Q_g adds up unit g's rows' influence · x · w · (y − p) (Liang and Zeger,
1986). For the jackknife the residuals are those without the unit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Sums
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.by_unit import DaySquares, by_unit
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.deletion import (
    DayEquations,
    DaysDeleted,
    Deleted,
    Deletion,
    Regressions,
    residuals_of,
)
from polars_recur.solvers.daily.smoothing import Smoother
from polars_recur.solvers.daily.tiles import AddUp, Tiles
from polars_recur.solvers.logistic.averaging import Average
from polars_recur.solvers.variance import UnitSum

_VALUES_AT_ONCE = 2_000_000


def day_squares(
    tiles: Tiles, model: DayModel, influence: Floats, deletion: Deletion | None
) -> UnitSum[Floats]:
    """[days, terms]: the variance of each day's own coefficients."""
    squares, residuals = DaySquares(tiles, influence.shape[1]), residuals_of(tiles, model, deletion)
    for tile in tiles.on_days(model.fitted):
        squares.add(tile, influence[tile.days] @ tile.x * residuals(tile)[:, None])
    return squares.sum()


def deletion_for(add_up: AddUp, average: Average, basis: Basis) -> Deletion:
    """Each day has its own intercept, and the days share the slopes."""
    free = basis.one[None][: len(basis.constant)]
    equations = DayEquations(average.model, free, average.profile.for_slopes)
    return Deletion.of(add_up, equations, pooled_estimate=average.profile.slopes[0])


@dataclass(frozen=True)
class AverageSums(Sums):
    squares: UnitSum[Floats]  # [terms, terms]
    needs_a_unit: Bools  # [slopes], for the jackknife


def average_sums(tiles: Tiles, average: Average, deletion: Deletion | None) -> AverageSums:
    influence = average.by_parts @ average.to_parts
    residuals = residuals_of(tiles, average.model, deletion)
    totals = np.zeros((tiles.layout.n_subjects, influence.shape[1]))
    for tile in tiles.on_days(average.model.fitted):
        gain = influence[tile.days] @ tile.x
        totals[tile.subjects] += np.einsum("tjs,ts->sj", gain, residuals(tile))
    needs_a_unit = np.zeros(average.profile.slopes.shape[1], dtype=np.bool_)
    if isinstance(residuals, Deleted):
        needs_a_unit = residuals.pooled_needs_a_unit
    return AverageSums(tiles.layout.units.meat(np.arange(len(totals)), totals), needs_a_unit)


def local_squares(
    tiles: Tiles, local: Average, smoother: Smoother, deletion: Deletion | None
) -> UnitSum[Floats]:
    """[days, terms]: the variance of the average around each day.

    A window needs a unit's days side by side, so the units are taken some at a time.
    """
    units, (n_days, n_parts, _) = tiles.layout.units, local.to_parts.shape
    deleted, windows = None, None
    if deletion is not None:
        deleted = DaysDeleted(deletion, tiles)
        windows = Regressions.of(
            smoother.sum(local.profile.at.information), local.profile.slopes[..., None]
        )
    of_whole = partial(_of_windows, local.by_parts, smoother, windows)
    shape = (n_days, n_parts, 1 if deleted is None else n_parts)
    total = UnitSum(of_whole, np.zeros_like(local.estimate), {})
    at_once = max(1, _VALUES_AT_ONCE // int(np.prod(shape)))
    for first in range(0, len(units), at_once):
        some = np.arange(first, min(first + at_once, len(units)))
        moments = np.zeros((len(some), *shape))
        for tile in tiles.on_days(local.model.fitted, some):
            unit = units.of_subject[tile.subjects]
            if not len(lanes := np.flatnonzero((first <= unit) & (unit <= some[-1]))):
                continue
            parts = local.to_parts[tile.days] @ tile.x[..., lanes]
            all_targets = (
                local.model.residuals(tile)[:, None] if deleted is None else deleted.targets(tile)
            )
            products = parts[:, :, None] * all_targets[..., lanes][:, None]
            own, sums = by_unit(tiles, tile.subjects[lanes], products)
            moments[own - first, tile.days] += np.moveaxis(sums, -1, 0)
        total += units.sum_totals(of_whole, some, moments)
    return total


def _of_windows(
    by_parts: Floats, smoother: Smoother, windows: Regressions | None, moments: Floats
) -> Floats:
    """From [units, days, slopes + 1, targets]: the parts' products with `DayEquations`' targets."""
    moments = smoother.sum(moments.swapaxes(0, 1)).swapaxes(0, 1)
    parts = moments[..., 0]
    if windows is not None:
        changes, _ = windows.deleted(np.roll(moments[:, :, :-1], -1, axis=-1))
        parts = parts + (moments[..., 1:] @ changes)[..., 0]
    return np.asarray(np.square(parts.swapaxes(0, 1) @ by_parts.swapaxes(1, 2)).sum(1))
