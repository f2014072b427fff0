"""The jackknife of a per-day model, as residuals from the fit without each row's unit.

Leaving out unit g moves a day's coefficients by

    d = (G − G_g)⁻¹ X_g' r = G⁻¹ X_g' r̃,    r̃ = r + V X_g d,

where r are the weighted residuals, V the working weights and G = X'VX (Mancl and DeRouen, 2001).
So any robust variance becomes the jackknife's when r̃ takes the place of r. This is exact for least
squares, and one Newton iteration otherwise. Coefficients that all days share are deleted in the
same way, from what each day's own columns leave of theirs.

A column that is aliased without the unit gets the coefficient 0 in that replicate. Its whole
estimate then counts as error, which errs on the safe side.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Numbers, Sums
from polars_recur.solvers.basis import Sweep, least_left
from polars_recur.solvers.daily.by_unit import UnitLanes, by_unit, places_among
from polars_recur.solvers.daily.day_model import DayModel
from polars_recur.solvers.daily.tiles import AddUp, Tile, Tiles
from polars_recur.solvers.variance import UnitSum

_VALUES_AT_ONCE = 200_000
_SAFE_LEVERAGE = 0.999

_Pieces: TypeAlias = Mapping[Hashable, tuple[Numbers, ...]]


@dataclass(frozen=True)
class Regressions:
    """A batch of regressions on the same columns, each with one or more targets."""

    information: Floats  # [batch, columns, columns]
    floor: Floats  # [batch, columns], of `Sweep`; infinite where aliased from the start
    estimate: Floats  # [batch, columns, targets]

    @staticmethod
    def of(information: Floats, estimate: Floats, usable: Bools | bool = True) -> "Regressions":
        floor = np.where(usable, least_left(information), np.inf)
        swept = Sweep.start(information).over(range(floor.shape[1]), floor.T).swept.T
        return Regressions(information, np.where(swept, floor, np.inf), estimate)

    def __getitem__(self, some: slice) -> "Regressions":
        return Regressions(self.information[some], self.floor[some], self.estimate[some])

    def deleted(self, moments: Floats) -> tuple[Floats, Bools]:
        """d [units, batch, columns, targets], and [batch, columns] that need one of the units.

        `moments` holds G_g and X_g'r side by side.
        """
        n_units, n_batch, n = moments.shape[:3]
        rest = (self.information - moments[..., :n]).reshape(n_units * n_batch, n, n)
        sweep = Sweep.start(rest).over(range(n), np.tile(self.floor.T, n_units))
        shape = (n_units, n_batch, n, n)
        change = sweep.inverse().reshape(shape) @ moments[..., n:]
        lost = ~sweep.swept.T.reshape(shape[:3]) & np.isfinite(self.floor)
        if lost.any():
            flat = sweep.residualiser(range(n)).reshape(shape) * lost[:, :, None]
            change += flat @ self.estimate
        return change, np.asarray(lost.any(0))


@dataclass(frozen=True)
class DayEquations:
    """X'r = 0, on each day for the `free` columns and over all days for the `pooled` ones."""

    model: DayModel
    free: Floats  # [free, columns], as combinations of the tiles' columns
    pooled: Floats  # [days, pooled, columns]: likewise, less their regression on the free ones

    def parts(self, tile: Tile) -> tuple[Floats, Floats, Floats]:
        """[days, ..., lanes]: the free columns, V, and the targets: r, then V · each pooled one."""
        chance, used = self.model.chance(tile), tile.weight * self.model.fitted[tile.days, None]
        weight = used * self.model.slope(chance)
        pooled = self.pooled[tile.days] @ tile.x * weight[:, None]
        targets = np.concatenate([(used * (tile.y - chance))[:, None], pooled], axis=1)
        return self.free @ tile.x, weight, targets

    def large_moments(self, tiles: Tiles) -> Floats:
        """[large units, days, free, free + targets]"""
        large, n = tiles.layout.large, len(self.free)
        moments = np.zeros((len(large), len(self.pooled), n, n + 1 + self.pooled.shape[1]))
        for tile in tiles.on_days(self.model.fitted, large):
            parts = self.parts(tile)
            for place, lanes in _large_lanes(UnitLanes.of(tiles, tile.subjects), large):
                moments[place, tile.days] += _moments(*(part[..., lanes] for part in parts))
        return moments


