"""A DuckDB relation as a source of polars frames."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.io.scans import scan


@dataclass(frozen=True, eq=False)
class Relation:
    """It has the few methods of a LazyFrame that a panel needs.

    Unlike a LazyFrame it runs in the caller's thread, so it never outlives a failed fit.
    """

    query: Any
    schema: pl.Schema

    @staticmethod
    def of(query: Any) -> "Relation":
        names = query.columns
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise DataError(f"each column needs its own name, but {listing(repeated)} is repeated")
        types = pl.DataFrame(_columns(query, names).limit(0)).dtypes
        for place, kind in enumerate(query.types):
            if kind.id == "enum":  # its order decides the reference level
                types[place] = pl.Enum(kind.children[0][1])
        return Relation(query, pl.Schema(zip(names, types, strict=True)))

    def collect_schema(self) -> pl.Schema:
        return self.schema

    def select(self, names: list[str]) -> "Relation":
        return Relation(self.query, pl.Schema({name: self.schema[name] for name in names}))

    def collect_batches(self, *, chunk_size: int = 250_000) -> Generator[pl.DataFrame, None, None]:
        """An open result blocks its connection: close this unless it is read to the end."""
        with _columns(self.query, self.schema.names()).to_arrow_reader(chunk_size) as reader:
            for batch in reader:
                frame = pl.DataFrame(batch)
                frame.columns = self.schema.names()
                yield frame.cast(self.schema)

    def collect(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=self.schema), *self.collect_batches()])

    def lazy(self) -> pl.LazyFrame:
        def pieces(wanted: list[str] | None) -> Generator[pl.DataFrame, None, None]:
            names = self.schema.names()
            return self.select(names if wanted is None else wanted or names[:1]).collect_batches()

        return scan(pieces, self.schema)


def _columns(query: Any, wanted: list[str]) -> Any:
    """Chosen by position, so that no name enters the SQL."""
    places = [query.columns.index(name) for name in wanted]
    # polars has no type for an interval of months and days.
    casts = ["::VARCHAR" if query.types[place].id == "interval" else "" for place in places]
    chosen = (f"#{place + 1}{cast} AS c{place}" for place, cast in zip(places, casts, strict=True))
    return query.project(", ".join(chosen))
