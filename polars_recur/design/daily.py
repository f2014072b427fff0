"""The per-day design that the additive and logistic models share."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from polars_recur.design.coding import Coding
from polars_recur.design.origins import Origins
from polars_recur.design.selection import UsedRows
from polars_recur.design.study import Study
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError
from polars_recur.options import option
from polars_recur.solvers.additive.least_squares import DaySums, day_sums
from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.basis import Basis
from polars_recur.solvers.daily.layout import TileLayout
from polars_recur.solvers.daily.tiles import Tiles
from polars_recur.solvers.history import Timeline
from polars_recur.values import as_text

MOST_GRID_STEPS = 1_000_000
MOST_MATRIX_CELLS = 50_000_000  # days times columns squared; several such arrays are held
_NOUNS = ("hour", "day", "week", "month", "quarter", "year", "visit", "wave")


@dataclass(frozen=True, eq=False)
class Tiler:
    """Turns a sample into tiles, the same way for every block."""

    coding: Coding
    steps: Ints  # the model's days: the steps at which some row is used
    centre: Floats  # [days, columns], subtracted from each day's rows
    by_day: bool = False  # whether single days will be read again and again

    @staticmethod
    def of(study: Study, *, by_day: bool) -> "Tiler":
        refuse_long_grid(study)
        coding = study.coding
        origins = study.used_rows.sum(partial(Origins.of, coding))
        steps = origins.steps
        if len(steps) * len(coding.columns) ** 2 > MOST_MATRIX_CELLS:
            raise DataError(
                f"{len(coding.columns):,} terms on each of {len(steps):,} steps would take several "
                "gigabytes; group some levels, or use a longer step"
            )
        return Tiler(coding, steps, origins.centres(coding), by_day)

    def has_days(self, steps: Numbers) -> bool:
        if len(steps) and (steps.min() < self.steps[0] or steps.max() > self.steps[-1]):
            return False
        is_dense = self.steps[-1] - self.steps[0] + 1 == len(self.steps)
        return bool(is_dense or (self.steps.take(self.days_of(steps)) == steps).all())

    def days_of(self, steps: Numbers) -> Numbers:
        first, n_days = int(self.steps[0]), len(self.steps)
        if self.steps[-1] - first + 1 == n_days:
            return steps - first
        return np.searchsorted(self.steps, np.arange(first, self.steps[-1] + 1)).take(steps - first)

    def __call__(self, used_rows: UsedRows) -> Tiles:
        day = self.days_of(used_rows.block.timeline.step)
        columns = [
            column - centre.take(day) if centre.any() else column
            for column, centre in zip(
                self.coding.arrays(used_rows.block.frame), self.centre.T, strict=True
            )
        ]
        layout = TileLayout.plan(
            Timeline(used_rows.block.timeline.subject, day),
            len(self.steps),
            len(columns),
            used_rows.block.units,
            by_day=self.by_day,
        )
        return Tiles.of(layout, columns, used_rows.outcome, used_rows.weight)


@dataclass(frozen=True, eq=False)
class DailyDesign:
    """A study as tiles. Arrays over `tiler.steps` go onto the full grid of times by `on_grid`."""

    study: Study
    tiler: Tiler
    tiles: Blocks[Tiles]
    sums: DaySums

    @staticmethod
    def of(study: Study, *, by_day: bool = False) -> "DailyDesign":
        tiler = Tiler.of(study, by_day=by_day)
        tiles = study.used_rows.map(tiler).hold()
        return DailyDesign(study, tiler, tiles, tiles.sum(day_sums))

    @property
    def basis(self) -> Basis:
        coding = self.study.coding
        terms = [term for term in coding.formula.terms if term.dynamic is not None]
        groups: dict[int | None, list[list[int]]] = {term.dynamic: [] for term in terms}
        for term in terms:
            groups[term.dynamic].append([i for i, c in enumerate(coding.columns) if c.term == term])
        pooled = [index for index, column in enumerate(coding.columns) if column.term.const]
        return Basis(self.tiler.centre, coding.constant, list(groups.values()), pooled)

    @property
    def time_unit(self) -> str:
        """What summaries call one of the model's days: "day", "week", ..., or else "step"."""
        clock = self.study.clock
        name = clock.name.lower().removesuffix("s")
        return name if self._is_counted and name in _NOUNS else clock.stride.noun

    @property
    def noun(self) -> str:
        """The same for errors and warnings, which programs match: a bare count is of days."""
        return "day" if self._is_counted and self.time_unit == "step" else self.time_unit

    @property
    def _is_counted(self) -> bool:
        stride = self.study.clock.stride
        return (stride.size, stride.of) == (1, "unit")

    @property
    def grid(self) -> Ints:
        """Every step from the first observed outcome to the last."""
        return np.arange(int(self.study.tally.first_step), int(self.study.tally.last_step) + 1)

    @cached_property
    def times(self) -> pl.Series:
        return self.study.clock.times(pl.Series(self.grid)).alias("time")

    def on_grid(self, by_day: Numbers, fill: float = 0) -> Numbers:
        grid = self.grid
        spread = np.full((len(grid), *by_day.shape[1:]), fill, dtype=by_day.dtype)
        spread[self.tiler.steps - grid[0]] = by_day
        return spread

    def carried(self, by_day: Floats) -> Floats:
        """Running sums on the grid: 0 at first, and flat over days without rows."""
        latest = np.searchsorted(self.tiler.steps, self.grid, side="right")
        return np.concatenate([np.zeros_like(by_day[:1]), by_day]).take(latest, axis=0)

    def labels(self, curves: pl.DataFrame | None = None) -> pl.DataFrame:
        """`time` and what names each curve, by default `term`, for a raveled [grid, curves]."""
        curves = pl.DataFrame({"term": self.study.coding.names}) if curves is None else curves
        times = self.times
        time, curve = np.divmod(np.arange(len(times) * len(curves)), len(curves))
        return curves[curve].insert_column(0, times[time])


def refuse_long_grid(study: Study) -> None:
    ends = [int(study.tally.first_step), int(study.tally.last_step)]
    if ends[1] - ends[0] >= MOST_GRID_STEPS:
        first, last = as_text(study.clock.times(pl.Series(ends)))
        raise DataError(
            f"`{study.clock.name}` runs from {first} to {last}, which is over {MOST_GRID_STEPS:,} "
            f"steps of {study.clock.stride}; correct a mistyped time, or pass a longer "
            + option("every", ...)
        )
