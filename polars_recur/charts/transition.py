"""Charts of the transition model."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, ORANGE, PALETTE, Chart, inline, thin, time_axis
from polars_recur.charts.estimates import intervals
from polars_recur.errors import listing

_PANEL: dict[str, Any] = {"width": 230, "height": 150}


def by_model(tidy: pl.DataFrame, *, title: str) -> Chart:
    """A panel of intervals for each model."""
    panels = []
    for table in tidy.partition_by("model"):
        name, lost = table["model"][0].capitalize(), table.filter(pl.col("estimate").is_null())
        remark = [f"Not identified: {listing(lost['term'], most=3)}"] if len(lost) else []
        panel = intervals(table, title=name, axis="Log odds ratio")
        panels.append(panel.properties(width=280, title=alt.Title(name, subtitle=remark)))
    chart: Chart = alt.concat(*panels, columns=2, title=title)
    return chart


def over_eta(table: pl.DataFrame, *, title: str, axis: str) -> Chart:
    """A panel for each term as η varies, and one for the log-likelihood."""
    eta, free = alt.X("eta:Q", title=axis), alt.Scale(zero=False)
    base = alt.Chart().encode(x=eta)
    band = base.mark_area(opacity=0.2, color=BLUE).encode(
        y=alt.Y("conf_low:Q", title="Log odds", scale=free), y2="conf_high:Q"
    )
    line = base.mark_line(color=BLUE, point={"color": BLUE}).encode(y="estimate:Q")
    panels: list[Chart] = [
        alt.layer(band, line, data=inline(own), title=own["term"][0], **_PANEL)
        for own in table.partition_by("term")
    ]
    profile = table.select("eta", fall=pl.col("loglik") - pl.col("loglik").max()).unique("eta")
    panels.append(
        alt.Chart(inline(profile.sort("eta")), title="Log-likelihood", **_PANEL)
        .mark_line(color=ORANGE, point={"color": ORANGE})
        .encode(x=eta, y=alt.Y("fall:Q", title="Less the best shown"))
    )
    chart: Chart = alt.concat(*panels, columns=3, title=title)
    return chart


def shares(table: pl.DataFrame, *, title: str, time: str, axis: str) -> Chart:
    """A line of `share` over `time` for each kind of `visits`."""
    kinds = table["visits"].unique(maintain_order=True).to_list()
    colours = alt.Scale(domain=kinds, range=[BLUE, ORANGE, PALETTE[-1]])
    chart: Chart = (
        alt.Chart(inline(thin(table)), title=title, width=560, height=260)
        .mark_line(point=table["time"].n_unique() <= 60, strokeWidth=1.5)
        .encode(
            x=time_axis(table, time),
            y=alt.Y("share:Q", title=axis, axis=alt.Axis(format="%")),
            color=alt.Color("visits:N", title="Visits", scale=colours),
        )
    )
    return chart
