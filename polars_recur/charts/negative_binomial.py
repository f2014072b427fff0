"""The chart of how many events subjects have."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import GREY, Canvas, Chart


def totals(canvas: Canvas, table: pl.DataFrame) -> Chart:
    """Bars of the observed numbers of subjects, and points for the fitted ones."""
    canvas, least, most = canvas.sized(420, 240), pl.col("least"), pl.col("most")
    span = (
        pl.when(least == most)
        .then(least.cast(pl.String))
        .otherwise(pl.format("{}–{}", least, most))
    )
    x = alt.X("events:N", sort=None, title=canvas.words.own("Events"))
    base = alt.Chart().encode(x=x.axis(labelAngle=0, labelOverlap=True))
    return canvas.draw(
        base.mark_bar(opacity=0.5, color=GREY).encode(y=canvas.y("observed", "Subjects")),
        base.mark_circle(size=50, opacity=1, color="black").encode(y="fitted:Q"),
        data=table.select("observed", "fitted", events=span.fill_null(pl.format("{}+", least))),
        title="Subjects by their number of events",
        key="Bars: observed. Points: the fit.",
    )
