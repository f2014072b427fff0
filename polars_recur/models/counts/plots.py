"""The charts of `Counts`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import polars as pl

from polars_recur.models.counts import api
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class CountPlots:
    """Altair charts, with a panel for each of up to twelve series."""

    def __init__(self, table: CaseTable) -> None:
        self._table = table

    def counts(self, *, as_of: Moment | None = None) -> Chart:
        """The epidemic curve. The series with the most cases come first."""
        self._table.check_names(["observed"])
        table = api.collect(self._table, as_of=as_of).rename({"count": "observed"})
        return self._chart(table, pl.sum("observed"), "Cases")

    def alerts(self, **options: Any) -> Chart:
        """Counts against their band, with the options of `alerts`. Latest alerts come first."""
        table = api.alerts(self._table, **options)
        latest = pl.col("time").filter("alert").max()
        return self._chart(table, latest, "Cases against those expected")

    def nowcast(self, **options: Any) -> Chart:
        """Cases reported and to come, with the options of `nowcast`."""
        self._table.check_names(["observed"])
        table = api.nowcast(self._table, **options).rename({"reported": "observed"})
        to_come = (pl.col("estimate") - pl.col("observed")).sum()
        level = 100 * options.get("level", 0.95)
        return self._chart(
            table, to_come, f"Cases reported, and nowcasts with {level:g}% intervals"
        )

    def _chart(self, table: pl.DataFrame, rank: pl.Expr, title: str) -> Chart:
        from polars_recur.charts.counts import stacked

        by, order = self._table.keys.by, table
        if by:
            order = table.group_by(by, maintain_order=True).agg(rank.alias("time"))
            order = order.sort("time", descending=True, nulls_last=True, maintain_order=True)
        return stacked(table, by, order, title=title, unit=self._table.calendar.unit)
