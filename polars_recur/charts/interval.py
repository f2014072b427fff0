"""Charts of the interval-censored model."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, ORANGE, Chart, inline, time_axis

_MOST_TIMES = 120


def hazard(table: pl.DataFrame, *, time: str) -> Chart:
    """Observed shares as points and the fit as a line. Many times are pooled into runs."""
    run = pl.int_range(pl.len()) // -(-len(table) // _MOST_TIMES)
    at_risk = pl.col("at_risk")
    shares = (pl.col("observed", "fitted") * at_risk).sum() / at_risk.sum()
    pooled = table.group_by(run.alias("run"), maintain_order=True).agg(
        pl.col("time").median().cast(table["time"].dtype), shares, at_risk.mean()
    )
    base = alt.Chart().encode(x=time_axis(pooled, time))
    colour = alt.Color("kind:N", title=None).scale(
        domain=["Observed", "Fitted"], range=[BLUE, ORANGE]
    )
    chart: Chart = alt.layer(
        base.transform_calculate(kind="'Fitted'")
        .mark_line()
        .encode(
            y=alt.Y("fitted:Q", title="Chance at a visit").axis(format="~%"),
            color=colour,
        ),
        base.transform_calculate(kind="'Observed'")
        .mark_circle(opacity=0.8)
        .encode(
            y="observed:Q",
            size=alt.Size("at_risk:Q", title="At risk").scale(range=[10, 160]).legend(tickCount=3),
            color=colour,
        ),
        data=inline(pooled),
    ).properties(title="Chance of the event among those still at risk", width=420, height=240)
    return chart


def windows(table: pl.DataFrame, ids: pl.Series, *, n_censored: int, time: str) -> Chart:
    """A line for each subject's window, with a circle for the chance of each visit in it."""
    shown = ids.to_frame("subject").join(table, on="subject", maintain_order="left_right")
    x = time_axis(shown, time).scale(zero=False, nice=False, padding=12)
    base = alt.Chart().encode(x=x, y=alt.Y("subject:N", sort=None, title=ids.name))
    size = alt.Size("probability:Q", title="Probability").scale(domain=[0, 1], range=[0, 220])
    title = f"Time of the event for {len(ids):,} of {n_censored:,} interval-censored subjects"
    chart: Chart = alt.layer(
        base.mark_line(color=GREY, strokeWidth=1).encode(detail="subject:N"),
        base.mark_circle(color=BLUE, opacity=1).encode(size=size.legend(format=".0%")),
        data=inline(shown.select(pl.col("subject").cast(pl.String), "time", "probability")),
    ).properties(title=title, width=420, height=alt.Step(16))
    return chart
