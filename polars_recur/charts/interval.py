"""Charts of the interval-censored model."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Canvas, Chart, row_axis
from polars_recur.charts.times import TimeAxis

_MOST_TIMES = 120


def hazard(canvas: Canvas, table: pl.DataFrame) -> Chart:
    """Observed shares as points and the fit as a line. Many times are pooled into runs."""
    canvas, time = canvas.sized(420, 240), TimeAxis.of(canvas, table["time"], padding=10)
    table, at_risk = time.placed(table), pl.col("at_risk")
    run = pl.int_range(pl.len()) // -(-len(table) // _MOST_TIMES)
    shares = (pl.col("observed", "fitted") * at_risk).sum() / at_risk.sum()
    pooled = table.group_by(run.alias("run"), maintain_order=True).agg(
        pl.col("time").median().cast(table["time"].dtype), shares, at_risk.mean()
    )
    base, y = alt.Chart().encode(x=time.x), canvas.y("fitted", "Probability at a visit")
    size = alt.Size("at_risk:Q", title=canvas.words.own("At risk")).scale(range=[10, 160])
    return canvas.draw(
        base.mark_line(color="black", strokeWidth=1.5).encode(y=y.axis(format="~%")),
        base.mark_circle(opacity=0.8, color=BLUE).encode(
            y="observed:Q", size=size.legend(tickCount=3)
        ),
        data=pooled,
        title="Probability of the event among those still at risk",
        key="Points: observed. Line: the fit.",
    )


def windows(canvas: Canvas, table: pl.DataFrame, ids: pl.Series, *, n_censored: int) -> Chart:
    """A line for each subject's window, with a circle for the probability of each visit in it."""
    canvas = canvas.sized(420, 16 * len(ids))
    shown = ids.to_frame("subject").join(table, on="subject", maintain_order="left_right")
    time = TimeAxis.of(canvas, shown["time"], padding=12)
    base = alt.Chart().encode(x=time.x, y=row_axis("subject", canvas.words.column(ids.name)))
    size = alt.Size("probability:Q", title=canvas.words.own("Probability"))
    size = size.scale(domain=[0, 1], range=[0, 220]).legend(format=".0%")
    return canvas.draw(
        base.mark_line(color=GREY, strokeWidth=1).encode(detail="subject:N"),
        base.mark_circle(color=BLUE, opacity=1).encode(size=size),
        data=time.placed(shown).select(pl.col("subject").cast(pl.String), "time", "probability"),
        title=f"Time of the event for {len(ids):,} of {n_censored:,} interval-censored subjects",
    )
