"""Lines: an `estimate` by `time`, and by `stratum` if there are groups, with any interval."""

from dataclasses import dataclass, replace
from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import Canvas, Chart, rule_at, thin
from polars_recur.charts.series import MOST_OVERLAID, Series, grouped
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.times import TimeAxis

_MOST_DOTS = 40  # times, beyond which dots would hide the line


@dataclass(frozen=True)
class Lines:
    """How to draw a table of lines."""

    title: str
    axis: str
    key: str = ""
    by: str | None = None
    time_suffix: str = ""
    is_share: bool = False
    null: float | None = None  # where a reference line goes


def trend(
    canvas: Canvas, table: pl.DataFrame, lines: Lines, at_risk: pl.DataFrame | None = None
) -> Chart:
    """Lines that break where there is no estimate."""
    return _chart(canvas, _in_runs(canvas, table), lines, at_risk, "linear")


def by_lag(canvas: Canvas, table: pl.DataFrame, lines: Lines) -> Chart:
    """Likewise by `lag`, about 0."""
    lags = TimeScale.of_numbers(f"Lag ({canvas.time.steps(plural=True)})")
    return trend(replace(canvas, time=lags), table.rename({"lag": "time"}), replace(lines, null=0))


def cumulative(
    canvas: Canvas, table: pl.DataFrame, lines: Lines, at_risk: pl.DataFrame | None = None
) -> Chart:
    """Steps that hold until the next time."""
    groups = (
        table.partition_by("stratum", maintain_order=True)
        if "stratum" in table.columns
        else [table]
    )
    table = pl.concat(map(thin, groups)).with_columns(run=0, dot=len(table) == len(groups))
    return _chart(canvas, table, lines, at_risk, "step-after")


def _in_runs(canvas: Canvas, table: pl.DataFrame) -> pl.DataFrame:
    """Number the runs that a line may join: it must not bridge times with no estimate."""
    time = TimeAxis.of(canvas, table["time"]).placed(table)["time"].to_physical().cast(pl.Float64)
    usual = time.unique().sort().diff().quantile(0.5, "lower") or 1
    is_few = time.n_unique() <= _MOST_DOTS
    table = table.with_columns(place=time).drop_nulls("estimate")
    # Time starts again with each group. Months differ in length, hence the slack.
    opens = ~pl.col("place").diff().is_between(0, 1.5 * usual, closed="right").fill_null(False)
    table = table.with_columns(run=opens.cum_sum())
    return table.with_columns(dot=pl.col("run").is_unique() | is_few)


def _chart(
    canvas: Canvas, table: pl.DataFrame, lines: Lines, at_risk: pl.DataFrame | None, shape: str
) -> Chart:
    canvas = canvas.sized(520, 260)
    band = [name for name in ("conf_low", "conf_high") if name in table.columns]
    table, at_risk, series = _named(canvas, table, at_risk, lines.by)
    table = table.select("stratum", "time", "run", "dot", "estimate", *band)
    if len(series.names) <= MOST_OVERLAID:
        axis = TimeAxis.of(canvas, table["time"], at_risk, suffix=lines.time_suffix)
        layers = _layers(canvas, table, lines, axis, series, shape)
        return canvas.draw(*layers, data=axis.placed(table), title=lines.title, key=lines.key)

    # So many lines and bands would hide each other, in colour too.
    canvas, panels = canvas.sized(230, 140), []
    for name in series.names:
        own, counts = table.filter(stratum=name), at_risk
        if counts is not None and "stratum" in counts.columns:
            counts = counts.filter(stratum=name).drop("stratum")
        axis = TimeAxis.of(canvas, table["time"], counts, suffix=lines.time_suffix)
        alone = replace(series, names=[name], title=None)
        heading = name if series.title is None else f"{series.title} = {name}"
        layers = _layers(canvas, own, lines, axis, alone, shape)
        panels.append(canvas.panel(*layers, data=axis.placed(own), title=heading))
    grid = alt.concat(*panels, columns=3).resolve_scale(x="shared", y="shared", fill="independent")
    return canvas.titled(grid.resolve_scale(shape="independent"), lines.title, lines.key, across=3)


def _named(
    canvas: Canvas, table: pl.DataFrame, at_risk: pl.DataFrame | None, by: str | None
) -> tuple[pl.DataFrame, pl.DataFrame | None, Series]:
    """Both tables with the same names of groups. Numbers at risk of other groups stay so named."""
    if by is None or at_risk is None:
        table, series = grouped(canvas, table, by)
        return table, at_risk, series
    both, series = grouped(canvas, pl.concat([table[["stratum"]], at_risk[["stratum"]]]), by)
    names = both["stratum"]
    return (
        table.with_columns(names[: len(table)]),
        at_risk.with_columns(names[len(table) :]),
        series,
    )


def _layers(
    canvas: Canvas, table: pl.DataFrame, lines: Lines, axis: TimeAxis, series: Series, shape: Any
) -> list[Any]:
    base = alt.Chart().encode(x=axis.x, detail="run:N")
    ticks = alt.Axis(
        format="~%" if lines.is_share else alt.Undefined, tickCount=canvas.height // 45
    )

    def y(name: str) -> alt.Y:
        return canvas.y(name, lines.axis).axis(ticks).stack(None)

    layers = [] if lines.null is None else [rule_at(lines.null)]
    if "conf_low" in table.columns:
        ends = base.encode(y=y("conf_low"), y2="conf_high:Q")
        # Several bands on top of each other would hide a pale line in grey.
        opacity = 0.17 if len(series.names) < 3 else 0.08
        layers.append(ends.mark_area(interpolate=shape, opacity=opacity).encode(**series.fills()))
        if table.select((pl.len().over("stratum", "run") == 1).any()).item():
            alone = ends.transform_joinaggregate(n="count()", groupby=["stratum", "run"])
            layers.append(
                alone.transform_filter("datum.n == 1").mark_rule().encode(**series.lines())
            )
    line = base.mark_line(interpolate=shape, strokeWidth=1.6, strokeJoin="round")
    layers.append(line.encode(y=y("estimate"), **series.lines()))
    if table["dot"].any():
        dots = base.transform_filter("datum.dot").mark_point(filled=True, opacity=1, size=32)
        layers.append(dots.encode(y=y("estimate"), **series.dots()))
    return [*layers, *axis.risk_table()]
