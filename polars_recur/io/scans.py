"""Between LazyFrames and rows that Python handles. polars marks these calls as unstable."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import polars as pl
from polars.io.plugins import register_io_source

from polars_recur.errors import DataError
from polars_recur.io import remote

# Whether polars asked for the rows that are being made. It runs a query's sources all at once.
for_polars: ContextVar[bool] = ContextVar("for_polars", default=False)

_NAME = "recur"


class Batched(Protocol):
    def collect_batches(self, *, chunk_size: int) -> Iterator[pl.DataFrame]: ...


def scan(
    pieces: Callable[[list[str] | None], Iterator[pl.DataFrame]], schema: pl.Schema
) -> pl.LazyFrame:
    """`pieces` yields frames with at least the given columns, or with all.

    As a source of its own, it is out of the optimiser's reach: no later filter can move inside it.
    """

    def source(
        columns: list[str] | None, keep: pl.Expr | None, n_rows: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        filtered_on = [] if keep is None else keep.meta.root_names()
        token = for_polars.set(True)
        try:
            made = pieces(None if columns is None else [*columns, *filtered_on])
            piece = next(made, None)
        finally:
            for_polars.reset(token)
        while piece is not None:
            if n_rows is not None:
                piece = piece.head(n_rows)
                n_rows -= piece.height
            piece = piece if keep is None else piece.filter(keep)
            yield piece if columns is None else piece.select(columns)
            piece = None if n_rows == 0 else next(made, None)

    return register_io_source(source, schema=schema, explain_name=_NAME)


def scan_arrow(stream: Any) -> pl.LazyFrame:
    """An Arrow stream, which can be read once."""
    return pl.scan_arrow_c_stream(stream)


def batches(source: Batched, n_rows: int) -> Generator[pl.DataFrame, None, None]:
    """The rows of a LazyFrame or a relation. Close this unless it is read to the end."""
    with explained():
        yield from each_batch(source, n_rows)


def each_batch(source: Batched, n_rows: int) -> Iterator[pl.DataFrame]:
    """Like `batches`, for a caller that deals with the library's own errors."""
    return source.collect_batches(chunk_size=n_rows)


def leaves(frame: pl.LazyFrame) -> list[str]:
    """Each source of a query: "polars", "ours" (made by `scan`), or another's "python"."""
    kinds = {f"PYTHON[{_NAME}]": "ours", "PYTHON": "python"}
    lines = [line.strip() for line in frame.explain(optimized=False).splitlines()]
    return [
        next((kind for start, kind in kinds.items() if line.startswith(start)), "polars")
        for line in lines
        if " SCAN" in line or line.startswith("DF [")
    ]


def is_sliced(frame: pl.LazyFrame) -> bool:
    return "SLICE[" in frame.explain(optimized=False)


@contextmanager
def explained(what: object = "the table") -> Iterator[None]:
    """Turn a library's failure to read into a `DataError`."""
    try:
        yield
    except (Exception, pl.exceptions.PanicException) as error:
        kind = type(error)
        library = kind.__module__.lstrip("_").partition(".")[0]
        is_theirs = library in ("polars", "pyo3_runtime", "duckdb", "pyarrow", "zlib", "lzma")
        if not (is_theirs or isinstance(error, OSError | EOFError)):
            raise
        if isinstance(error, MemoryError):
            raise
        if (in_store := remote.failure(str(error))) is not None:
            # Not chained, or a traceback would show what the message leaves out.
            raise DataError(
                f"cannot read {remote.without_secrets(str(what))}: {in_store}"
            ) from None
        reason = str(error).partition("\n")[0]
        if kind.__name__ == "ResourceInUseException":
            reason = (
                "its DuckDB connection is busy with another query; make this relation on a "
                "connection of its own, `con.cursor()`, or collect the other query first"
            )
        raise DataError(f"cannot read {what}: {reason}") from error
