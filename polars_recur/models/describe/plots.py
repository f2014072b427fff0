"""`table.plot`: charts of counts and rates, for both kinds of table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import polars as pl

from polars_recur.charts.look import Look, chart, labels_of
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.words import Words, confidence
from polars_recur.clock import Every
from polars_recur.design.spells import axis_of
from polars_recur.engine.recipe import Recipe
from polars_recur.models.describe.at_risk import numbers_at_risk
from polars_recur.models.describe.horizon import Time, while_alive
from polars_recur.models.describe.mean_count import mean_count
from polars_recur.models.describe.rates import rates
from polars_recur.models.describe.rows import Reading, UnitError
from polars_recur.models.origin import labels_of_table
from polars_recur.models.presentation import time_unit

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart


class RatePlots:
    """Altair charts of counts and rates, with the options of the methods of the same names."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def _canvas(self, look: Look) -> Canvas:
        from polars_recur.charts import canvas

        words = Words(labels_of_table(self._recipe) | labels_of(look))
        return canvas.Canvas(look, words, TimeScale.of_axis(axis_of(self._recipe.empty)))

    @chart(like=rates)
    def rates(
        self,
        col: str,
        *,
        period: Every | float | None = None,
        by: str | None = None,
        at_risk: str | None = None,
        units_per_year: float | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """Events per subject-year: a line through the periods, or else a point for each group.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.rates("y", by="treated", units_per_year=12)
        """
        table = rates(
            self._recipe,
            col,
            period=period,
            by=by,
            at_risk=at_risk,
            units_per_year=units_per_year,
            se=se,
            level=level,
        )
        canvas, key = self._canvas(look), confidence(level, se)
        title = f"Rate of {canvas.words.column(col)}"
        suffix = None if period is None else " at the start of the period"
        return _rates(canvas, table, by, title, key, "Events per subject-year", suffix)

    @chart(like=mean_count)
    def mean_count(
        self,
        col: str,
        *,
        by: str | None = None,
        at_risk: str | None = None,
        weights: str | None = None,
        terminal: str | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
        risk_table: bool = True,
        **look: Unpack[Look],
    ) -> Chart:
        """The mean number of events per subject so far, with pointwise intervals.

        Examples
        --------
        >>> chart = pr.Panel(pr.simulate.trial()).plot.mean_count("y", by="treated")
        """
        from polars_recur.charts.trends import Lines, cumulative

        table = mean_count(
            self._recipe,
            col,
            by=by,
            at_risk=at_risk,
            weights=weights,
            terminal=terminal,
            se=se,
            level=level,
        ).rename({"mean_count": "estimate"})
        numbers, starts = numbers_at_risk(self._recipe, Reading(col, by, at_risk), terminal)
        if not self._recipe.keys.on_grid:
            zeros = starts.with_columns(estimate=0.0, conf_low=0.0, conf_high=0.0)
            table = pl.concat([zeros, table.select(zeros.columns)], how="vertical_relaxed")
        canvas = self._canvas(look)
        key = confidence(level, se, "pointwise")
        if terminal is not None:
            key += f". No events follow {canvas.words.column(terminal)}."
        title = f"Mean cumulative count of {canvas.words.column(col)}"
        lines = Lines(title, "Events per subject", key, by)
        return cumulative(canvas, table, lines, numbers if risk_table else None)

    @chart(like=while_alive)
    def while_alive(
        self,
        col: str,
        *,
        terminal: str,
        at: Time | Sequence[Time],
        by: str | None = None,
        weights: str | None = None,
        units_per_year: float | None = None,
        se: UnitError = "robust",
        level: float = 0.95,
        **look: Unpack[Look],
    ) -> Chart:
        """The rate while alive: a line through several times, or else a point for each group.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(dropout="none").with_columns(died=False))
        >>> chart = panel.plot.while_alive("y", terminal="died", at=[2, 3], by="treated")
        """
        table = while_alive(
            self._recipe,
            col,
            terminal=terminal,
            at=at,
            by=by,
            weights=weights,
            units_per_year=units_per_year,
            se=se,
            level=level,
        )
        canvas = self._canvas(look)
        per = "year" if units_per_year is not None else time_unit(axis_of(self._recipe.empty))
        title = f"Rate of {canvas.words.column(col)} while alive"
        axis, suffix = f"Events per {per or 'unit of time'} alive", " at the end"
        is_one = table["time"].n_unique() == 1
        return _rates(
            canvas, table, by, title, confidence(level, se), axis, None if is_one else suffix
        )


def _rates(
    canvas: Canvas,
    table: pl.DataFrame,
    by: str | None,
    title: str,
    key: str,
    axis: str,
    suffix: str | None,
) -> Chart:
    """Over time if there is a `suffix` for its axis."""
    from polars_recur.charts.points import by_group
    from polars_recur.charts.trends import Lines, trend

    table = table.rename({"rate": "estimate"})
    if suffix is None:
        return by_group(canvas, table, by=by, title=title, key=key, axis=axis)
    return trend(canvas, table, Lines(title, axis, key, by, suffix))
