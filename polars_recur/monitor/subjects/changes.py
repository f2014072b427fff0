"""Changes to a panel's raw rows."""

import warnings
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine.block import POSITION, Block, arrange
from polars_recur.engine.keys import labels
from polars_recur.engine.parts import earliest_of
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurWarning, listing
from polars_recur.io import scans
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import SqlTable
from polars_recur.monitor.subjects.tables import SubjectTables

_ROWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Upserted:
    inserted: int
    replaced: int
    unchanged: int
    changed: pl.Series  # the earliest time whose rows changed, or none


def load(db: Database, rows: SqlTable, recipe: Recipe) -> int:
    """Fill a new store with a panel's rows, and count those dropped as repeats."""
    if not isinstance(recipe.source, pl.DataFrame):
        # A source may be spent by a look at it, so its first rows are handed on with the rest.
        rest = (batch for batch in scans.batches(recipe.source, _ROWS_AT_ONCE) if len(batch))
        if (first := next(rest, None)) is None:
            return 0
        recipe = replace(recipe, source=scans.scan(lambda _: chain([first], rest), first.schema))
    elif recipe.source.is_empty():
        return 0
    with warnings.catch_warnings(action="ignore", category=RecurWarning):
        blocks = recipe.without_verbs().blocks()  # the monitor has its own cautions about times
    n_repeats = 0
    with db.staged(incoming := SqlTable("incoming", rows.schema), []):
        for frame, dropped in blocks.each(_rows_and_repeats):
            db.insert(incoming, frame)
            n_repeats += dropped
        # In time order, a step is read without the others.
        order = rows.listed([recipe.keys.time, *recipe.keys.id])
        db.execute(f"INSERT INTO {rows.name} FROM incoming ORDER BY {order}")
    return n_repeats


def arranged(tables: SubjectTables, batch: pl.DataFrame, held: pl.Series) -> Block:
    """The batch with sound keys, on the grid of the times `held`."""
    keys = tables.definition.keys
    earliest = earliest_of(pl.concat([held.head(1).alias(keys.time), batch[keys.time]]))
    return arrange(batch.with_row_index(POSITION), keys, Clock(earliest, keys.stride), whole=True)


def upsert(tables: SubjectTables, block: Block, held: pl.Series, absent: list[str]) -> Upserted:
    """A replaced row keeps its values in the `absent` columns, which the batch did not have."""
    db, rows, keys = tables.db, tables.rows, tables.definition.keys
    batch = block.frame[block.timeline.step.argsort(kind="stable")]
    first = batch[keys.time].head(1)
    if keys.stride.of == "month":
        first = earliest_of(batch[keys.time])
    if (held < tables.step_start(first)).all():
        db.insert(rows, batch)
        return Upserted(len(batch), 0, 0, first)

    since = rows.compare(keys.time, ">=", first)
    same_key = f"old.{since} AND {rows.matching([*keys.id, keys.time])}"
    same_row = f"{same_key} AND {rows.matching(rows.schema, 'IS NOT DISTINCT FROM')}"
    with db.staged(SqlTable("incoming", rows.schema), [batch]):
        if absent:
            kept = ", ".join(f"{name} = old.{name}" for name in map(rows.quoted, absent))
            db.execute(f"UPDATE incoming SET {kept} FROM {rows.name} old WHERE {same_key}")
        [(same,)] = db.execute(f"DELETE FROM incoming USING {rows.name} old WHERE {same_row}")
        [(replaced,)] = db.execute(f"DELETE FROM {rows.name} old USING incoming WHERE {same_key}")
        db.execute(f"INSERT INTO {rows.name} FROM incoming")
        changed = earliest(tables, "incoming")
    return Upserted(len(batch) - same - replaced, replaced, same, changed)


def enrol(tables: SubjectTables, known: pl.DataFrame, arrived: pl.DataFrame) -> pl.DataFrame:
    """List a batch's new subjects, once its rows are stored, and return all subjects."""
    ids = list(tables.definition.keys.id)
    if arrived[known.columns].equals(known):
        return known
    new = arrived[known.columns].join(known, on=known.columns, how="anti")
    if new.is_empty():
        return known
    if tables.definition.keys.cluster is None or new.join(known, on=ids, how="semi").is_empty():
        tables.db.insert(tables.subjects, new)
        return pl.concat([known, new], rechunk=True)
    tables.list_subjects()  # a batch with all of a subject's rows may correct their cluster
    listed = tables.db.select(tables.subjects)
    if len(twice := listed.filter(listed[ids].is_duplicated()).sort(ids).head(1)):
        cluster = tables.definition.keys.cluster
        stored, given = (each.join(twice[ids], on=ids)[cluster] for each in (known, new))
        raise DataError(
            f"a subject belongs to one cluster, but subject {labels(twice[ids]).item()} has "
            f"`{cluster}` {listing(stored)} in the store and {listing(given)} in this batch; "
            "correct the batch, or if the store is wrong send all of the subject's rows again"
        )
    return listed


def earliest(tables: SubjectTables, source: str) -> pl.Series:
    """One time of these rows, or none."""
    query = f"SELECT min({tables.rows.quoted(tables.definition.keys.time)}) FROM {source}"
    return tables.db.query(query, {"time": tables.days.schema["time"]})["time"].drop_nulls()


def _rows_and_repeats(block: Block) -> tuple[pl.DataFrame, int]:
    return block.frame, block.n_repeats
