"""Changes to the stored cases."""

import hashlib
from dataclasses import dataclass

import polars as pl

from polars_recur.errors import DataError, listing, plural, warn
from polars_recur.monitor.cases.definition import CaseDefinition
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import TEXT, SqlTable
from polars_recur.options import option

BATCHES = SqlTable("batches", {"sha256": TEXT})

_TELLING_ROWS = 5  # so many equal rows are seldom chance
_NEARLY_ALL = 0.8
_NO_IDS = "; to be sure of counting each case once, make the monitor with " + option("id", ...)


@dataclass(frozen=True)
class Merged:
    inserted: int
    replaced: int
    unchanged: int
    touched: pl.Series  # the times of the rows that came or went


def merge(
    db: Database, definition: CaseDefinition, batch: pl.DataFrame, absent: list[str]
) -> Merged:
    """Replaced rows keep their values in the `absent` columns, which the batch did not have."""
    if not definition.row_key:
        return _appended(db, definition, batch)
    ids = definition.keys.id
    is_nameless = pl.any_horizontal(False, *(_is_blank(batch[name]) for name in ids))
    named = _replacing(db, definition, batch.filter(~is_nameless), absent)
    if (nameless := batch.filter(is_nameless)).is_empty():
        return named
    rest = _appended(db, definition, nameless)
    return Merged(
        named.inserted + rest.inserted,
        named.replaced,
        named.unchanged + rest.unchanged,
        pl.concat([named.touched, rest.touched]),
    )


def holds_all(db: Database, definition: CaseDefinition, batch: pl.DataFrame) -> bool:
    """Whether a batch is the whole list again, perhaps with more."""
    return len(batch) - len(_less(batch, _equal(db, definition, batch))) == db.count(
        definition.columns.table
    )


def _equal(db: Database, definition: CaseDefinition, batch: pl.DataFrame) -> pl.DataFrame:
    """The stored rows that equal one of the batch's."""
    rows = definition.columns.table
    with db.staged(SqlTable("incoming", rows.schema), [batch]):
        same = rows.matching(rows.schema, "IS NOT DISTINCT FROM")
        return db.query(f"FROM {rows.name} old SEMI JOIN incoming ON {same}", rows.schema)


def _is_blank(ids: pl.Series) -> pl.Series:
    return (ids.cast(pl.String).str.strip_chars() == "").fill_null(True)


def _replacing(
    db: Database, definition: CaseDefinition, batch: pl.DataFrame, absent: list[str]
) -> Merged:
    """The batch's rows with each key take the place of the stored rows with it."""
    rows, key, keys = definition.columns.table, definition.row_key, definition.keys
    incoming = SqlTable("incoming", rows.schema)

    def stored(columns: list[str]) -> str:
        same = rows.matching(columns, "IS NOT DISTINCT FROM")
        return f"{rows.name} old SEMI JOIN incoming ON {same}"

    with db.staged(incoming, [batch]):
        if absent:
            kept = ", ".join(f"{name} = old.{name}" for name in map(rows.quoted, absent))
            same_key = rows.matching(key, "IS NOT DISTINCT FROM")
            db.execute(f"UPDATE incoming SET {kept} FROM {rows.name} old WHERE {same_key}")
        batch = db.select(incoming)
        old = db.query(f"FROM {stored(key)}", rows.schema)
        cases = db.query(f"FROM {stored(list(keys.id))}", rows.schema) if keys.id else old
    gone, come = _less(old, batch), _less(batch, old)
    differing = pl.concat([gone[key], come[key]]).unique()
    with db.staged(rows.part("incoming", key), [differing]):
        same_key = rows.matching(key, "IS NOT DISTINCT FROM")
        db.execute(f"DELETE FROM {rows.name} old USING incoming WHERE {same_key}")
    db.insert(rows, batch.join(differing, on=key, how="semi", nulls_equal=True))

    case = list(keys.id) or key
    revised = cases.join(come, on=case, how="semi", nulls_equal=True)
    n_replaced = len(come.join(cases, on=case, how="semi", nulls_equal=True))
    if not keys.id:
        _question_strata(definition, gone, batch)
    touched = pl.concat([each[keys.time] for each in (gone, come, revised)])
    return Merged(len(come) - n_replaced, n_replaced, len(batch) - len(come), touched)


def _question_strata(definition: CaseDefinition, gone: pl.DataFrame, batch: pl.DataFrame) -> None:
    key = definition.row_key
    others = [n for n, t in batch.schema.items() if n not in key and not t.is_numeric()]
    differing = [
        name
        for name in others
        if not batch.schema[name].is_temporal()
        and len(gone.drop_nulls(name).join(batch, on=[*key, name], how="anti", nulls_equal=True))
    ]
    if differing:
        warn(
            f"a batch's counts replace all those with the same {listing(key)}, but some that it "
            f"replaced had another {listing(differing)}; if they should be added up, send them "
            "together in one batch"
        )


def _appended(db: Database, definition: CaseDefinition, batch: pl.DataFrame) -> Merged:
    """With no ids, equal rows are different cases, unless they have plainly been sent before."""
    rows, keys, new = definition.columns.table, definition.keys, batch
    telling = 2 if keys.reported else _TELLING_ROWS
    is_telling = batch.n_unique() >= telling
    lines = (
        sorted(batch.select(pl.exclude(pl.Binary)).write_ndjson().splitlines())
        if is_telling
        else []
    )
    digest = hashlib.sha256("\n".join(lines).encode()).hexdigest()
    surplus = _less(batch, equal := _equal(db, definition, batch))
    n_equal, n_stored = len(batch) - len(surplus), db.count(rows)
    is_whole = n_equal == n_stored and equal.n_unique() >= telling
    if is_whole or (is_telling and db.count(BATCHES, f"sha256 = '{digest}'")):
        new = surplus
    elif n_equal >= _NEARLY_ALL * n_stored and equal.n_unique() >= _TELLING_ROWS:
        raise DataError(
            f"this batch repeats {n_equal:,} of the {n_stored:,} stored cases, but with no ids it "
            "cannot correct the others; remove those first, or send only new cases" + _NO_IDS
        )
    elif n_equal >= _TELLING_ROWS and len(surplus) < (n_equal if keys.reported else 1):
        warn(f"{plural(n_equal, 'row')} equal stored ones, but were added as new cases" + _NO_IDS)
    if is_telling:
        db.insert(BATCHES, pl.DataFrame({"sha256": [digest]}))
    db.insert(rows, new)
    return Merged(len(new), 0, len(batch) - len(new), new[keys.time])


def _less(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Without one row for each of the `others` that equals it."""
    names = [str(place) for place in range(rows.width)]

    def numbered(frame: pl.DataFrame) -> pl.DataFrame:
        plain = pl.DataFrame(dict(zip(names, frame, strict=True)))
        return plain.with_columns(copy=pl.int_range(pl.len()).over(names))

    left = numbered(rows).with_row_index()
    return rows[
        left.join(numbered(others), on=[*names, "copy"], how="anti", nulls_equal=True)[
            "index"
        ].sort()
    ]
