"""What the verbs that add a column of history share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.errors import (
    DataError,
)
from polars_recur.solvers.arrays import Bools, Numbers
from polars_recur.verbs.carry import Resumable


@dataclass(frozen=True)
class HistoryVerb(Resumable):
    """It reads the past of `col`, and writes `name`."""

    col: str
    name: str

    def reads(self) -> Collection[str]:
        return [self.col]

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {self.name: self.reads()}


def add_columns(block: Block, *columns: pl.Series) -> Block:
    """Add columns, never overwriting one."""
    for column in columns:
        if column.name in block.frame.schema:
            raise DataError(
                f"the table already has a column `{column.name}`; pass `name=` to call the new "
                "one something else"
            )
    return block.with_columns(*columns)


def seen_and_values(column: pl.Series) -> tuple[Bools, Numbers]:
    if not column.has_nulls():
        return np.ones(len(column), np.bool_), column.to_numpy()
    return column.is_not_null().to_numpy(), column.fill_null(0).to_numpy()
