"""The log of alerts. Later reports revise the alerts, but never what was said at the time."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import polars as pl

from polars_recur.monitor.storage.catalog import MOMENT
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.sql_table import REAL, TEXT, WHOLE, SqlTable

LOG_COLUMNS = ["issued", "action", "logged_at"]

_EVIDENCE = {"observed": WHOLE, "expected": REAL, "upper": REAL, "p_value": REAL, "status": TEXT}


@dataclass(frozen=True)
class AlertLog:
    db: Database
    by: Mapping[str, pl.DataType]
    time: pl.DataType

    @property
    def table(self) -> SqlTable:
        head = {"issued": self.time, "action": TEXT, **self.by, "time": self.time}
        return SqlTable("alert_log", {**head, **_EVIDENCE, "logged_at": MOMENT})

    def entries(self, where: str = "true") -> pl.DataFrame:
        return self.db.select(self.table, f"WHERE {where} ORDER BY rowid")

    def record(self, alerts: pl.DataFrame, since: pl.Series, issued: Any) -> None:
        """Add how these `alerts`, of all times from `since`, differ from the last word on each."""
        key = [*self.by, "time"]
        alerts = alerts.cast(pl.Schema({**self.by, "time": self.time}))
        latest = self.entries(self.table.compare("time", ">=", since)).unique(key, keep="last")
        standing, now = latest.filter(action="raised")[key], alerts.filter("alert")
        raised = now.join(standing, on=key, how="anti", nulls_equal=True)
        over = standing.join(now, on=key, how="anti", nulls_equal=True)
        retracted = over.join(alerts, on=key, how="left", nulls_equal=True)
        for action, rows in {"retracted": retracted, "raised": raised}.items():
            stamp = {"issued": issued, "action": action, "logged_at": datetime.now(UTC)}
            rows = rows.with_columns(pl.lit(value).alias(name) for name, value in stamp.items())
            self.db.insert(self.table, rows.sort("time", *self.by, nulls_last=True))
