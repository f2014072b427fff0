"""From a row per event to each subject's count, mean and sum of squares at each occasion."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import polars as pl

from polars_recur.clock import Clock, Stride
from polars_recur.engine.block import POSITION, Block, in_order
from polars_recur.engine.keys import Keys, labels
from polars_recur.engine.pieces import cut
from polars_recur.engine.split import NoRowsError, default_block_rows, parts_of
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError, plural
from polars_recur.formula.factors import Factor
from polars_recur.formula.levels import MOST_LEVELS, settle
from polars_recur.io.inputs import Table, as_source
from polars_recur.models.joint.rows import (
    JointColumns,
    by_occasion,
    check_occasions,
    check_schema,
    no_events,
)
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.joint.occasions import CellTotals, Occasions
from polars_recur.values import shown

Absent: TypeAlias = Literal["zero", "unobserved"]

MOST_CELLS = 2000  # the information matrix is dense in the cells
_ONLY_GROUP = "all"
_PIECE_OCCASIONS = 500_000


class _OccasionKeys(Keys):
    on_grid = False


@dataclass(frozen=True, eq=False)
class EventTable:
    """A table of events, reduced to what the model needs."""

    columns: JointColumns
    groups: pl.Series  # in order, and in the input's type
    times: pl.Series
    occasions: Blocks[Occasions]
    totals: CellTotals
    n_rows: int
    absent: Absent | None
    n_absent: int  # pairs of a subject and an occasion that have no row

    def cells(self) -> pl.DataFrame:
        """`group` and `time`, in the order of a flattened [groups, occasions] array."""
        groups, times = self.groups.to_frame("group"), self.times.to_frame("time")
        return groups.join(times, how="cross", maintain_order="left_right")

    def labels(self) -> list[str]:
        """Each cell in a few characters: `drug,3`."""
        if self.columns.group is None:
            return [shown(time) for time in self.times]
        return [f"{shown(group)},{shown(time)}" for group in self.groups for time in self.times]


def summarise(
    frame: Table,
    columns: JointColumns,
    absent: Absent | None,
    block_rows: int | None = None,
    client: Any = None,
) -> EventTable:
    source, names = as_source(frame), [*columns.keys, columns.severity]
    check_schema(source.collect_schema(), columns)
    keys = _OccasionKeys(columns.id, columns.time, Stride(1, "unit"), "error", columns.cluster)
    source = source[names] if isinstance(source, pl.DataFrame) else source.select(names)
    try:
        parts = parts_of(source, keys, block_rows or default_block_rows(len(names)), client)
    except NoRowsError:
        raise no_events("the table has no rows") from None
    tables = Blocks[pl.DataFrame](parts.store).map(partial(by_occasion, columns)).hold()
    check_occasions(tables, columns)
    seen = tables.sum(partial(_Seen.of, columns))
    groups, times = seen.groups.sort(), seen.times.sort()
    _check_size(groups, times, columns)
    for levels in (groups, times):
        if levels.dtype == pl.String and 1 < len(levels) <= MOST_LEVELS:
            # For its warnings of blank levels, and of levels that differ only by case or spaces.
            settle(Factor(levels.name, (levels.name,), forced_categorical=True), levels)

    blocks = tables.map(partial(_block, keys, times, parts.shared))
    pieces = cut(blocks, partial(_sizes, len(times)), _PIECE_OCCASIONS)
    occasions = pieces.map(partial(_occasions, columns, groups, len(times), absent)).hold()
    totals = occasions.sum(CellTotals.of)
    n_absent = totals.n_subjects * len(times) - seen.n_occasions
    if n_absent and absent is None:
        found = pl.concat(pieces.each(partial(_first_absent, times))).sort(columns.id)
        raise DataError(
            f"every subject needs a row at every occasion; found {plural(n_absent, 'exception')}, "
            f"first (`{columns.id_name}` {labels(found.select(columns.id))[0]}, `{columns.time}` "
            f"{found[columns.time][0]}); pass "
            + option("absent", "zero")
            + " if no row means no events, or "
            + option("absent", "unobserved")
            + " if it means that the subject was not seen"
        )
    return EventTable(columns, groups, times, occasions, totals, seen.n_rows, absent, n_absent)


@dataclass(frozen=True, eq=False)
class _Seen:
    n_rows: int
    n_occasions: int
    groups: pl.Series
    times: pl.Series

    @staticmethod
    def of(columns: JointColumns, table: pl.DataFrame) -> "_Seen":
        n_rows = int(table[columns.severity].struct.field("rows").sum())
        return _Seen(
            n_rows, len(table), _group(columns, table).unique(), table[columns.time].unique()
        )

    def __add__(self, other: "_Seen") -> "_Seen":
        return _Seen(
            self.n_rows + other.n_rows,
            self.n_occasions + other.n_occasions,
            pl.concat([self.groups, other.groups]).unique(),
            pl.concat([self.times, other.times]).unique(),
        )


def _group(columns: JointColumns, table: pl.DataFrame) -> pl.Series:
    name = columns.group
    return pl.repeat(_ONLY_GROUP, len(table), eager=True) if name is None else table[name]


def _places(column: pl.Series, levels: pl.Series) -> Ints:
    return column.replace_strict(levels, pl.Series(np.arange(len(levels)))).to_numpy()


def _block(
    keys: Keys, times: pl.Series, shared: Collection[Hashable], table: pl.DataFrame
) -> Block:
    """Its steps number the occasions."""
    clock = Clock(pl.Series([0]), keys.stride)
    return in_order(
        table.with_row_index(POSITION), _places(table[keys.time], times), keys, clock, shared
    )


def _sizes(n_times: int, block: Block) -> Ints:
    return np.full(len(block.subjects), n_times)


def _occasions(
    columns: JointColumns, groups: pl.Series, n_times: int, absent: Absent | None, block: Block
) -> Occasions:
    timeline, numbers = block.timeline, block.frame[columns.severity].struct.unnest()
    shape, cells = (len(block.subjects), n_times), (timeline.subject, timeline.step)
    observed, count, mean = (
        np.full(shape, absent == "zero"),
        np.zeros(shape, np.int64),
        np.zeros(shape),
    )
    observed[cells], count[cells], mean[cells] = True, numbers["count"], numbers["mean"]
    squares = np.bincount(timeline.subject, numbers["squares"].to_numpy()).astype(np.float64)
    group = _places(_group(columns, block.frame).filter(timeline.is_first), groups)
    return Occasions(group, observed, count, mean, squares, block.units, len(groups))


def _first_absent(times: pl.Series, block: Block) -> pl.DataFrame:
    has_row = np.zeros((len(block.subjects), len(times)), np.bool_)
    has_row[block.timeline.subject, block.timeline.step] = True
    first = block.subjects[list(block.keys.id)].with_columns(times[has_row.argmin(1)])
    return first.filter(np.asarray(~has_row.all(1))).sort(block.keys.id).head(1)


def _check_size(groups: pl.Series, times: pl.Series, columns: JointColumns) -> None:
    if len(groups) * len(times) > MOST_CELLS:
        raise DataError(
            f"the model has a mean for each group at each occasion, {MOST_CELLS:,} at most, but "
            f"there are {plural(len(groups), 'group')} and {plural(len(times), 'value')} of "
            f"`{columns.time}`; gather times into occasions, such as months, or merge groups"
        )
