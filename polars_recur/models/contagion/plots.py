"""The chart of a lorelogram between subjects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from polars_recur.engine.recipe import Recipe
from polars_recur.models.contagion.api import lorelogram_between
from polars_recur.verbs.exposure.verb import column_names

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


def plot_lorelogram_between(recipe: Recipe, col: str, **options: Any) -> Chart:
    """Spread shows as a fall with lag or distance. A level line shows only a shared risk."""
    from polars_recur.charts.contagion import by_distance
    from polars_recur.charts.trends import Words, by_lag

    table = lorelogram_between(recipe, col, **options).rename({"log_odds_ratio": "estimate"})
    intervals = f"with {100 * options.get('level', 0.95):g}% jackknife intervals"
    stride = recipe.keys.stride
    steps = "" if (stride.size, stride.of) == (1, "unit") else f", in steps of {stride}"
    if options.get("within") is not None:
        group = ", ".join(column_names(options["within"]))
        title = f"Lorelogram of {col} between subjects with the same {group}, {intervals}"
        words = Words(title, f"Lag{steps}", "Log odds ratio", options.get("by"))
        return by_lag(table.rename({"lag": "time"}), words)
    title = f"Lorelogram of {col} between subjects at lag {options.get('lag', 0)}, {intervals}"
    unit = "" if options.get("coordinates", "planar") == "planar" else ", km"
    return by_distance(table, Words(title, f"Distance{unit}", "Log odds ratio", options.get("by")))
