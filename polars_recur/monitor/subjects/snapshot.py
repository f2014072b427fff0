"""A copy of the raw rows that outlives later updates, and the store's closing."""

import polars as pl

from polars_recur.engine import split
from polars_recur.engine.block import POSITION
from polars_recur.engine.spill import DiskStore
from polars_recur.io.scans import scan
from polars_recur.monitor.subjects.tables import SubjectTables


def snapshot(store: SubjectTables) -> pl.LazyFrame:
    db, rows, recipe = store.db, store.rows, store.definition.recipe
    order = f"ORDER BY {rows.listed([recipe.keys.id[0], recipe.keys.time])}"
    size = recipe.block_rows or split.default_block_rows(len(rows.schema))
    if db.execute(f"SELECT count(*) FROM {rows.name}")[0][0] <= split.BLOCKS_IN_MEMORY * size:
        return db.select(rows, order).lazy()
    pieces = enumerate(db.pieces(rows, order, size))
    numbered = (piece.with_columns(pl.lit(index).alias(POSITION)) for index, piece in pieces)
    copy = DiskStore.regroup(numbered, pl.col(POSITION))
    return scan(lambda _: copy.each(lambda piece: piece.drop(POSITION)), store.definition.schema)
