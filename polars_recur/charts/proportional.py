"""Charts of a proportional rates model."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, ORANGE, PALETTE, Chart, inline, rule_at, time_axis

_MOST_POINTS = 400


def periods(table: pl.DataFrame, *, title: str, time: str) -> Chart:
    """A panel for each term: its estimate and interval from `time` to `last`, and the `overall`."""
    terms = table["term"].unique(maintain_order=True).to_list()
    base = alt.Chart().encode(x=time_axis(table, time), x2="last")
    y = alt.Y("conf_low:Q", title="Log rate ratio", axis=alt.Axis(minExtent=38))
    panel = alt.layer(
        base.mark_rect(color=BLUE, opacity=0.2, stroke=BLUE).encode(y=y, y2="conf_high:Q"),
        rule_at(0),
        alt.Chart().mark_rule(color=ORANGE, strokeDash=[4, 3]).encode(y="mean(overall):Q"),
        base.mark_rule(color=BLUE, strokeWidth=2, strokeCap="square").encode(y="estimate:Q"),
        data=inline(table),
    ).properties(width=230, height=150)
    header = alt.Header(labelFontSize=12, labelFontWeight="bold", labelPadding=2)
    facet = alt.Facet("term:N", sort=terms, title=None, header=header)
    grid = panel.facet(facet, columns=2 if len(terms) == 4 else 3, title=title)
    chart: Chart = grid.resolve_scale(y="independent").resolve_axis(x="independent")
    return chart


def mean_counts(table: pl.DataFrame, *, title: str, time: str) -> Chart:
    """A step line of `mean_count` for each `group`, within its interval if the table has one."""
    groups = table["group"].unique(maintain_order=True).to_list()
    left = (pl.len() - 1 - pl.int_range(pl.len())) % (1 + pl.len() // _MOST_POINTS)
    legend = alt.Legend(orient="bottom", labelLimit=400, columns=3, symbolOpacity=1)
    colour = alt.Color(
        "group:N",
        title=None,
        legend=legend if len(groups) > 1 else None,
        scale=alt.Scale(domain=groups, range=PALETTE),
    )
    base = alt.Chart().encode(x=time_axis(table, time), color=colour)
    axis = "Mean count of events"
    layers = [base.mark_line(interpolate="step-after").encode(y=alt.Y("mean_count:Q", title=axis))]
    if "conf_low" in table.columns:
        band = base.mark_area(interpolate="step-after", opacity=0.15)
        layers.insert(0, band.encode(y=alt.Y("conf_low:Q", title=axis), y2="conf_high:Q"))
    chart: Chart = alt.layer(*layers, data=inline(table.filter(left.over("group") == 0)))
    return chart.properties(title=title, width=520, height=280)
