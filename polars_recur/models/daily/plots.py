"""The charts that check a per-day fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypeVar, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart
from polars_recur.charts.words import confidence
from polars_recur.models.daily.errors import ByUnit
from polars_recur.models.residual_plots import Diagnosed, ResidualPlots

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class Checked(Diagnosed, Protocol):
    """An additive or logistic fit."""

    def residuals_by(self, by: str, *, se: ByUnit, level: float) -> pl.DataFrame: ...


F = TypeVar("F", bound=Checked)


class DailyPlots(ResidualPlots[F]):
    """Altair charts of a fit."""

    @chart()
    def residuals_by(
        self, by: str, *, se: ByUnit = "robust", level: float = 0.95, **look: Unpack[Look]
    ) -> Chart:
        """Each group's cumulative residual, which stays near 0 if the model suits the group.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).additive("y ~ 1").plot.residuals_by("treated")
        """
        from polars_recur.charts.canvas import distinct, named
        from polars_recur.charts.estimates import curves

        canvas, table = self._canvas(look), self._fit.residuals_by(by, se=se, level=level)
        # For a covariate of the model they are 0, but for rounding.
        rounded = pl.col("estimate", "conf_low", "conf_high").round(10)
        names = (canvas.words.group(by, each) for each in distinct(table["group"]))
        return curves(
            canvas,
            table.with_columns(rounded, term=named(table["group"], names, 1000)),
            title="Cumulative residuals",
            key=confidence(level, se, "pointwise"),
            axis="Observed less expected events",
            steps=True,
        )
