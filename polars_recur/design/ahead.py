"""The per-day design of a table on disk, in the same pass as its survey.

Rows cannot be tiled until the levels and the days are known, and to keep them until then is slow.
So those of the first and the last block are taken for the whole table's, which the survey checks.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polars_recur.design.daily import DailyDesign, Tiler, refuse_long_grid
from polars_recur.design.selection import Selection, UsedRows
from polars_recur.design.study import Intake, Survey
from polars_recur.engine.disk.store import DiskStore
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, collecting_warnings
from polars_recur.formula.bases import Spline
from polars_recur.solvers.additive.least_squares import DaySums, day_sums
from polars_recur.solvers.daily.tiles import Tiles


def daily_design(recipe: Recipe, selection: Selection, *, by_day: bool = False) -> DailyDesign:
    intake = Intake.of(recipe, selection)
    if (tiler := _guessed(intake, by_day)) is None:
        return DailyDesign.of(intake.study(), by_day=by_day)
    tiled = intake.blocks.map(selection.choose).map(partial(_tiled, tiler)).hold()
    found = tiled.sum(_summed)
    study = intake.study(found.survey)
    if found.sums is None or study.coding != tiler.coding:
        return DailyDesign.of(study, by_day=by_day)
    refuse_long_grid(study)
    return DailyDesign(study, tiler, tiled.map(_tiles), found.sums)


def _guessed(intake: Intake, by_day: bool) -> Tiler | None:
    """None where a guess would gain nothing, or is likely to be wrong."""
    bases = (factor.basis for factor in intake.selection.formula.factors)
    if not isinstance(store := intake.blocks.store, DiskStore) or any(
        isinstance(basis, Spline) and basis.knots is None for basis in bases
    ):
        return None
    with suppress(RecurError), collecting_warnings():  # the whole table will give any that hold
        ends = replace(intake.blocks, store=store.ends()).hold()
        study = replace(intake, blocks=ends).study()
        tiler = Tiler.of(study, by_day=by_day)
        return tiler if all(study.used_rows.each(partial(_fills, tiler))) else None
    return None


def _fills(tiler: Tiler, used_rows: UsedRows) -> bool:
    days = tiler.days_of(used_rows.block.timeline.step)
    return bool(np.bincount(days, minlength=len(tiler.steps)).all())


def _tiled(tiler: Tiler, used_rows: UsedRows) -> tuple[Survey, Tiles | None]:
    fits = tiler.has_days(used_rows.block.timeline.step)
    return Survey.of(tiler.coding.formula, used_rows), tiler(used_rows) if fits else None


def _tiles(tiled: tuple[Survey, Tiles | None]) -> Tiles:
    assert tiled[1] is not None
    return tiled[1]


@dataclass(frozen=True, eq=False)
class _Found:
    survey: Survey
    sums: DaySums | None  # unless some block has other days

    def __add__(self, other: "_Found") -> "_Found":
        sums = None if self.sums is None or other.sums is None else self.sums + other.sums
        return _Found(self.survey + other.survey, sums)


def _summed(tiled: tuple[Survey, Tiles | None]) -> _Found:
    survey, tiles = tiled
    return _Found(survey, None if tiles is None else day_sums(tiles))
