"""A recipe: a source, its keys and a list of verbs. It reads nothing until asked for blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, Arrange, Block, arrange
from polars_recur.engine.keys import Keys
from polars_recur.engine.parts import earliest_of
from polars_recur.engine.stores import Blocks
from polars_recur.engine.workers.graph import check_client
from polars_recur.errors import check_columns, check_whole
from polars_recur.io.inputs import Source
from polars_recur.io.scans import scan

# In a verb's `writes`, stands for the choice of rows.
ROWS = "filter(...)"

# What a verb takes and gives. Editors then see that, as a method, it gives its own table.
Same = TypeVar("Same", bound="Recipe")


class Verb(ABC):
    """One verb with its options. Subclasses are frozen dataclasses, and describe themselves."""

    keyword: ClassVar[str]  # as users call it
    reads_others: ClassVar[bool] = False  # whether a row gets other subjects' values

    @property
    def reach(self) -> float:
        """How many steps it looks back: 0 if it looks at one row at a time."""
        return math.inf

    @abstractmethod
    def reads(self) -> Collection[str] | None:
        """The columns that it needs, or None for all."""

    @abstractmethod
    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        """Each column that it adds to this schema or replaces, with those that it is made from."""

    @abstractmethod
    def apply(self, block: Block) -> Block:
        """The verb's result. On an empty block this tells the schema, and checks the types."""

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        """A verb that must first see the whole table overrides this."""
        return blocks.map(self.apply)


@dataclass(frozen=True, eq=False)
class Recipe:
    source: Source
    keys: Keys
    empty: Block  # the result's columns, with no rows
    verbs: tuple[Verb, ...] = ()
    block_rows: int | None = None
    client: Any = None
    arrange: Arrange = arrange

    @staticmethod
    def start(
        source: Source, keys: Keys, block_rows: int | None, client: Any, arrange: Arrange = arrange
    ) -> "Recipe":
        check_client(client)
        if block_rows is not None:
            check_whole("block_rows", block_rows, least=1)
        keys.check(source.collect_schema())
        no_rows = pl.DataFrame(schema=source.collect_schema()).with_row_index(POSITION)
        clock = Clock(earliest_of(no_rows[keys.time]), keys.stride)
        empty = arrange(no_rows, keys, clock, whole=True)
        return Recipe(source, keys, empty, (), block_rows, client, arrange)

    def without_verbs(self) -> "Recipe":
        return Recipe.start(self.source, self.keys, self.block_rows, self.client, self.arrange)

    @property
    def schema(self) -> pl.Schema:
        return self.empty.frame.schema

    def then(self, verb: Verb) -> Self:
        check_columns(verb.reads() or (), self.schema)
        return replace(self, verbs=(*self.verbs, verb), empty=verb.apply(self.empty))

    def blocks(self, columns: Iterable[str] | None = None) -> Blocks[Block]:
        """Run the verbs, reading only what they and these columns need."""
        columns = None if columns is None else list(columns)
        source = self._source_for(columns)
        block_rows = self._rows_a_block(len(source.collect_schema()))
        blocks = split.split(source, self.keys, self.arrange, block_rows, self.client)
        for verb in self.verbs:
            blocks = verb.run(blocks)
        if columns is None or not self.verbs:
            return blocks
        return blocks.map(partial(_only, {*self.keys.columns, *columns}))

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
        needed = [*self.keys.columns, *columns]
        check_columns(needed, self.schema)
        for verb in self.verbs:
            if (read := verb.reads()) is None:
                return self.source
            needed += read
        kept = [name for name in self.source.collect_schema() if name in needed]
        return (
            self.source[kept] if isinstance(self.source, pl.DataFrame) else self.source.select(kept)
        )


def _only(columns: Collection[str], block: Block) -> Block:
    """Without what only the verbs needed, which a fit would otherwise hold."""
    kept = [name for name in block.frame.columns if name in columns]
    return replace(block, frame=block.frame[kept])
