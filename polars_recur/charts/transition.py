"""Charts of the transition model."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, ORANGE, PALETTE, Chart, inline, thin, time_axis
from polars_recur.charts.estimates import intervals

_PANEL: dict[str, Any] = {"width": 230, "height": 150}


def by_model(tidy: pl.DataFrame, *, title: str) -> Chart:
    """A panel of intervals for each model."""
    label = pl.when(pl.col("estimate").is_null()).then(pl.col("term") + " (not identified)")
    tables = tidy.with_columns(term=label.otherwise("term")).partition_by("model")
    panels = [
        intervals(table, title=table["model"][0].capitalize(), axis="Log odds ratio").properties(
            width=280
        )
        for table in tables
    ]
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
        .encode(x=eta, y=alt.Y("fall:Q", title="Difference from the best shown"))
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
