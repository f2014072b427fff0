"""A verb as a store holds it: its options as JSON, and any table that it was given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Protocol, runtime_checkable

import polars as pl

from polars_recur.engine.recipe import Verb
from polars_recur.errors import RecurError
from polars_recur.monitor.storage import types
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import SqlTable
from polars_recur.verbs import RESUMABLE
from polars_recur.verbs.row_wise import Filter, RowWise, WithColumns

_ROW_WISE: dict[str, type[RowWise]] = {verb.keyword: verb for verb in (WithColumns, Filter)}
_REMEDIES = {
    "grid": "`grid` needs the future to tell a gap from dropout; leave it out, as absent rows "
    "already count as not observed",
    "ipw": "`ipw` needs the future to know who has left; add that column to the rows before making "
    "the panel, and before each `update`",
}


@runtime_checkable
class _NamesSubjects(Protocol):
    def without(self, ids: pl.Series) -> Verb: ...


@dataclass(frozen=True, eq=False)
class StoredVerb:
    verb: Verb
    options: Mapping[str, Any]  # as JSON; that of a table lists its columns
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    @staticmethod
    def of(verb: Verb, schema: pl.Schema) -> "StoredVerb":
        """The verb as it will be read back. `schema` has the columns before it."""
        if isinstance(verb, RowWise):
            named = verb.to_sql(schema)
            return StoredVerb(verb.of_sql(named), {"expressions": named})
        if verb.keyword not in RESUMABLE:
            why = _REMEDIES.get(verb.keyword, f"`{verb.keyword}` needs the whole table")
            raise RecurError(f"a monitor takes each step's rows as they come, but {why}")
        given = {each.name: getattr(verb, each.name) for each in fields(verb)}  # type: ignore[arg-type]
        tables = {name: value for name, value in given.items() if isinstance(value, pl.DataFrame)}
        options = {
            name: {"columns": types.schema_to_json(value.schema)}
            if name in tables
            else types.value_to_json(value)
            for name, value in given.items()
        }
        return StoredVerb(verb, options, tables)

    @staticmethod
    def read(db: Database, number: int, written: Mapping[str, Any]) -> "StoredVerb":
        options = {name: value for name, value in written.items() if name != "verb"}
        if written["verb"] in _ROW_WISE:
            return StoredVerb(_ROW_WISE[written["verb"]].of_sql(options["expressions"]), options)
        tables = {
            name: db.select(_table(number, name, value), "ORDER BY rowid")
            for name, value in options.items()
            if isinstance(value, dict) and "columns" in value
        }
        plain = {n: types.value_from_json(value) for n, value in options.items() if n not in tables}
        return StoredVerb(RESUMABLE[written["verb"]](**plain, **tables), options, tables)

    def to_json(self) -> dict[str, Any]:
        return {"verb": self.verb.keyword, **self.options}

    def write_tables(self, db: Database, number: int) -> None:
        for name, frame in self.tables.items():
            table = _table(number, name, self.options[name])
            db.execute(f"DROP TABLE IF EXISTS {table.name}")
            db.create(table)
            db.insert(table, frame)

    def with_table(self, name: str, frame: pl.DataFrame) -> "StoredVerb":
        return StoredVerb.of(replace(self.verb, **{name: frame}), pl.Schema())  # type: ignore[type-var]

    def without(self, ids: pl.Series) -> "StoredVerb":
        """With no trace of these subjects. It is the same object if it had none."""
        if not (self.tables and isinstance(self.verb, _NamesSubjects)):
            return self
        smaller = StoredVerb.of(self.verb.without(ids), pl.Schema())
        is_same = all(frame.equals(smaller.tables[name]) for name, frame in self.tables.items())
        return self if is_same and smaller.options == self.options else smaller


def _table(number: int, name: str, written: Mapping[str, Any]) -> SqlTable:
    if not name.isidentifier():
        raise ValueError(name)
    return SqlTable(f"verb_{number}_{name}", types.schema_from_json(written["columns"]))
