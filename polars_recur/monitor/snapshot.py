"""A copy of the raw rows that outlives later updates, and the store's closing."""

from collections.abc import Iterator
from functools import partial

import polars as pl
from polars.io.plugins import register_io_source

from polars_recur.design import split
from polars_recur.design.block import POSITION
from polars_recur.design.spill import DiskStore
from polars_recur.monitor.store import Store

_BLOCKS_IN_MEMORY = 4


def snapshot(store: Store) -> pl.LazyFrame:
    db, rows, recipe = store.db, store.rows, store.plan.recipe
    order = f"ORDER BY {rows.listed([recipe.keys.id, recipe.keys.time])}"
    size = recipe.block_rows or split.default_block_rows(len(rows.schema))
    if db.execute(f"SELECT count(*) FROM {rows.name}")[0][0] <= _BLOCKS_IN_MEMORY * size:
        return db.select(rows, order).lazy()
    pieces = enumerate(db.pieces(rows, order, size))
    numbered = (piece.with_columns(pl.lit(index).alias(POSITION)) for index, piece in pieces)
    copy = DiskStore.regroup(numbered, pl.col(POSITION))
    return register_io_source(partial(_scan, copy), schema=store.plan.schema)


def _scan(
    copy: DiskStore,
    columns: list[str] | None,
    keep: pl.Expr | None,
    n_rows: int | None,
    _: int | None,
) -> Iterator[pl.DataFrame]:
    for piece in copy.each(lambda numbered: numbered.drop(POSITION)):
        if n_rows is not None:
            piece = piece.head(n_rows)
            n_rows -= piece.height
        piece = piece if keep is None else piece.filter(keep)
        yield piece if columns is None else piece[columns]
        if n_rows == 0:
            return
