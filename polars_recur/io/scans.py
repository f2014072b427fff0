"""A LazyFrame over rows that Python makes."""

from collections.abc import Callable, Iterator

import polars as pl
from polars.io.plugins import register_io_source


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
        for piece in pieces(None if columns is None else [*columns, *filtered_on]):
            if n_rows is not None:
                piece = piece.head(n_rows)
                n_rows -= piece.height
            piece = piece if keep is None else piece.filter(keep)
            yield piece if columns is None else piece.select(columns)
            if n_rows == 0:
                return

    return register_io_source(source, schema=schema, explain_name="recur")
