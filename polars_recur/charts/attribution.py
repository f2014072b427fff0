"""The events that each term accounts for."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Chart, inline


def bars(table: pl.DataFrame, *, title: str) -> Chart:
    """A bar of `events` with its interval for each `term`, labelled with its `share`."""
    table = table.select(
        "term",
        "events",
        "share",
        "conf_low",
        "conf_high",
        edge=pl.max_horizontal("conf_high", "events", 0),
    )
    base = alt.Chart().encode(
        y=alt.Y("term:N", sort=None, title=None, axis=alt.Axis(labelLimit=300))
    )
    chart: Chart = alt.layer(
        base.mark_bar(color=BLUE, opacity=0.45).encode(x=alt.X("events:Q", title="Events")),
        alt.Chart().mark_rule(color=GREY).encode(x=alt.datum(0)),
        base.mark_rule(color=BLUE, strokeWidth=1.5).encode(x="conf_low:Q", x2="conf_high:Q"),
        base.mark_text(align="left", dx=5).encode(
            x="edge:Q", text=alt.Text("share:Q", format=".0%")
        ),
        data=inline(table),
    ).properties(title=title, width=420)
    return chart
