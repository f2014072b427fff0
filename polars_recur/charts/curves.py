"""The curve of a spline, a season or a spline over lags."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import Canvas, Chart, distinct, named, rule_at
from polars_recur.charts.ratio_axis import ratio_scale
from polars_recur.charts.series import Series


def curve(
    canvas: Canvas, table: pl.DataFrame, *, title: str, key: str, x: str, y: str, is_ratio: bool
) -> Chart:
    """A line of `estimate` by `value` for each `group`, within its band. Ratios get a log axis."""
    table = table.with_columns(named(table["group"], distinct(table["group"]), 200))
    series = Series(canvas, "group", distinct(table["group"]))
    numbers = table.select("estimate", "conf_low", "conf_high")
    height = canvas.y("conf_low", y)
    if is_ratio:
        _, scale, axis = ratio_scale(numbers, canvas.height)
        height = height.scale(scale).axis(axis)
    base = alt.Chart().encode(x=canvas.x("value", x).scale(zero=False, nice=False).axis(grid=False))
    band = base.mark_area(opacity=0.17, clip=True)
    return canvas.draw(
        band.encode(y=height.stack(None), y2="conf_high:Q", **series.fills()),
        rule_at(int(is_ratio)),
        base.mark_line(strokeWidth=1.8, clip=True).encode(y="estimate:Q", **series.lines()),
        data=table.select("group", "value", *numbers),
        title=title,
        key=key,
    )
