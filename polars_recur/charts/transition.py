"""The chart of a transition model's sensitivity to η."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, Canvas, Chart
from polars_recur.charts.estimates import PANEL


def over_eta(canvas: Canvas, table: pl.DataFrame, *, title: str, key: str, axis: str) -> Chart:
    """A panel for each term as η varies, and one for the log-likelihood."""
    canvas = canvas.sized(*PANEL)
    base = alt.Chart().encode(x=canvas.x("eta", axis))
    band = base.mark_area(opacity=0.2, color=BLUE).encode(
        y=canvas.y("conf_low", "Log odds").scale(zero=False), y2="conf_high:Q"
    )
    line = base.mark_line(color=BLUE, point={"color": BLUE}).encode(y="estimate:Q")
    panels = [
        canvas.panel(band, line, data=own, title=canvas.words.term(own["term"][0]))
        for own in table.partition_by("term")
    ]
    profile = table.select("eta", fall=pl.col("loglik") - pl.col("loglik").max()).unique("eta")
    fall = base.mark_line(color="black", point={"color": "black"})
    fall = fall.encode(y=canvas.y("fall", "Less the best shown"))
    panels.append(canvas.panel(fall, data=profile.sort("eta"), title="Log-likelihood"))
    return canvas.titled(alt.concat(*panels, columns=3), title, key, across=3)
