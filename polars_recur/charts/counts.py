"""Charts of series of counts."""

from collections.abc import Sequence

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, ORANGE, Chart, inline, time_axis

MOST_SERIES = 12

_COLOURS = {
    "Observed": "#8c96a0",
    "In alert": ORANGE,
    "Expected": "#000000",
    "Below the limit": "#d3e6f3",
    "Nowcast": BLUE,
}
_DRAWN = ["time", "observed", "expected", "upper", "alert", "estimate", "conf_low", "conf_high"]


def label(values: Sequence[object]) -> str:
    """A series' name."""
    return ", ".join("(missing)" if value is None else str(value) for value in values) or "All"


def series(table: pl.DataFrame, *, unit: str, noun: str = "Cases", height: int = 170) -> Chart:
    """One series' `observed` counts, with its band and its nowcast if `table` has them."""
    table = table.select(name for name in _DRAWN if name in table.columns).sort("time")
    alert = pl.col("alert").fill_null(False) if "alert" in table.columns else pl.lit(False)
    table = table.with_columns(
        kind=pl.when(alert).then(pl.lit("In alert")).otherwise(pl.lit("Observed"))
    )
    has = {
        "In alert": "alert" in table.columns,
        "Expected": "expected" in table.columns,
        "Below the limit": "upper" in table.columns,
        "Nowcast": "estimate" in table.columns,
    }
    kinds = [kind for kind in _COLOURS if has.get(kind, True)]
    scale = alt.Scale(domain=kinds, range=[_COLOURS[kind] for kind in kinds])
    legend = alt.Legend(orient="bottom", symbolType="square", symbolOpacity=1, columnPadding=24)
    colour = alt.Color("kind:N", title=None, scale=scale, legend=legend)
    x = time_axis(table, unit.capitalize()).scale(padding=8)
    if table.schema["time"].is_temporal():
        dates = "%b %Y" if unit == "month" else "%-d %b %Y"
        x = x.axis(format=dates, tickCount=7, grid=False, labelSeparation=16)
    base = alt.Chart().encode(x=x, color=colour)

    # A wide interval or limit runs off the top, or it would flatten the counts.
    highest = table.select(pl.max_horizontal(pl.exclude("time", "kind", "alert")).max()).item()
    top = 2.5 * table["observed"].to_numpy().max(initial=0) + 5
    heights = alt.Scale(domain=[0, top]) if (highest or 0) > top else alt.Scale()

    def y(name: str) -> alt.Y:
        axis = alt.Axis(tickMinStep=1, format=",d", tickCount=5)
        return alt.Y(f"{name}:Q", title=f"{noun} a {unit}", axis=axis, scale=heights)

    def of_kind(kind: str) -> alt.Chart:
        chart: alt.Chart = base.transform_calculate(kind=repr(kind))
        return chart

    width = min(max(0.7 * 680 / max(table.height, 1), 1), 14)
    layers = [base.mark_bar(width=width).encode(y=y("observed"))]
    if has["Below the limit"]:
        band = of_kind("Below the limit").mark_area(interpolate="step", clip=True)
        layers.insert(0, band.encode(y=y("upper")))
    if has["Expected"]:
        line = of_kind("Expected").mark_line(strokeWidth=1.2, clip=True)
        layers.append(line.encode(y=y("expected")))
    if has["Nowcast"]:
        open_ = of_kind("Nowcast").transform_filter("datum.conf_high >= datum.observed + 1")
        whisker = open_.mark_rule(strokeWidth=1.5, clip=True)
        layers.append(whisker.encode(y=y("conf_low"), y2="conf_high:Q"))
        layers.append(open_.mark_circle(size=30, opacity=1, clip=True).encode(y=y("estimate")))
    chart: Chart = alt.layer(*layers, data=inline(table)).properties(width=680, height=height)
    return chart


def stacked(
    table: pl.DataFrame, by: Sequence[str], order: pl.DataFrame, *, title: str, unit: str
) -> Chart:
    """A chart for each of the first series in `order`."""
    if not by or table.is_empty():
        return series(table, unit=unit, height=240).properties(title=title)
    if order.height > MOST_SERIES:
        title += f" (the first {MOST_SERIES} of {order.height:,} series)"
    rows = [
        series(rows_of(table, by, key), unit=unit, height=120).properties(title=label(key.row(0)))
        for key in order.select(by).head(MOST_SERIES).iter_slices(1)
    ]
    chart: Chart = alt.vconcat(*rows, title=title)
    return chart


def rows_of(table: pl.DataFrame, by: Sequence[str], key: pl.DataFrame) -> pl.DataFrame:
    """One series' rows, without its labels."""
    return table.join(key, on=list(by), how="semi", nulls_equal=True).drop(by) if by else table
