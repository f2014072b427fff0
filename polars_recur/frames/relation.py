"""A DuckDB relation as a LazyFrame that streams it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.frames.scans import scan

_BATCH_ROWS = 250_000


def scan_relation(relation: Any) -> pl.LazyFrame:
    """The query runs anew for each collect, and only for the columns that are needed."""
    names = relation.columns
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"each column needs its own name, but {listing(repeated)} is repeated")
    schema = pl.Schema(
        zip(names, pl.DataFrame(_columns(relation, names).limit(0)).dtypes, strict=True)
    )
    for name, kind in zip(names, relation.types, strict=True):
        if kind.id == "enum":  # its order decides the reference level
            schema[name] = pl.Enum(kind.children[0][1])
    return scan(partial(_batches, relation, schema), schema)


def _columns(relation: Any, wanted: list[str]) -> Any:
    """Chosen by position, so that no name enters the SQL."""
    places = [relation.columns.index(name) for name in wanted]
    # polars has no type for an interval of months and days.
    casts = ["::VARCHAR" if relation.types[place].id == "interval" else "" for place in places]
    chosen = (f"#{place + 1}{cast} AS c{place}" for place, cast in zip(places, casts, strict=True))
    return relation.project(", ".join(chosen))


def _batches(relation: Any, schema: pl.Schema, columns: list[str] | None) -> Iterator[pl.DataFrame]:
    wanted = [name for name in schema if columns is None or name in columns] or schema.names()[:1]
    for batch in _columns(relation, wanted).to_arrow_reader(_BATCH_ROWS):
        frame = pl.DataFrame(batch)
        frame.columns = wanted
        yield frame.cast({name: schema[name] for name in wanted})
