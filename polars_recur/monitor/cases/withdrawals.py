"""Cases that leave a store."""

from dataclasses import replace

import polars as pl

from polars_recur import values
from polars_recur.errors import DataError, RecurError
from polars_recur.monitor.cases.definition import CaseDefinition
from polars_recur.monitor.rows.intake import Intake, frame_of
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.storage.sql_table import SqlTable
from polars_recur.options import option


def split(definition: CaseDefinition, batch: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A batch's other rows, and the ids of those that withdraw a case."""
    name, ids = definition.withdrawn, definition.keys.id
    if name is None or name not in batch.schema:
        return batch, pl.DataFrame()
    is_withdrawn = values.binary(batch[name]).fill_null(0) == 1
    leaving = batch.filter(is_withdrawn).select(n for n in ids if n in batch.schema)
    if leaving.width < len(ids) or any(column.has_nulls() for column in leaving):
        raise DataError(f"a row with `{name}` set needs the id of its case; fill it in")
    staying = batch.filter(~is_withdrawn).drop(name)
    return staying if len(staying) else pl.DataFrame(), leaving


def delete(definition: CaseDefinition, intake: Intake, removal: Removal) -> pl.DataFrame:
    """Returns the time and the id of each row that has gone."""
    keys, rows, alike = definition.keys, definition.columns.table, "true"
    if removal.ids is not None and not keys.id:
        raise RecurError(
            "these cases have no ids, so give the rows to remove, with " + option("rows", ...)
        )
    if removal.rows is not None and not keys.id:
        given = frame_of(removal.rows)
        if lacks := [name for name in (keys.time, *keys.by) if name not in given.schema]:
            raise DataError(f"the rows to remove need `{lacks[0]}` to name a case; add it")
        alike, removal = _one_for_each(intake, given), replace(removal, rows=None)
    with removal.condition(intake, keys.time, list(keys.id)) as where:
        columns = dict.fromkeys([keys.time, *keys.id])
        gone = intake.db.select(rows, f"WHERE {where} AND {alike}", columns)
        intake.db.delete(rows, f"{where} AND {alike}")
    return gone


def _one_for_each(intake: Intake, given: pl.DataFrame) -> str:
    """A condition for one stored row that equals each of these, in the columns that they have."""
    table = intake.columns.table
    rows = pl.DataFrame({n: intake.column(n, given[n]) for n in given.columns if n in table.schema})
    listed, same = table.listed(rows.columns), table.matching(rows.columns, "IS NOT DISTINCT FROM")
    numbered = f"row_number() OVER (PARTITION BY {listed}) AS recur_copy, {listed}"
    with intake.db.staged(SqlTable("leaving", rows.schema), [rows]):
        found = intake.db.execute(
            f"SELECT recur_row FROM (SELECT rowid AS recur_row, {numbered} FROM {table.name}) old "
            f"JOIN (SELECT {numbered} FROM leaving) incoming "
            f"ON old.recur_copy = incoming.recur_copy AND {same}"
        )
    return f"rowid IN ({', '.join(str(row) for (row,) in found) or 'NULL'})"
