"""A recipe: a source, its keys and a list of steps. It reads nothing until asked for blocks."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from polars_recur.design import split
from polars_recur.design.block import POSITION, Block, Keys, arrange
from polars_recur.design.blocks import Blocks
from polars_recur.errors import check_columns
from polars_recur.frames.clock import Clock


class Step(ABC):
    """One verb with its options. Subclasses are frozen dataclasses."""

    @abstractmethod
    def reads(self) -> Collection[str] | None:
        """The columns that it needs, or None for all."""

    @abstractmethod
    def apply(self, block: Block) -> Block:
        """The step's result. On an empty block this tells the schema, and checks the types."""

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        """A step that must first see the whole table overrides this."""
        return blocks.map(self.apply)


@dataclass(frozen=True, eq=False)
class Recipe:
    source: pl.DataFrame | pl.LazyFrame
    keys: Keys
    empty: Block  # the result's columns, with no rows
    steps: tuple[Step, ...] = ()
    block_rows: int | None = None
    client: Any = None

    @staticmethod
    def start(
        source: pl.DataFrame | pl.LazyFrame, keys: Keys, block_rows: int | None, client: Any
    ) -> "Recipe":
        no_rows = pl.DataFrame(schema=source.collect_schema()).with_row_index(POSITION)
        clock = Clock(split.earliest_of(no_rows[keys.time]), keys.stride)
        return Recipe(
            source, keys, arrange(no_rows, keys, clock, whole=True), (), block_rows, client
        )

    @property
    def schema(self) -> pl.Schema:
        return self.empty.frame.schema

    def then(self, step: Step) -> "Recipe":
        check_columns(step.reads() or (), self.schema)
        return replace(self, steps=(*self.steps, step), empty=step.apply(self.empty))

    def blocks(self, columns: Iterable[str] | None = None) -> Blocks[Block]:
        """Run the steps, reading only what they and these columns need."""
        source = self._source_for(columns)
        blocks = split.split(source, self.keys, self._rows_a_block(len(source.collect_schema())))
        for step in self.steps:
            blocks = step.run(blocks)
        return blocks

    def collect(self) -> pl.DataFrame:
        return split.join(self.blocks().map(Block.positioned))

    def lazy(self) -> pl.LazyFrame:
        # As a source of its own, the result is out of reach of the optimiser: no later filter
        # can move ahead of a history step.
        return register_io_source(self._scan, schema=self.schema, explain_name="recur")

    def _scan(
        self, columns: list[str] | None, keep: pl.Expr | None, n_rows: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        filtered_on = [] if keep is None else keep.meta.root_names()
        blocks = self.blocks(None if columns is None else [*columns, *filtered_on])
        rows_a_block = self._rows_a_block(len(self.schema))
        for piece in split.stream(blocks.map(Block.positioned), rows_a_block):
            if n_rows is not None:
                piece = piece.head(n_rows)
                n_rows -= piece.height
            piece = piece if keep is None else piece.filter(keep)
            yield piece if columns is None else piece.select(columns)
            if n_rows == 0:
                return

    def _rows_a_block(self, width: int) -> int:
        return self.block_rows or split.default_block_rows(width)

    def _source_for(self, columns: Iterable[str] | None) -> pl.DataFrame | pl.LazyFrame:
        if columns is None:
            return self.source
        needed = [self.keys.id, self.keys.time, *columns]
        check_columns(needed, self.schema)
        for step in self.steps:
            if (read := step.reads()) is None:
                return self.source
            needed += read
        kept = [name for name in self.source.collect_schema() if name in needed]
        return (
            self.source[kept] if isinstance(self.source, pl.DataFrame) else self.source.select(kept)
        )
