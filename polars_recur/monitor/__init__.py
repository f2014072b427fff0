"""Ongoing surveillance: a fit that takes each day's rows, kept in one DuckDB file."""

from polars_recur.monitor.subjects.changes import Update
from polars_recur.monitor.surveillance import Monitor, monitor

__all__ = ["Monitor", "Update", "monitor"]
