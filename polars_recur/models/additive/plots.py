"""The charts of an additive fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import polars as pl

from polars_recur.models.additive.errors import StandardError
from polars_recur.models.daily.errors import ByUnit
from polars_recur.models.daily.plots import Checked, DailyPlots
from polars_recur.models.fit import of_terms

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

Terms = str | Sequence[str] | None


class _Curves(Checked, Protocol):
    def cumulative(self, se: StandardError, *, level: float) -> pl.DataFrame: ...

    def bands(
        self, terms: Terms, *, se: ByUnit, level: float, draws: int, seed: int
    ) -> pl.DataFrame: ...

    def paths(self, terms: Terms, *, se: ByUnit, level: float) -> pl.DataFrame: ...

    def attribution(self, se: ByUnit, *, level: float) -> pl.DataFrame: ...


class AdditivePlots(DailyPlots[_Curves]):
    def cumulative(
        self, terms: Terms = None, *, se: StandardError = "robust", level: float = 0.95
    ) -> Chart:
        """Each term's cumulative coefficient with pointwise intervals. The slope is the effect."""
        table = of_terms(self._fit.cumulative(se, level=level), terms, self._groups)
        return self._curves(table, f"Cumulative coefficients with {100 * level:g}% {se} intervals")

    def bands(
        self,
        terms: Terms = None,
        *,
        se: ByUnit = "robust",
        level: float = 0.95,
        draws: int = 1000,
        seed: int = 0,
    ) -> Chart:
        """Each term's cumulative coefficient with its simultaneous band."""
        table = self._fit.bands(terms, se=se, level=level, draws=draws, seed=seed)
        return self._curves(
            table, f"Cumulative coefficients with {100 * level:g}% simultaneous bands"
        )

    def paths(self, terms: Terms = None, *, se: ByUnit = "robust", level: float = 0.95) -> Chart:
        """A row for each fixed term: its total, direct and indirect effects."""
        table = self._fit.paths(terms, se=se, level=level)
        table = table.with_columns(term=pl.format("{}: {}", "term", "effect"))
        return self._curves(table, f"Paths of effects with {100 * level:g}% {se} intervals")

    def attribution(
        self, terms: Terms = None, *, se: ByUnit = "robust", level: float = 0.95
    ) -> Chart:
        """A bar for the events that each term accounts for, with its interval and its share."""
        from polars_recur.charts.attribution import bars

        table = of_terms(self._fit.attribution(se, level=level), terms, self._groups)
        return bars(table, title=f"Events by term, with {100 * level:g}% {se} intervals")

    def _curves(self, table: pl.DataFrame, title: str) -> Chart:
        from polars_recur.charts.estimates import curves

        return curves(
            table, title=title, time=self._time, axis="Extra events per subject", steps=True
        )
