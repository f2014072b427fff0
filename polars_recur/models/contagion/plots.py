"""The chart of a lorelogram between subjects."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from polars_recur.charts.words import confidence
from polars_recur.engine.recipe import Recipe
from polars_recur.models.contagion.api import lorelogram_between
from polars_recur.verbs.exposure.verb import column_names

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Canvas, Chart


def plot_lorelogram_between(canvas: Canvas, recipe: Recipe, col: str, **options: Any) -> Chart:
    """Spread shows as a fall with lag or distance. A level line shows only a shared risk."""
    from polars_recur.charts.contagion import by_distance
    from polars_recur.charts.trends import Lines, by_lag

    table = lorelogram_between(recipe, col, **options).rename({"log_odds_ratio": "estimate"})
    title = f"Lorelogram of {canvas.words.column(col)} between subjects"
    lines = Lines(title, "Log odds ratio", confidence(options["level"], "jackknife"), options["by"])
    if options.get("within") is not None:
        group = ", ".join(map(canvas.words.column, column_names(options["within"])))
        return by_lag(canvas, table, replace(lines, title=f"{title} with the same {group}"))
    unit = "" if options.get("coordinates", "planar") == "planar" else " (km)"
    lines = replace(lines, title=f"{title} at lag {options.get('lag', 0)}")
    return by_distance(canvas, table, lines, f"Distance{unit}")
