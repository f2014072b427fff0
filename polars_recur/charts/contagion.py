"""A lorelogram by distance."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import Canvas, Chart, rule_at
from polars_recur.charts.series import grouped
from polars_recur.charts.trends import Lines


def by_distance(canvas: Canvas, table: pl.DataFrame, lines: Lines, distance: str) -> Chart:
    """Each ring's interval is as wide as the ring, with a dot at its pairs' mean distance."""
    table, series = grouped(canvas, table, lines.by)
    x, y = canvas.x("distance", distance), canvas.y("estimate", lines.axis)
    ring = {"x": canvas.x("distance_from", distance), "x2": "distance_to:Q"}
    ends = {"y": canvas.y("conf_low", lines.axis), "y2": "conf_high:Q"}
    return canvas.draw(
        rule_at(0),
        alt.Chart().mark_rect(opacity=0.15).encode(**ring, **ends, **series.boxes()),
        alt.Chart().mark_rule().encode(x=x, **ends, **series.rules()),
        alt.Chart().mark_point(filled=True, opacity=1, size=50).encode(x=x, y=y, **series.points()),
        data=table.drop_nulls("estimate"),
        title=lines.title,
        key=lines.key,
    )
