"""The charts of a negative binomial fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.models.plots import EstimatePlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class _Rated(Protocol):
    def rates(
        self, by: str | None, *, units_per_year: float | None, se: str | None, level: float
    ) -> pl.DataFrame: ...

    def distribution(self) -> pl.DataFrame: ...


class NegativeBinomialPlots(EstimatePlots[_Rated]):
    """Altair charts of a negative binomial fit."""

    @chart()
    def rates(
        self,
        by: str | None = None,
        *,
        units_per_year: float | None = None,
        se: str | None = None,
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """The rate of each arm with its interval, beside the arm's crude rate.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ treated")
        >>> chart = fit.plot.rates("treated", units_per_year=12)
        """
        from polars_recur.charts.points import by_group

        canvas = self._canvas(look)
        table = self._fit.rates(by, units_per_year=units_per_year, se=se, level=level)
        crude = pl.col("events") / pl.col("person_time")
        arm = {} if by is None else {"stratum": table[by]}
        table = table.select("conf_low", "conf_high", estimate="rate", crude=crude, **arm)
        is_yearly = units_per_year is not None or canvas.time.stride.of != "unit"
        per = "year" if is_yearly else self._about.sample.time_unit or "unit of time"
        axis = f"Events per subject and {per}"
        return by_group(canvas, table, by=by, title="Rates", key=confidence(level, se), axis=axis)

    @chart()
    def distribution(self, **look: Unpack[Look]) -> Chart:
        """How many subjects have each number of events, and how many the fit expects.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).negative_binomial("y ~ 1").plot.distribution()
        """
        from polars_recur.charts.negative_binomial import totals

        return totals(self._canvas(look), self._fit.distribution())
