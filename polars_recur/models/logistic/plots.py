"""The charts of a per-day logistic fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import polars as pl

from polars_recur.models.daily.plots import Checked, DailyPlots
from polars_recur.models.fit import of_terms

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Averaged(Checked, Protocol):
    def tidy(self) -> pl.DataFrame: ...

    def smoothed(self, *, bandwidth: int | None, level: float) -> pl.DataFrame: ...


class LogisticPlots(DailyPlots[_Averaged]):
    def coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        bandwidth: int | None = None,
        level: float = 0.95,
    ) -> Chart:
        """Each term's smoothed log odds ratio, and its average as a dashed line."""
        from polars_recur.charts.estimates import curves

        averages = self._fit.tidy().select("term", guide="estimate")
        table = self._fit.smoothed(bandwidth=bandwidth, level=level)
        table = table.join(averages, on="term", maintain_order="left")
        return curves(
            of_terms(table, terms, self._groups),
            title=f"Smoothed coefficients with {100 * level:g}% intervals, and averages (dashed)",
            time=self._time,
            axis="Log odds",
            steps=False,
        )
