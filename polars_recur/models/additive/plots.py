"""The charts of an additive fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.clock.ticks import at_ticks
from polars_recur.models.additive.errors import StandardError
from polars_recur.models.daily.errors import ByUnit
from polars_recur.models.daily.plots import Checked, DailyPlots
from polars_recur.models.describe.subjects import Subjects
from polars_recur.models.plots import Terms

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart


class _Curves(Checked, Protocol):
    def cumulative(self, se: StandardError, *, level: float) -> pl.DataFrame: ...

    def bands(
        self, terms: Terms, *, se: ByUnit, level: float, draws: int, seed: int
    ) -> pl.DataFrame: ...

    def paths(self, terms: Terms, *, se: ByUnit, level: float) -> pl.DataFrame: ...

    def attribution(self, se: ByUnit, *, level: float) -> pl.DataFrame: ...


class AdditivePlots(DailyPlots[_Curves]):
    """Altair charts of an additive fit."""

    def __init__(
        self,
        fit: _Curves,
        processes: Callable[[Subjects, bool], pl.DataFrame],
        at_risk: pl.DataFrame,
    ) -> None:
        super().__init__(fit, processes)
        self._at_risk = at_risk

    @chart()
    def cumulative(
        self,
        terms: Terms = None,
        *,
        se: StandardError = "robust",
        level: float = 0.95,
        risk_table: bool = True,
        **look: Unpack[Look],
    ) -> Chart:
        """Each term's cumulative coefficient with pointwise intervals. The slope is the effect.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).additive("y ~ treated").plot.cumulative("treated")
        """
        table = self._of_terms(self._fit.cumulative(se, level=level), terms)
        key = confidence(level, se, "pointwise")
        return self._curves(self._canvas(look), table, "Cumulative coefficients", key, risk_table)

    @chart()
    def bands(
        self,
        terms: Terms = None,
        *,
        se: ByUnit = "robust",
        level: float = 0.95,
        draws: int = 1000,
        seed: int = 0,
        risk_table: bool = True,
        **look: Unpack[Look],
    ) -> Chart:
        """Each term's cumulative coefficient with its simultaneous band.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).additive("y ~ treated").plot.bands(draws=200)
        """
        table = self._fit.bands(terms, se=se, level=level, draws=draws, seed=seed)
        key = confidence(level, se, "simultaneous").replace("intervals", "bands")
        return self._curves(self._canvas(look), table, "Cumulative coefficients", key, risk_table)

    @chart()
    def paths(
        self,
        terms: Terms = None,
        *,
        se: ByUnit = "robust",
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """A row for each fixed term: its total, direct and indirect effects.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.cohort(100, 30), id="child", time="day").rate("ill")
        >>> chart = panel.additive("ill ~ poor + dynamic(ill_rate)").plot.paths("poor")
        """
        canvas, table = self._canvas(look), self._fit.paths(terms, se=se, level=level)
        names = {name: canvas.words.term(name) for name in table["term"].unique()}
        table = table.with_columns(
            term=pl.format("{}: {}", pl.col("term").replace(names), "effect")
        )
        return self._curves(canvas, table, "Paths of effects", confidence(level, se, "pointwise"))

    @chart()
    def attribution(
        self,
        terms: Terms = None,
        *,
        se: ByUnit = "robust",
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """A bar for the events that each term accounts for, with its interval and its share.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).additive("y ~ treated").plot.attribution()
        """
        from polars_recur.charts.points import attributed

        table = self._of_terms(self._fit.attribution(se, level=level), terms)
        return attributed(
            self._canvas(look), table, title="Events by term", key=confidence(level, se)
        )

    def _curves(
        self, canvas: Canvas, table: pl.DataFrame, title: str, key: str, risk_table: bool = False
    ) -> Chart:
        from polars_recur.charts.estimates import curves

        at_risk = at_ticks(self._at_risk, canvas.time.stride) if risk_table else None
        axis = "Extra events per subject"
        return curves(canvas, table, title=title, key=key, axis=axis, steps=True, at_risk=at_risk)
