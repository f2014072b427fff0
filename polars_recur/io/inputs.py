"""Take whatever table a user brings as a polars frame."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeAlias, cast

import polars as pl

from polars_recur.errors import DataError
from polars_recur.io.foreign import from_arrow, from_pandas, is_a, with_periods_as_dates
from polars_recur.io.named import is_path, scan_named
from polars_recur.io.relation import Relation
from polars_recur.io.scans import explained
from polars_recur.io.streams import rereadable


class ArrowStream(Protocol):
    """A pandas frame, an Arrow table, a DuckDB relation, or anything else that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Table: TypeAlias = pl.DataFrame | pl.LazyFrame | ArrowStream | Paths
Source: TypeAlias = pl.DataFrame | pl.LazyFrame | Relation


def as_source(frame: Table) -> Source:
    """Like `as_polars`, but a DuckDB relation is streamed when it is needed."""
    return Relation.of(frame) if _is_relation(frame) else as_polars(frame).clone()


def as_polars(frame: Table) -> pl.DataFrame | pl.LazyFrame:
    """A frame that can be read any number of times."""
    with explained():
        if isinstance(frame, pl.DataFrame):
            return with_periods_as_dates(frame)
        if isinstance(frame, pl.LazyFrame):
            return rereadable(with_periods_as_dates(frame))
        if is_path(frame):
            return scan_named(frame)
        if is_a(frame, "pandas", "DataFrame"):
            return from_pandas(frame)
        if _is_relation(frame):
            return Relation.of(frame).collect()
        if any(is_a(frame, "pyarrow", kind) for kind in ("Table", "RecordBatch")):
            return from_arrow(frame)
        if is_a(frame, "pyarrow", "RecordBatchReader"):
            return from_arrow(cast(Any, frame).read_all())
        if hasattr(frame, "__arrow_c_stream__"):
            with suppress(pl.exceptions.SchemaError):  # a single column speaks Arrow too
                return with_periods_as_dates(pl.DataFrame(cast(Any, frame)))
    raise DataError(
        f"expected a polars or pandas frame, an Arrow table, a DuckDB relation or a path to "
        f"Parquet, but got a {type(frame).__name__}; to load another file, use `read_table(path)`"
    )


def _is_relation(frame: object) -> bool:
    return is_a(frame, "duckdb", "DuckDBPyRelation")
