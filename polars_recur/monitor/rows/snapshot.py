"""A copy of the raw rows that outlives later updates, and the store's closing."""

from collections.abc import Collection

import polars as pl

from polars_recur.engine import split
from polars_recur.engine.block import POSITION
from polars_recur.engine.disk.store import DiskStore
from polars_recur.io.scans import scan
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import SqlTable


def snapshot(
    db: Database,
    rows: SqlTable,
    order: Collection[str],
    block_rows: int | None = None,
    columns: Collection[str] = (),
) -> pl.LazyFrame:
    """Of some columns, by default all."""
    ordered = f"ORDER BY {rows.listed(order)}" if order else ""
    schema = pl.Schema({name: rows.schema[name] for name in columns or rows.schema})
    size = block_rows or split.default_block_rows(len(schema))
    if db.count(rows) <= split.BLOCKS_IN_MEMORY * size:
        return db.select(rows, ordered, schema).lazy()
    pieces = enumerate(db.pieces(rows, ordered, schema, size))
    numbered = (piece.with_columns(pl.lit(index).alias(POSITION)) for index, piece in pieces)
    copy = DiskStore.regroup(numbered, pl.col(POSITION))
    return scan(lambda _: copy.each(lambda piece: piece.drop(POSITION)), schema)
