"""A DuckDB relation as a source of polars frames."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import polars as pl

from polars_recur.io.foreign import check_distinct
from polars_recur.io.scans import batches, explained, for_polars, scan
from polars_recur.io.turns import turn

_BATCH_ROWS = 250_000
# Through Arrow these would come as bytes, or not at all.
_AS_TEXT = {"bignum", "bit", "interval", "time with time zone", "union", "uuid"}
# Arrow has them as decimals of 38 digits, which is one too few.
_WIDE = {"hugeint": pl.Int128(), "uhugeint": pl.UInt128()}


@dataclass(frozen=True, eq=False)
class Relation:
    """It has the few methods of a LazyFrame that a panel needs.

    Unlike a LazyFrame it runs in the caller's thread, so it never outlives a failed fit.
    """

    query: Any
    schema: pl.Schema

    @staticmethod
    def of(query: Any) -> "Relation":
        with explained():
            names = query.columns
            check_distinct(names)
            types = pl.DataFrame(_columns(query, names).limit(0)).dtypes
        for place, kind in enumerate(query.types):
            types[place] = _WIDE.get(kind.id, types[place])
            if kind.id == "enum":  # its order decides the reference level
                types[place] = pl.Enum(kind.children[0][1])
        return Relation(query, pl.Schema(zip(names, types, strict=True)))

    def collect_schema(self) -> pl.Schema:
        return self.schema

    def select(self, names: list[str]) -> "Relation":
        return Relation(self.query, pl.Schema({name: self.schema[name] for name in names}))

    def collect_batches(self, *, chunk_size: int) -> Generator[pl.DataFrame, None, None]:
        """An open result blocks its connection: close this unless it is read to the end."""
        with (
            explained(),
            turn(needed=for_polars.get()),
            _columns(self.query, self.schema.names()).to_arrow_reader(chunk_size) as reader,
        ):
            for batch in reader:
                frame = pl.DataFrame(batch)
                frame.columns = self.schema.names()
                yield frame.cast(self.schema)

    def collect(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=self.schema), *batches(self, _BATCH_ROWS)])

    def lazy(self) -> pl.LazyFrame:
        def pieces(wanted: list[str] | None) -> Generator[pl.DataFrame, None, None]:
            names = self.schema.names()
            chosen = self.select(names if wanted is None else wanted or names[:1])
            return batches(chosen, _BATCH_ROWS)

        return scan(pieces, self.schema)


def _columns(query: Any, wanted: list[str]) -> Any:
    """Chosen by position, so that no name enters the SQL."""
    places = [query.columns.index(name) for name in wanted]
    chosen = (f"{_for_arrow(f'#{at + 1}', query.types[at].id)} AS c{at}" for at in places)
    return query.project(", ".join(chosen))


def _for_arrow(column: str, kind: str) -> str:
    if kind in _AS_TEXT or kind in _WIDE:
        return f"{column}::VARCHAR"
    if kind == "date" or kind.startswith("timestamp"):  # polars has no infinite time
        return f"CASE WHEN isfinite({column}) THEN {column} END"
    return column
