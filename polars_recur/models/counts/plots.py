"""The charts of `Counts`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart, labels_of, look_of
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.words import Words
from polars_recur.models.counts import api
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class CountPlots:
    """Altair charts, with a panel for each of up to twelve series."""

    def __init__(self, table: CaseTable) -> None:
        self._table = table

    @chart()
    def counts(self, *, as_of: Moment | None = None, **look: Unpack[Look]) -> Chart:
        """The epidemic curve. The series with the most cases come first.

        Examples
        --------
        >>> chart = pr.Counts(pl.DataFrame({"time": [1, 1, 3]})).plot.counts()
        """
        self._table.check_names(["observed"])
        table = api.collect(self._table, as_of=as_of).rename({"count": "observed"})
        return self._chart(look, table, pl.sum("observed"), "Cases")

    @chart(like=api.alerts)
    def alerts(self, **options: Any) -> Chart:
        """Counts against their limit. The series with the latest alerts come first.

        Examples
        --------
        >>> weekly = pl.DataFrame({"time": range(30), "n": [3, 5, 4] * 9 + [4, 6, 25]})
        >>> chart = pr.Counts(weekly, count="n").plot.alerts(start=20)
        """
        look, latest = look_of(options), pl.col("time").filter("alert").max()
        table = api.alerts(self._table, **options)
        return self._chart(look, table, latest, "Cases against those expected")

    @chart(like=api.nowcast)
    def nowcast(self, **options: Any) -> Chart:
        """Cases reported, and those still to come.

        Examples
        --------
        >>> cases = pl.DataFrame({"time": [*range(40)] * 2, "known": [*range(40), *range(1, 41)]})
        >>> chart = pr.Counts(cases, reported="known").plot.nowcast(as_of=39)
        """
        self._table.check_names(["observed"])
        look, to_come = look_of(options), (pl.col("estimate") - pl.col("observed")).sum()
        table = api.nowcast(self._table, **options).rename({"reported": "observed"})
        title = f"Cases reported, and nowcasts with {100 * options.get('level', 0.95):g}% intervals"
        return self._chart(look, table, to_come, title)

    def _chart(self, look: Look, table: pl.DataFrame, rank: pl.Expr, title: str) -> Chart:
        from polars_recur.charts.canvas import Canvas
        from polars_recur.charts.counts import stacked

        by, order, unit = self._table.keys.by, table, self._table.calendar.unit
        if by:
            order = table.group_by(by, maintain_order=True).agg(rank.alias("time"))
            order = order.sort("time", descending=True, nulls_last=True, maintain_order=True)
        words, time = Words(labels_of(look)), self._table.keys.time
        scale = TimeScale.of_unit(unit, time if time in words.labels.variables else "")
        return stacked(Canvas(look, words, scale), table, by, order, title=title, unit=unit)
