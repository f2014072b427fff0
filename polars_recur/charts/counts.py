"""Charts of series of counts."""

from collections.abc import Iterable, Sequence

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, Canvas, Chart
from polars_recur.charts.series import kinds
from polars_recur.charts.times import TimeAxis

MOST_SERIES = 12

_COLOURS = {
    "Observed": "#a9b1b8",
    "In alert": "#a63603",
    "Expected": "#000000",
    "Below the limit": "#d3e6f3",
    "Nowcast": BLUE,
}
_DRAWN = ["time", "observed", "expected", "upper", "alert", "estimate", "conf_low", "conf_high"]


def label(values: Iterable[object]) -> str:
    """A series' name."""
    return ", ".join("(missing)" if value is None else str(value) for value in values) or "All"


def series(canvas: Canvas, table: pl.DataFrame, axis: str, heading: str = "") -> Chart:
    """One series' `observed` counts, with its band and its nowcast if `table` has them."""
    table = table.select(name for name in _DRAWN if name in table.columns).sort("time")
    alert = pl.col("alert").fill_null(False) if "alert" in table.columns else pl.lit(False)
    in_alert, observed = (pl.lit(canvas.words.own(kind)) for kind in ("In alert", "Observed"))
    table = table.with_columns(kind=pl.when(alert).then(in_alert).otherwise(observed))
    has = {
        "In alert": "alert" in table.columns,
        "Expected": "expected" in table.columns,
        "Below the limit": "upper" in table.columns,
        "Nowcast": "estimate" in table.columns,
    }
    colours = {kind: colour for kind, colour in _COLOURS.items() if has.get(kind, True)}
    drawn, of_kind = kinds(canvas, list(colours))
    scale = alt.Scale(domain=drawn.names, range=list(colours.values()))
    legend = alt.Legend(orient="bottom", symbolType="square", symbolOpacity=1, columnPadding=24)
    colour = alt.Color(
        "kind:N", title=None, scale=scale, legend=legend if len(colours) > 1 else None
    )
    time = TimeAxis.of(canvas, table["time"], padding=8)
    base = alt.Chart().encode(x=time.x, color=colour)

    # A wide interval or limit runs off the top, or it would flatten the counts.
    highest = table.select(pl.max_horizontal(pl.exclude("time", "kind", "alert")).max()).item()
    top = 2.5 * table["observed"].to_numpy().max(initial=0) + 5
    heights = alt.Scale(domain=[0, top]) if (highest or 0) > top else alt.Scale()

    def y(name: str) -> alt.Y:
        ticks = alt.Axis(tickMinStep=1, format=",d", tickCount=5)
        return canvas.y(name, axis).axis(ticks).scale(heights)

    width = min(max(0.7 * canvas.width / max(table.height, 1), 1), 14)
    layers = [base.mark_bar(width=width).encode(y=y("observed"))]
    if has["Below the limit"]:
        band = of_kind(base, "Below the limit").mark_area(interpolate="step", clip=True)
        layers.insert(0, band.encode(y=y("upper")))
    if has["Expected"]:
        line = of_kind(base, "Expected").mark_line(strokeWidth=1.2, clip=True)
        layers.append(line.encode(y=y("expected")))
    if has["Nowcast"]:
        open_ = of_kind(base, "Nowcast").transform_filter("datum.conf_high >= datum.observed + 1")
        whisker = open_.mark_rule(strokeWidth=1.5, clip=True)
        layers.append(whisker.encode(y=y("conf_low"), y2="conf_high:Q"))
        layers.append(open_.mark_circle(size=30, opacity=1, clip=True).encode(y=y("estimate")))
    chart: Chart = canvas.panel(*layers, data=time.placed(table), title=heading)
    return chart


def stacked(
    canvas: Canvas,
    table: pl.DataFrame,
    by: Sequence[str],
    order: pl.DataFrame,
    *,
    title: str,
    unit: str,
) -> Chart:
    """A chart for each of the first series in `order`."""
    axis = f"Cases a {unit}"
    if not by or table.is_empty():
        canvas = canvas.sized(680, 240)
        return canvas.titled(series(canvas, table, axis), title)
    canvas = canvas.sized(680, 120)
    if order.height > MOST_SERIES:
        canvas = canvas.cautioning(f"The first {MOST_SERIES} of {order.height:,} series.")
    rows = [
        series(
            canvas, rows_of(table, by, key), axis, label(map(canvas.words.level, by, key.row(0)))
        )
        for key in order.select(by).head(MOST_SERIES).iter_slices(1)
    ]
    return canvas.titled(alt.vconcat(*rows), title)


def rows_of(table: pl.DataFrame, by: Sequence[str], key: pl.DataFrame) -> pl.DataFrame:
    """One series' rows, without its labels."""
    return table.join(key, on=list(by), how="semi", nulls_equal=True).drop(by) if by else table
