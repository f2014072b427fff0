"""Ongoing surveillance: rows that keep arriving, and their alerts, in one DuckDB file."""

from polars_recur.monitor.api import counts_monitor, monitor
from polars_recur.monitor.inbox import Arrival
from polars_recur.monitor.keeper import Update
from polars_recur.monitor.morning import MorningReport
from polars_recur.monitor.of_counts import CountsMonitor
from polars_recur.monitor.surveillance import Monitor

__all__ = [
    "Arrival",
    "CountsMonitor",
    "Monitor",
    "MorningReport",
    "Update",
    "counts_monitor",
    "monitor",
]
