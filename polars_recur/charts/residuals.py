"""Charts of martingale residuals."""

from collections.abc import Mapping

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, Canvas, Chart, inline, rule_at, thin
from polars_recur.charts.series import own_series
from polars_recur.charts.times import TimeAxis


def diagnostics(canvas: Canvas, models: Mapping[str, pl.DataFrame]) -> Chart:
    """The residual SD and the covariance side by side, with a line for each model."""
    canvas = canvas.sized(340, 220)
    labelled = (thin(t).with_columns(model=pl.lit(name)) for name, t in models.items())
    table = pl.concat(labelled, how="vertical_relaxed")
    names, series = own_series(canvas, table["model"], below=True)
    time = TimeAxis.of(canvas, table["time"])
    lines = alt.Chart().mark_line(clip=True, strokeWidth=1.6).encode(x=time.x, **series.lines())

    # On the first days a few variances are near zero, and their spikes would flatten the rest.
    settled = pl.col("residual_sd").tail(pl.len() * 9 // 10 + 1).max()
    top = max(t.select(settled.fill_null(1.0)).item() for t in models.values())
    sd = canvas.y("residual_sd", "SD of standardised residuals")
    sd = sd.scale(domain=[0, max(1.5, 1.15 * top)])
    covariance = canvas.y("covariance", "Covariance with the residuals at t0")
    panels = alt.hconcat(
        canvas.panel(rule_at(1), lines.encode(y=sd), title="Near 1 if the model fits"),
        canvas.panel(lines.encode(y=covariance), title="Flat if the model fits"),
        data=inline(time.placed(table.with_columns(names))),
    )
    return canvas.titled(panels, "Residual diagnostics", across=2)


def processes(canvas: Canvas, table: pl.DataFrame, *, standardized: bool) -> Chart:
    """A line for each `subject`'s `value` by `time`."""
    axis = "Standardised residual" if standardized else "Observed less expected events"
    time = TimeAxis.of(canvas, table["time"])
    lines = (
        alt.Chart()
        .mark_line(color=BLUE, opacity=0.45, strokeWidth=1, interpolate="step-after")
        .encode(x=time.x, y=canvas.y("value", axis), detail="subject:N")
    )
    title = f"Residual processes of {table['subject'].n_unique()} subjects"
    return canvas.draw(rule_at(0), lines, data=time.placed(thin(table)), title=title)
