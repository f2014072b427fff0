"""A lorelogram by distance."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import Chart, inline, rule_at
from polars_recur.charts.trends import WIDTH, Words, grouped


def by_distance(table: pl.DataFrame, words: Words) -> Chart:
    """Each ring's interval is as wide as the ring, with a dot at its pairs' mean distance."""
    table, colour = grouped(table, words)
    base = alt.Chart().encode(color=colour)
    x, y = alt.X("distance:Q", title=words.x), alt.Y("estimate:Q", title=words.y)
    ring = {"x": alt.X("distance_from:Q", title=words.x), "x2": "distance_to:Q"}
    ends = {"y": alt.Y("conf_low:Q", title=words.y), "y2": "conf_high:Q"}
    layers = [
        base.mark_rect(opacity=0.15).encode(**ring, **ends),
        base.mark_rule().encode(x=x, **ends),
        base.mark_circle(opacity=1, size=50).encode(x=x, y=y),
    ]
    chart: Chart = alt.layer(rule_at(0), *layers, data=inline(table.drop_nulls("estimate")))
    return chart.properties(title=words.title, width=WIDTH, height=260)
