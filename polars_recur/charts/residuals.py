"""Charts of martingale residuals."""

from collections.abc import Mapping

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, PALETTE, Chart, inline, rule_at, thin, time_axis


def diagnostics(models: Mapping[str, pl.DataFrame], time: str) -> Chart:
    """The residual SD and the covariance side by side, with a line for each model."""
    labelled = (thin(t).with_columns(model=pl.lit(name)) for name, t in models.items())
    table = pl.concat(labelled, how="vertical_relaxed")
    legend = alt.Legend(orient="bottom", labelLimit=400) if len(models) > 1 else None
    scale = alt.Scale(domain=list(models), range=PALETTE)
    colour = alt.Color("model:N", title=None, legend=legend, scale=scale)
    # With more ticks some labels are dropped, and among dates the year can be one of them.
    x = time_axis(table, time).axis(tickCount=5, tickMinStep=1)
    lines = alt.Chart().mark_line(clip=True).encode(x=x, color=colour)

    # On the first days a few variances are near zero, and their spikes would flatten the rest.
    settled = pl.col("residual_sd").tail(pl.len() * 9 // 10 + 1).max()
    top = max(t.select(settled.fill_null(1.0)).item() for t in models.values())
    sd_scale = alt.Scale(domain=[0, max(1.5, 1.15 * top)])
    sd = lines.encode(
        y=alt.Y("residual_sd:Q", title="SD of standardised residuals", scale=sd_scale)
    )
    covariance = lines.encode(y=alt.Y("covariance:Q", title="Covariance with the residuals at t0"))
    chart: Chart = alt.hconcat(
        alt.layer(rule_at(1), sd).properties(
            title="Near 1 if the model fits", width=340, height=220
        ),
        covariance.properties(title="Flat if the model fits", width=340, height=220),
        data=inline(table),
    )
    return chart


def processes(table: pl.DataFrame, time: str, *, standardized: bool) -> Chart:
    """A line for each `subject`'s `value` by `time`."""
    axis = "Standardised residual" if standardized else "Observed less expected events"
    lines = (
        alt.Chart()
        .mark_line(color=BLUE, opacity=0.45, strokeWidth=1, interpolate="step-after")
        .encode(x=time_axis(table, time), y=alt.Y("value:Q", title=axis), detail="subject:N")
    )
    title = f"Residual processes of {table['subject'].n_unique()} subjects"
    chart: Chart = alt.layer(rule_at(0), lines, data=inline(thin(table)))
    return chart.properties(title=title, width=560, height=280)
