"""The charts of a per-day logistic fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol

import polars as pl

from polars_recur.models.daily.checks import Checks
from polars_recur.models.daily.errors import has_clusters
from polars_recur.models.daily.plots import Checked, DailyPlots
from polars_recur.models.fit import of_terms
from polars_recur.models.logistic.days import StandardError

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Averaged(Checked, Protocol):
    def tidy(self) -> pl.DataFrame: ...

    def smoothed(
        self, *, bandwidth: int | None, se: StandardError | None, level: float
    ) -> pl.DataFrame: ...


class LogisticPlots(DailyPlots[_Averaged]):
    def __init__(self, fit: _Averaged, checks: Checks, notes: Callable[[], list[str]]) -> None:
        super().__init__(fit, checks)
        self._notes = notes

    def coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        bandwidth: int | None = None,
        se: StandardError | None = None,
        level: float = 0.95,
    ) -> Chart:
        """Each term's smoothed log odds ratio, and its average as a dashed line."""
        from polars_recur.charts.estimates import curves

        averages = self._fit.tidy().select("term", guide="estimate")
        table = self._fit.smoothed(bandwidth=bandwidth, se=se, level=level)
        table = table.join(averages, on="term", maintain_order="left")
        title = f"Smoothed coefficients with {100 * level:g}% intervals, and averages (dashed)"
        chart = curves(
            of_terms(table, terms, self._groups),
            title=title,
            time=self._time,
            axis="Log odds",
            steps=False,
        )
        is_model = se == "model" or (se is None and not has_clusters(self._study))
        notes = self._notes() if is_model else []
        return chart.properties(title={"text": title, "subtitle": notes}) if notes else chart
