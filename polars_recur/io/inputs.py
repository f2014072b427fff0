"""Take whatever table a user brings as a polars frame."""

from contextlib import suppress
from typing import Any, Protocol, TypeAlias

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.io.relation import Relation


class ArrowStream(Protocol):
    """A pandas frame, an Arrow table, a DuckDB relation, or anything else that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table: TypeAlias = pl.DataFrame | pl.LazyFrame | ArrowStream
Source: TypeAlias = pl.DataFrame | pl.LazyFrame | Relation


def as_source(frame: Table) -> Source:
    """Like `as_polars`, but a DuckDB relation is streamed when it is needed."""
    return Relation.of(frame) if _is_relation(frame) else as_polars(frame).clone()


def as_polars(frame: Table) -> pl.DataFrame | pl.LazyFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame
    if _is_a(frame, "pandas", "DataFrame"):
        return _from_pandas(frame)
    if _is_relation(frame):
        return Relation.of(frame).collect()
    if hasattr(frame, "__arrow_c_stream__"):
        with suppress(pl.exceptions.SchemaError):  # a single column speaks Arrow too
            return pl.DataFrame(frame)
    raise DataError(
        f"expected a polars or pandas frame, an Arrow table or a DuckDB relation, but got a "
        f"{type(frame).__name__}; to load a file, use `read_table(path)`"
    )


def _is_relation(frame: object) -> bool:
    return _is_a(frame, "duckdb", "DuckDBPyRelation")


def _is_a(value: object, package: str, name: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(
        kind.__name__ == name and kind.__module__.lstrip("_").startswith(package)
        for kind in type(value).__mro__
    )


def _from_pandas(frame: Any) -> pl.DataFrame:
    keys = [name for name in frame.index.names if name is not None and name not in frame.columns]
    # polars would share the numbers' memory, and so see the user's later edits.
    table = (frame.reset_index(keys) if keys else frame).copy()
    if len(repeated := table.columns[table.columns.duplicated()]):
        raise DataError(f"each column needs its own name, but {listing(repeated)} is repeated")
    return pl.DataFrame([_from_pandas_column(str(name), column) for name, column in table.items()])


def _from_pandas_column(name: str, column: Any) -> pl.Series:
    if column.dtype.name == "category":
        categories = column.cat.categories
        if _is_a(categories, "pandas", "IntervalIndex"):  # from pd.cut
            categories = categories.astype(str)
        levels = _from_pandas_column(name, categories.to_series())
        # An Enum keeps a chosen order, and so the reference level. Plain text is checked for slips.
        is_ordered_text = levels.dtype == pl.String and not levels.is_sorted()
        is_coded = levels.dtype.is_numeric() and levels.to_list() not in ([], [0], [1], [0, 1])
        if is_ordered_text or is_coded:  # codes left as numbers would be fitted as a slope
            levels = levels.cast(pl.String).cast(pl.Enum(levels.cast(pl.String)))
        return levels.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None))
    try:
        return pl.Series(name, pl.from_pandas(column))
    except (TypeError, ValueError) as error:
        raise DataError(f"`{name}` mixes types ({error}); convert it to one type") from error
