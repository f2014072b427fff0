"""The columns of the raw rows, and how they grow: by a new column, or a wider type."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from polars_recur.monitor.storage import types
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import SqlTable


@dataclass(frozen=True)
class RawColumns:
    schema: Mapping[str, pl.DataType]
    added: frozenset[str] = frozenset()  # came with a later batch, so any batch may lack them

    @cached_property
    def table(self) -> SqlTable:
        return SqlTable("raw_rows", self.schema)

    def with_types(self, changed: Mapping[str, pl.DataType]) -> "RawColumns":
        new = {name for name in changed if name not in self.schema}
        return replace(self, schema={**self.schema, **changed}, added=self.added | new)

    def without(self, db: Database, gone: pl.DataFrame) -> "RawColumns":
        """An Enum lists its values in the store's recipe, where a removed id must not stay."""
        changed = {}
        for name in gone.columns:
            if isinstance(dtype := self.schema[name], pl.Enum):
                left, listed = db.distinct(self.table, name).cast(pl.String), dtype.categories
                is_gone = listed.is_in(gone[name].cast(pl.String).implode())
                changed[name] = pl.Enum(listed.filter(~is_gone | listed.is_in(left.implode())))
        return self.with_types(changed) if changed else self

    def retyped(self, later: "RawColumns") -> list[str]:
        """The columns whose type in DuckDB is another in `later`."""
        return [
            name
            for name, dtype in self.schema.items()
            if dtype.base_type() != later.schema[name].base_type()
        ]

    def alter(self, db: Database, later: "RawColumns") -> None:
        """Change the table to suit `later`. DuckDB wants this before any change to its rows."""
        table = later.table
        for name in self.retyped(later):
            column, kind = table.quoted(name), types.sql_type(later.schema[name])
            through_text = f"{column}::VARCHAR::{kind}"  # a short float keeps the value it shows
            db.execute(f"ALTER TABLE {table.name} ALTER {column} TYPE {kind} USING {through_text}")
        for name, dtype in later.schema.items():
            if name not in self.schema:
                column = f"{table.quoted(name)} {types.sql_type(dtype)}"
                db.execute(f"ALTER TABLE {table.name} ADD COLUMN {column}")

    def to_json(self) -> list[dict[str, Any]]:
        return [
            column | {"stored_as": self.table.stored_names[name], "added": name in self.added}
            for name, column in zip(self.schema, types.schema_to_json(self.schema), strict=True)
        ]

    @staticmethod
    def from_json(written: list[dict[str, Any]]) -> "RawColumns":
        added = frozenset(column["name"] for column in written if column.get("added"))
        return RawColumns(dict(types.schema_from_json(written)), added)
