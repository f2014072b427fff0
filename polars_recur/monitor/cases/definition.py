"""What a monitor of `Counts` computes, and its form in JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from polars_recur.clock import Stride
from polars_recur.errors import RecurError
from polars_recur.models.counts import detection
from polars_recur.models.counts.calendar import Calendar
from polars_recur.models.counts.cases import CaseTable, CountKeys
from polars_recur.models.counts.rules import AlertRules
from polars_recur.monitor.cases.log import LOG_COLUMNS
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.storage import catalog, types
from polars_recur.monitor.storage.database import Database
from polars_recur.options import option

KIND = "counts"


@dataclass(frozen=True, eq=False)
class CaseDefinition:
    columns: RawColumns
    keys: CountKeys
    rules: AlertRules
    withdrawn: str | None  # a column of a batch, which is not stored
    as_of: int | None = None  # the tick that the store has been told it is, if none is later
    logged: int | None = None  # the tick as of which alerts were last logged

    @staticmethod
    def of(table: CaseTable, rules: AlertRules, withdrawn: str | None) -> "CaseDefinition":
        table.check_names([*detection.COLUMNS, *LOG_COLUMNS])
        if withdrawn is not None and (not table.keys.id or withdrawn in table.keys.columns):
            raise RecurError(
                option("withdrawn") + " must be a column of its own, and needs " + option("id", ...)
            )
        schema = {n: t for n, t in table.source.collect_schema().items() if n != withdrawn}
        types.check_storable(schema)
        keys = replace(table.keys, every=table.calendar.stride.every)
        return CaseDefinition(RawColumns(schema), keys, rules, withdrawn)

    @staticmethod
    def read(read: dict[str, Any]) -> "CaseDefinition":
        return CaseDefinition(
            RawColumns.from_json(read["columns"]),
            CountKeys(**_from_json(read["keys"])),
            AlertRules(**_from_json(read["rules"]), control=_from_json(read["control"]) or None),
            read["withdrawn"],
            read["as_of"],
            read["logged"],
        )

    def write(self, db: Database) -> None:
        rules = dict(vars(self.rules))
        control = rules.pop("control")
        written = {
            "kind": KIND,
            "columns": self.columns.to_json(),
            "keys": _to_json(vars(self.keys)),
            "rules": _to_json(rules),
            "control": _to_json(control or {}),
            "withdrawn": self.withdrawn,
            "as_of": self.as_of,
            "logged": self.logged,
        }
        catalog.write_recipe(db, written)

    @cached_property
    def calendar(self) -> Calendar:
        return CaseTable.of(pl.DataFrame(schema=self.columns.schema), self.keys).calendar

    @property
    def stride(self) -> Stride:
        return self.calendar.stride

    @property
    def time_columns(self) -> list[str]:
        return [name for name in dict.fromkeys([self.keys.time, self.keys.reported]) if name]

    @property
    def row_key(self) -> list[str]:
        """The columns by which a batch's rows replace stored ones; none in a plain line list."""
        keys = self.keys
        if keys.id:
            return list(dict.fromkeys([*keys.id, *filter(None, [keys.reported])]))
        return [] if keys.count is None else list(dict.fromkeys([*keys.by, *self.time_columns]))

    def ticks(self, times: pl.Series) -> pl.Series:
        """Without those that are null or no time, which `Counts` itself reports."""
        frame = times.to_frame("time")
        if times.dtype == pl.Null:
            return pl.Series("time", dtype=pl.Int64)
        return frame.select(time=self.calendar.ticks(pl.col("time"), times.dtype))[
            "time"
        ].drop_nulls()

    def moments(self, ticks: pl.Series) -> pl.Series:
        return ticks.cast(pl.Date if self.calendar.dated else pl.Int64)

    def moment(self, tick: int | None) -> Any:
        return self.moments(pl.Series([tick], dtype=pl.Int64)).item()


def _to_json(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: types.value_to_json(value) for name, value in options.items()}


def _from_json(written: Mapping[str, Any]) -> dict[str, Any]:
    return {name: types.value_from_json(value) for name, value in written.items()}