@dataclass(frozen=True)
class _Information(Sums):
    whole: Floats  # [days, columns, columns]
    shared: UnitSum[int]


def _information(tiles: Tiles, equations: DayEquations) -> _Information:
    model, layout = equations.model, tiles.layout
    whole = np.zeros_like(model.inverse)
    for tile in tiles.on_days(model.fitted):
        whole[tile.days] += tile.gram(tile.weight * model.slope(model.chance(tile)))
    if not layout.units.shared:
        return _Information(whole, UnitSum(len, 0, {}))
    return _Information(
        whole, layout.units.sum_totals(len, layout.large, equations.large_moments(tiles))
    )


@dataclass(frozen=True)
class Deletion:
    """What a block must know of the whole table, to leave out its units."""

    equations: DayEquations
    days: Regressions
    overall: Regressions  # a batch of one, for the pooled columns
    shared_days: _Pieces  # the moments of the units that are shared between blocks
    shared_overall: _Pieces = field(default_factory=dict)

    @staticmethod
    def of(
        add_up: AddUp,
        equations: DayEquations,
        *,
        free_estimate: Floats | float = 0.0,
        pooled_estimate: Floats | float = 0.0,
        usable: Bools | bool = True,
    ) -> "Deletion":
        """The estimates are what a column loses if it needs the unit; `usable` is [days, free]."""
        sums = add_up(partial(_information, equations=equations))
        free, pooled = equations.free, equations.pooled
        n_days, n_pooled = pooled.shape[:2]
        by_day = np.broadcast_to(free_estimate, (n_days, len(free), 1 + n_pooled))
        overall = (pooled @ sums.whole @ pooled.swapaxes(1, 2)).sum(0, keepdims=True)
        deletion = Deletion(
            equations,
            Regressions.of(free @ sums.whole @ free.T, by_day, usable),
            Regressions.of(overall, np.broadcast_to(pooled_estimate, (1, n_pooled))[..., None]),
            sums.shared.pieces,
        )
        if n_pooled and deletion.shared_days:
            return replace(deletion, shared_overall=add_up(deletion._pooled_pieces).pieces)
        return deletion

    @staticmethod
    def within_days(add_up: AddUp, model: DayModel, columns: list[int]) -> "Deletion":
        """Each day's coefficients of these columns are refitted, and any others count as known."""
        n_days, n_columns = model.coefficients.shape
        free, pooled = np.eye(n_columns)[columns], np.zeros((n_days, 0, n_columns))
        return Deletion.of(add_up, DayEquations(model, free, pooled))

    def _pooled_pieces(self, tiles: Tiles) -> UnitSum[int]:
        units = tiles.layout.units
        moments = DaysDeleted(self, tiles).pooled_moments()
        return units.sum_totals(len, np.arange(len(units)), moments)


