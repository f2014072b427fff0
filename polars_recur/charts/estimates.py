"""Estimates with their intervals: one per term, or a curve per term."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, ORANGE, Chart, inline, rule_at, thin, time_axis

_INTERVAL = ["estimate", "conf_low", "conf_high"]


def intervals(tidy: pl.DataFrame, *, title: str, axis: str, null: float = 0.0) -> Chart:
    """A point and an interval for each row of a tidy table."""
    term = alt.Y("term:N", sort=None, title=None, axis=alt.Axis(labelLimit=300))
    base = alt.Chart().encode(y=term)
    scale = alt.Scale(zero=False)
    chart: Chart = alt.layer(
        alt.Chart().mark_rule(color=GREY).encode(x=alt.datum(null)),
        base.mark_rule(color=BLUE).encode(
            x=alt.X("conf_low:Q", title=axis, scale=scale), x2="conf_high:Q"
        ),
        base.mark_circle(color=BLUE, size=50, opacity=1).encode(x="estimate:Q"),
        data=inline(tidy.select("term", *_INTERVAL)),
    ).properties(title=title, width=420)
    return chart


def curves(table: pl.DataFrame, *, title: str, time: str, axis: str, steps: bool) -> Chart:
    """A panel for each term, with its estimate and interval over time, and any `guide`."""
    terms = table["term"].unique(maintain_order=True).to_list()
    guide = ["guide"] if "guide" in table.columns else []
    shape = alt.MarkConfig(interpolate="step-after" if steps else "linear", color=BLUE).to_dict()
    base = alt.Chart().encode(x=time_axis(table, time))
    panel = alt.layer(
        base.mark_area(opacity=0.2, **shape).encode(
            y=alt.Y("conf_low:Q", title=axis, axis=alt.Axis(minExtent=38)), y2="conf_high:Q"
        ),
        rule_at(0),
        base.mark_line(**shape).encode(y="estimate:Q"),
        *[base.mark_line(color=ORANGE, strokeDash=[4, 3]).encode(y="guide:Q")] * len(guide),
        data=inline(thin(table).select("time", "term", *_INTERVAL, *guide)),
    ).properties(width=230, height=150)
    header = alt.Header(labelFontSize=12, labelFontWeight="bold", labelPadding=2)
    facet = alt.Facet("term:N", sort=terms, title=None, header=header)
    grid = panel.facet(facet, columns=2 if len(terms) == 4 else 3, title=title)
    chart: Chart = grid.resolve_scale(y="independent").resolve_axis(x="independent")
    return chart
