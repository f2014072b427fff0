"""A recipe: a source, its keys and a list of steps. It reads nothing until asked for blocks."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from polars_recur.design import split
from polars_recur.design.block import POSITION, Block, Keys, arrange
from polars_recur.design.blocks import Blocks
from polars_recur.design.cluster import check_client
from polars_recur.design.formula import Formula
from polars_recur.design.levels import is_categorical
from polars_recur.errors import DataError, check_columns
from polars_recur.frames.clock import Clock
from polars_recur.frames.inputs import Source
from polars_recur.frames.scans import scan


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
    source: Source
    keys: Keys
    empty: Block  # the result's columns, with no rows
    steps: tuple[Step, ...] = ()
    block_rows: int | None = None
    client: Any = None

    @staticmethod
    def start(source: Source, keys: Keys, block_rows: int | None, client: Any) -> "Recipe":
        check_client(client)
        no_rows = pl.DataFrame(schema=source.collect_schema()).with_row_index(POSITION)
        clock = Clock(split.earliest_of(no_rows[keys.time]), keys.stride)
        return Recipe(
            source, keys, arrange(no_rows, keys, clock, whole=True), (), block_rows, client
        )

    @property
    def schema(self) -> pl.Schema:
        return self.empty.frame.schema

    def check_terms(self, formula: Formula) -> None:
        """Refuse, before any row is read, a formula that would make a term of each subject."""
        for factor in formula.factors:
            if self.keys.id in factor.columns and is_categorical(factor, self.schema):
                raise DataError(
                    f"`{factor.name}` would make a term of each subject, as `{self.keys.id}` is "
                    "the id; remove it from the formula"
                )

    def then(self, step: Step) -> "Recipe":
        check_columns(step.reads() or (), self.schema)
        return replace(self, steps=(*self.steps, step), empty=step.apply(self.empty))

    def blocks(self, columns: Iterable[str] | None = None) -> Blocks[Block]:
        """Run the steps, reading only what they and these columns need."""
        source = self._source_for(columns)
        block_rows = self._rows_a_block(len(source.collect_schema()))
        blocks = split.split(source, self.keys, block_rows, self.client)
        for step in self.steps:
            blocks = step.run(blocks)
        return blocks

    def collect(self) -> pl.DataFrame:
        return split.join(self.blocks().map(Block.positioned))

    def lazy(self) -> pl.LazyFrame:
        return scan(self._pieces, self.schema)

    def _pieces(self, columns: list[str] | None) -> Iterator[pl.DataFrame]:
        positioned = self.blocks(columns).map(Block.positioned)
        return split.stream(positioned, self._rows_a_block(len(self.schema)))

    def _rows_a_block(self, width: int) -> int:
        return self.block_rows or split.default_block_rows(width)

    def _source_for(self, columns: Iterable[str] | None) -> Source:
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