class DaysDeleted:
    """One block's targets, once each day's free coefficients have left out the row's unit."""

    def __init__(self, deletion: Deletion, tiles: Tiles) -> None:
        self._equations, self._days, self._tiles = deletion.equations, deletion.days, tiles
        moments = _completed(
            self._equations.large_moments(tiles), tiles.layout.large, tiles, deletion.shared_days
        )
        found = [self._days.deleted(each[None]) for each in moments]
        self._of_large = [change[0] for change, _ in found]
        self._lost = np.zeros(self._days.floor.shape, dtype=np.bool_)
        for _, lost in found:
            self._lost |= lost

    @property
    def needs_a_unit(self) -> Bools:
        """[days, columns]: aliased without one of the units of the tiles seen so far."""
        return np.asarray(self._lost @ self._equations.free > 0)

    def targets(self, tile: Tile) -> Floats:
        """[days, targets, lanes]"""
        x, weight, targets = self._equations.parts(tile)
        lanes, large = UnitLanes.of(self._tiles, tile.subjects), self._tiles.layout.large
        for place, own in _large_lanes(lanes, large):
            change = self._of_large[place][tile.days]
            targets[..., own] += change.swapaxes(1, 2) @ x[..., own] * weight[:, None, own]
        left, days = ~np.isin(lanes.units, large), self._days[tile.days]
        if (alone := left & (lanes.sizes == 1)).any():
            whole = Sweep.start(days.information).over(range(x.shape[1]), days.floor.T)
            leverage = weight * np.einsum("tjs,tjs->ts", whole.inverse() @ x, x)
            alone &= leverage.max(0)[lanes.starts] < _SAFE_LEVERAGE
            targets /= 1 - leverage[:, None] * np.repeat(alone, lanes.sizes)
        left &= ~alone
        at_once = max(1, _VALUES_AT_ONCE // max(1, days.information.size))
        for size in np.unique(lanes.sizes[left]):
            members = lanes.starts[left & (lanes.sizes == size), None] + np.arange(size)
            for some in np.array_split(members, -(-len(members) // at_once)):
                parts = [np.moveaxis(part[..., some], -2, 0) for part in (x, weight, targets)]
                change, lost = days.deleted(_moments(*parts))
                moved = change.swapaxes(2, 3) @ parts[0] * parts[1][:, :, None]
                targets[..., some] += np.moveaxis(moved, 0, -2)
                self._lost[tile.days] |= lost
        return targets

    def pooled_moments(self) -> Floats:
        """[units, pooled, pooled + 1]: this block's part of each unit's G_g and X_g'r."""
        tiles, pooled = self._tiles, self._equations.pooled
        moments = np.zeros((len(tiles.layout.units), pooled.shape[1], pooled.shape[1] + 1))
        for tile in tiles.on_days(self._equations.model.fitted):
            columns, targets = pooled[tile.days] @ tile.x, np.roll(self.targets(tile), -1, axis=1)
            by_lane = columns.transpose(2, 1, 0) @ targets.transpose(2, 0, 1)
            units, sums = by_unit(tiles, tile.subjects, np.moveaxis(by_lane, 0, -1))
            moments[units] += np.moveaxis(sums, -1, 0)
        return moments


class Deleted:
    """One block's r̃."""

    def __init__(self, deletion: Deletion, tiles: Tiles) -> None:
        self.days, self._units = DaysDeleted(deletion, tiles), tiles.layout.units
        n_units, n_pooled = len(self._units), deletion.equations.pooled.shape[1]
        self._changes = np.zeros((n_units, n_pooled))
        self.pooled_needs_a_unit = np.zeros(n_pooled, dtype=np.bool_)
        if self._changes.size:
            moments = _completed(
                self.days.pooled_moments(), np.arange(n_units), tiles, deletion.shared_overall
            )
            at_once = max(1, _VALUES_AT_ONCE // n_pooled**2)
            for first in range(0, n_units, at_once):
                changes, lost = deletion.overall.deleted(moments[first : first + at_once, None])
                self._changes[first : first + at_once] = changes[:, 0, :, 0]
                self.pooled_needs_a_unit |= lost[0]

    def __call__(self, tile: Tile) -> Floats:
        """[days, lanes]"""
        targets = self.days.targets(tile)
        change = self._changes[self._units.of_subject[tile.subjects]]
        return np.asarray(targets[:, 0] + np.einsum("tqs,sq->ts", targets[:, 1:], change))


def residuals_of(
    tiles: Tiles, model: DayModel, deletion: Deletion | None
) -> Callable[[Tile], Floats]:
    """What gives a tile's weighted residuals: r, or with a deletion r̃."""
    return model.residuals if deletion is None else Deleted(deletion, tiles)


def _moments(x: Floats, weight: Floats, targets: Floats) -> Floats:
    return x @ np.concatenate([x * weight[..., None, :], targets], axis=-2).swapaxes(-1, -2)


def _large_lanes(lanes: UnitLanes, large: Numbers) -> list[tuple[int, slice]]:
    """The place among the large units, and the lanes, of each one in a tile."""
    here, places = places_among(large, lanes.units)
    starts = lanes.starts[here]
    return list(zip(places, map(slice, starts, starts + lanes.sizes[here]), strict=True))


def _completed(totals: Floats, units: Numbers, tiles: Tiles, shared: _Pieces) -> Floats:
    """Put the whole table's totals in place of this block's, for the shared ones of `units`."""
    for unit, label in tiles.layout.units.shared.items():
        totals[np.searchsorted(units, unit)] = shared[label][0]
    return totals
