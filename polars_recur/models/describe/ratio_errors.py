"""The variance by unit of a ratio of sums, such as a rate or a share, in each group and period."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.solvers.arrays import Floats, Ints
from polars_recur.solvers.variance import Units, UnitSum

CELL = ["stratum", "time"]


@dataclass(frozen=True)
class UnitCells:
    """A block's `events` and `length` of time, by `subject` within `stratum` and `time`."""

    table: pl.DataFrame
    units: Units

    @staticmethod
    def of(rows: pl.DataFrame, length: pl.Expr, units: Units) -> "UnitCells":
        events = pl.col("value").cast(pl.Int64).sum()
        table = rows.group_by(*CELL, "subject", maintain_order=True).agg(
            events=events, length=length.cast(pl.Float64)
        )
        return UnitCells(table, units)


def unit_squares(cells: pl.DataFrame, jackknife: bool, subjects: UnitCells) -> UnitSum[Floats]:
    rows = subjects.table.join(
        cells.select(*CELL, "cell"), on=CELL, nulls_equal=True, maintain_order="left"
    )
    rows = rows.with_columns(unit=subjects.units.of_subject[rows["subject"].to_numpy()])
    if not subjects.units.are_subjects:
        rows = rows.group_by("cell", "unit", maintain_order=True).agg(pl.sum("events", "length"))
    squares = partial(_squares, cells["events"].to_numpy(), cells["length"].to_numpy(), jackknife)
    columns = (rows[name].to_numpy() for name in ("cell", "unit", "events", "length"))
    return subjects.units.sum_in_cells(squares, *columns)


def _squares(
    all_events: Ints, whole: Floats, jackknife: bool, cell: Ints, events: Ints, length: Floats
) -> Floats:
    """[2, cells]: Σ of the squared change in the rate that a unit makes, and the units."""
    rest = whole[cell] - length * jackknife
    residual = events - (all_events / np.where(whole > 0, whole, np.nan))[cell] * length
    change = residual / np.where(rest > 1e-12 * whole[cell], rest, np.nan)
    return np.array([np.bincount(cell, each, len(whole)) for each in (change**2, None)])
