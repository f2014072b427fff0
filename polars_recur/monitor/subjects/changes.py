"""Changes to the raw rows. Each returns what it did, and the earliest time that it touched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine import split
from polars_recur.engine.block import POSITION, Block, arrange
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurError, listing
from polars_recur.io.inputs import Table, as_polars
from polars_recur.monitor.storage import types
from polars_recur.monitor.storage.database import SqlTable
from polars_recur.monitor.subjects.definition import has_rows
from polars_recur.monitor.subjects.tables import SubjectTables


@dataclass(frozen=True)
class Update:
    """What `Monitor.update` or `Monitor.remove` did, in rows.

    `changed_from` is the earliest time whose rows changed, or None if nothing did.
    """

    inserted: int = 0
    replaced: int = 0
    unchanged: int = 0
    removed: int = 0
    changed_from: Any = None


Change = tuple[Update, pl.Series]


def load(store: SubjectTables, recipe: Recipe) -> pl.Series:
    """Fill a new store with a panel's rows. In time order, a day is read without the others."""
    rows, time = store.rows, store.rows.quoted(recipe.keys.time)
    if has_rows(recipe):
        blocks = replace(recipe, verbs=()).blocks()
        with store.db.staged(SqlTable("incoming", rows.schema), blocks.each(_frame)):
            order = rows.listed([recipe.keys.time, recipe.keys.id[0]])
            store.db.execute(f"INSERT INTO {rows.name} FROM incoming ORDER BY {order}")
    return _earliest(store, f"SELECT min({time}) FROM {rows.name}")


def checked_batch(store: SubjectTables, table: Table) -> pl.DataFrame:
    """The rows in the stored columns and types, with sound keys, in time order."""
    source, schema, keys = as_polars(table), store.definition.schema, store.definition.recipe.keys
    batch = source.collect() if isinstance(source, pl.LazyFrame) else source
    lacks = [name for name in schema if name not in batch.schema]
    extra = [name for name in batch.columns if name not in schema]
    if lacks or extra:
        sides = {"lacks": lacks, "also has": extra}
        evidence = " and ".join(f"{how} {listing(names)}" for how, names in sides.items() if names)
        raise DataError(
            f"a batch must have the store's columns, but this one {evidence}; rename, add or drop "
            "them (the monitor adds the history columns itself)"
        )
    batch = pl.DataFrame({name: types.conformed(batch[name], t) for name, t in schema.items()})
    if batch.is_empty():
        return batch
    stored = _earliest(store, "SELECT min(time) FROM days").alias(keys.time)
    clock = Clock(split.earliest_of(pl.concat([stored, batch[keys.time]])), keys.stride)
    block = arrange(batch.with_row_index(POSITION), keys, clock, whole=True)
    return block.frame[block.timeline.step.argsort(kind="stable")]


def upsert(store: SubjectTables, batch: pl.DataFrame) -> Change:
    db, rows, keys = store.db, store.rows, store.definition.recipe.keys
    times = batch[keys.time]
    if batch.is_empty():
        return Update(), times
    since = rows.compare(keys.time, ">=", times.head(1))
    if not db.execute(
        f"SELECT 1 FROM days WHERE {store.days.compare('time', '>=', times.head(1))}"
    ):
        db.insert(rows, batch)
        return Update(inserted=len(batch), changed_from=times[0]), times.head(1)

    def matching(columns: Iterable[str], operator: str) -> str:
        names = map(rows.quoted, columns)
        return " AND ".join(f"old.{name} {operator} incoming.{name}" for name in names)

    same_key = f"old.{since} AND {matching([keys.id[0], keys.time], '=')}"
    same_row = f"{same_key} AND {matching(rows.schema, 'IS NOT DISTINCT FROM')}"
    with db.staged(SqlTable("incoming", rows.schema), [batch]):
        [(same,)] = db.execute(f"DELETE FROM incoming USING {rows.name} old WHERE {same_row}")
        [(replaced,)] = db.execute(f"DELETE FROM {rows.name} old USING incoming WHERE {same_key}")
        db.execute(f"INSERT INTO {rows.name} FROM incoming")
        changed = _earliest(store, f"SELECT min({rows.quoted(keys.time)}) FROM incoming")
    inserted = len(batch) - same - replaced
    return Update(inserted, replaced, same, changed_from=changed.first()), changed


def remove(store: SubjectTables, ids: Any) -> Change:
    rows, keys = store.rows, store.definition.recipe.keys
    dtype = rows.schema[keys.id[0]]
    several = isinstance(ids, Iterable) and not isinstance(ids, str | bytes)
    try:
        given = ids if isinstance(ids, pl.Series) else pl.Series(list(ids) if several else [ids])
    except TypeError as error:
        raise RecurError(f"`ids` must all be of one type, as `{keys.id[0]}` is {dtype}") from error
    leaving = types.conformed(given.alias(keys.id[0]), dtype).to_frame("id")
    theirs = f"{rows.quoted(keys.id[0])} IN (FROM leaving)"
    with store.db.staged(SqlTable("leaving", {"id": dtype}), [leaving]):
        first = f"SELECT min({rows.quoted(keys.time)}) FROM {rows.name} WHERE {theirs}"
        changed = _earliest(store, first)
        removed = store.db.delete(rows, theirs)
    return Update(removed=removed, changed_from=changed.first()), changed


def _frame(block: Block) -> pl.DataFrame:
    return block.frame


def _earliest(store: SubjectTables, query: str) -> pl.Series:
    """One time, or none."""
    return store.db.query(query, {"time": store.days.schema["time"]})["time"].drop_nulls()
