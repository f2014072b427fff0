"""Odds ratios and rate ratios, on a logarithmic axis."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Chart, inline

_WIDEST_RATIO = 1e12


def ratio_intervals(table: pl.DataFrame, title: str, axis: str) -> Chart:
    """A point and an interval for each term's `ratio`. The axis cannot reach 0 or infinity."""
    edges, ratio = (1 / _WIDEST_RATIO, _WIDEST_RATIO), pl.col("ratio")
    shown = (
        pl.when(ratio.is_between(*edges)).then(ratio),
        pl.col("conf_low", "conf_high").clip(*edges),
    )
    base = alt.Chart().encode(y=alt.Y("term:N", sort=None, title=None).axis(labelLimit=300))
    low = alt.X("conf_low:Q", title=axis)
    chart: Chart = alt.layer(
        alt.Chart().mark_rule(color=GREY).encode(x=alt.datum(1)),
        base.mark_rule(color=BLUE).encode(
            x=low.scale(type="log", nice=False, padding=12).axis(format="~g"), x2="conf_high:Q"
        ),
        base.mark_circle(color=BLUE, size=50, opacity=1).encode(x="ratio:Q"),
        data=inline(table.select("term", *shown)),
    ).properties(title=title, width=420)
    return chart
