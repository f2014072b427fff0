"""What the descriptives share: the rows that they read, and totals that add up over blocks."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar, get_args

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Clock
from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Recipe
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, check_choice, check_columns
from polars_recur.models.tidy import check_level
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.inference import half_width, standard_error

T = TypeVar("T")
UnitError = Literal["robust", "jackknife"]

INTERVAL = ["std_error", "conf_low", "conf_high"]


@dataclass(frozen=True)
class Reading:
    """Which columns a descriptive reads, and how."""

    col: str
    by: str | None = None
    at_risk: str | None = None
    weights: str | None = None
    parse: Callable[[pl.Series], pl.Series] = values.binary

    def blocks(self, recipe: Recipe) -> Blocks[Block]:
        """Blocks whose frames have `subject`, `step`, `stratum`, `value` and `weight`.

        `value` is null on a row that does not count, and `stratum` is constant without `by`.
        """
        return recipe.blocks(self.columns(recipe)).map(self._read)

    def columns(self, recipe: Recipe, *also: str | None) -> list[str]:
        options = [
            name for name in (self.by, self.at_risk, self.weights, *also) if name is not None
        ]
        check_columns([self.col, *options], recipe.schema)
        if self.by is not None and recipe.schema[self.by].is_nested():
            raise DataError(f"`{self.by}` holds {recipe.schema[self.by]}, not groups; convert it")
        return [self.col, *options]

    def strata(self, frame: pl.DataFrame) -> pl.Series | None:
        return None if self.by is None else values.without_nan(frame[self.by])

    def labels(self, recipe: Recipe, groups: Iterable[Hashable]) -> pl.Series:
        """The groups in order, in their column's type."""
        dtype = pl.Int64 if self.by is None else recipe.schema[self.by]
        return pl.Series("stratum", list(groups), dtype=dtype).sort(nulls_last=True)

    def counted(self, recipe: Recipe) -> Blocks[Block]:
        """Likewise, with only the rows that count."""
        return self.blocks(recipe).map(_counted)

    def _read(self, block: Block) -> Block:
        source = block.frame
        rows = pl.DataFrame(
            {
                "subject": block.timeline.subject,
                "step": block.timeline.step,
                "value": self.parse(source[self.col]),
            }
        )
        if self.at_risk is not None:
            at_risk = values.binary(source[self.at_risk]) == 1
            rows = rows.with_columns(pl.when(at_risk).then("value"))
        rows = rows.with_columns(
            stratum=0 if self.by is None else values.without_nan(source[self.by]), weight=1.0
        )
        if self.weights is not None:
            weight = read_weights(source[self.weights], rows["value"].is_not_null())
            rows = rows.with_columns(weight=weight)
        return replace(block, frame=rows)

    def refuse_empty(self, n_rows: float) -> None:
        if n_rows == 0:
            where = "" if self.at_risk is None else f" where `{self.at_risk}` is true"
            raise DataError(
                f"`{self.col}` is not observed on any row{where}; check the column and any filter"
            )

    def finish(self, table: pl.DataFrame, order: list[str], *columns: str) -> pl.DataFrame:
        """The user's table, sorted, and led by `stratum` if there are groups."""
        keys = order if self.by is None else ["stratum", *order]
        return table.sort(keys, nulls_last=True).select(*keys, *columns)


def _counted(block: Block) -> Block:
    return block.filter(block.frame["value"].is_not_null().to_numpy())


def read_weights(column: pl.Series, counts: pl.Series) -> pl.Series:
    weight = column.to_frame().select(pl.when(counts).then(pl.first())).to_series()
    weight = values.numeric(weight).cast(pl.Float64)
    wrong = weight.filter(counts & (weight < 0).fill_null(True))
    if len(wrong):
        raise DataError(
            f"a weight must be 0 or more on every row that counts, but `{column.name}` has "
            f"{'null' if wrong[0] is None else wrong[0]}; correct it"
        )
    return weight


def group_rows(strata: pl.Series | None, among: Bools) -> dict[Hashable, Ints]:
    """The numbers of each group's rows, in order. Without strata all are in group 0."""
    rows = np.flatnonzero(among)
    if strata is None:
        return {0: rows} if len(rows) else {}
    groups = pl.DataFrame({"group": strata[rows], "row": rows}).group_by("group").agg("row")
    return {
        label: own.to_numpy() for label, own in zip(groups["group"], groups["row"], strict=True)
    }


class ByGroup(dict[Hashable, T]):
    """Something that adds, for each group that a block has."""

    def __add__(self, other: "ByGroup[Any]") -> "ByGroup[T]":
        added = {name: self[name] + each if name in self else each for name, each in other.items()}
        return ByGroup(self | added)


def check_se(se: UnitError, level: float) -> None:
    check_choice("se", se, get_args(UnitError))
    check_level(level)


def log_interval(
    estimate: Floats, variance: Floats, level: float, df: Floats | float
) -> dict[str, pl.Series]:
    """The interval is symmetric on the log scale, so it stays above zero."""
    error = standard_error(variance)
    factor = np.exp(half_width(level, df) * error / np.where(estimate > 0, estimate, np.nan))
    columns = zip(INTERVAL, (error, estimate / factor, estimate * factor), strict=True)
    return {name: pl.Series(name, column, nan_to_null=True) for name, column in columns}


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums for each stratum and value of `key`."""

    table: pl.DataFrame
    key: str
    clock: Clock

    def __add__(self, other: "Totals") -> "Totals":
        both = pl.concat([self.table, other.table.select(self.table.columns)])
        return replace(self, table=both.group_by("stratum", self.key).sum())

    def timed(self) -> pl.DataFrame:
        """The table with the `time` of each `step`."""
        return self.table.with_columns(time=self.clock.times(self.table["step"]))


def step_totals(block: Block) -> Totals:
    """The number of `subjects` that count and their `events`, and both `weighted_*`."""
    value, weight = pl.col("value"), pl.col("weight")
    terms = block.frame.select(
        "stratum",
        "step",
        subjects=value.is_not_null().cast(pl.Int64),
        events=value.cast(pl.Int64),
        weighted_subjects=weight * value.is_not_null(),
        weighted_events=weight * value,
    )
    return Totals(terms.group_by("stratum", "step").sum(), "step", block.clock)


def extent(reading: Reading, counted: Blocks[Block]) -> tuple[int, int]:
    """The first and the last step on which a row counts."""
    ends = counted.sum(_ends)
    reading.refuse_empty(len(ends))
    return min(ends), max(ends)


def _ends(block: Block) -> list[int]:
    step = block.timeline.step
    return [int(step.min()), int(step.max())] if len(step) else []
