"""Counts of cases: series, alerts, nowcasts and the morning report."""

from polars_recur.models.counts.api import alerts, collect, nowcast
from polars_recur.models.counts.cases import CaseTable, CountKeys
from polars_recur.models.counts.morning import report
from polars_recur.models.counts.plots import CountPlots

__all__ = ["CaseTable", "CountKeys", "CountPlots", "alerts", "collect", "nowcast", "report"]
