"""A table's name and columns, and the pieces of SQL that speak of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from polars_recur.monitor.storage import types

TEXT, WHOLE, REAL, FLAG = pl.String(), pl.Int64(), pl.Float64(), pl.Boolean()


@dataclass(frozen=True)
class SqlTable:
    """A table of the store. `schema` has the names and types that polars sees."""

    name: str
    schema: Mapping[str, pl.DataType]

    @cached_property
    def stored_names(self) -> dict[str, str]:
        """DuckDB ignores case, so of `ill` and `Ill` the second is stored as `Ill_`."""
        names, taken = {}, {""}
        for name in self.schema:
            stored = name.replace("\0", "")
            while stored.lower() in taken:
                stored += "_"
            taken.add(stored.lower())
            names[name] = stored
        return names

    def quoted(self, column: str) -> str:
        return '"' + self.stored_names[column].replace('"', '""') + '"'

    def listed(self, columns: Iterable[str]) -> str:
        return ", ".join(map(self.quoted, columns))

    def compare(self, column: str, operator: str, time: pl.Series) -> str:
        """A condition on a column of times, against the one value in `time`."""
        stored = types.to_stored(time)
        text = stored.dt.to_string() if stored.dtype.is_temporal() else stored.cast(pl.String)
        return f"{self.quoted(column)} {operator} '{text.item()}'::{types.sql_type(time.dtype)}"

    def matching(self, columns: Iterable[str], operator: str = "=") -> str:
        """A condition that the tables `old` and `incoming` agree in these columns."""
        return " AND ".join(f"old.{n} {operator} incoming.{n}" for n in map(self.quoted, columns))

    def part(self, name: str, columns: Iterable[str]) -> "SqlTable":
        """Another table, with some of these columns."""
        return SqlTable(name, {column: self.schema[column] for column in columns})
