"""Charts with a lane for each subject."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Canvas, Chart, distinct, inline
from polars_recur.charts.series import grouped
from polars_recur.charts.times import TimeAxis
from polars_recur.clock import SECONDS_A_DAY, Stride
from polars_recur.clock.ticks import on_axis
from polars_recur.errors import RecurError, plural
from polars_recur.options import option

_MOST_LANES = 1000
_SECONDS = {"second": 1, "day": SECONDS_A_DAY, "month": SECONDS_A_DAY * 365.25 / 12}
_SHAPES = {
    "Episode starts": "M0,-1.6V1.6",
    "Episode goes on": "M-.6,-.6L.6,.6M-.6,.6L.6,-.6",
    "Dropout": "circle",
}


def pattern(canvas: Canvas, runs: pl.DataFrame, *, title: str, id: str, by: str | None) -> Chart:
    """`runs` has `id`, `start` and `end`."""
    n_lanes = _count_lanes(runs)
    canvas = canvas.sized(600, min(20 * n_lanes, max(400, n_lanes)))
    lines = _observed(canvas, runs, id, by, BLUE)
    return canvas.draw(
        lines.mark_rule(strokeWidth=min(8, 0.6 * canvas.height / n_lanes)),
        data=None,
        title=f"{title}, for {plural(n_lanes, 'subject')}",
    )


def events(canvas: Canvas, rows: pl.DataFrame, *, title: str, id: str, by: str | None) -> Chart:
    """`rows` has `id`, `time`, `event`, `onset` and `dropout`."""
    canvas, own = canvas.sized(600, 26 * _count_lanes(rows)), canvas.words.own
    is_kind = [pl.col("onset") == 1, pl.col("event") > pl.col("onset"), pl.col("dropout") == 1]
    lanes = _lanes(canvas, rows, by)
    marks = pl.concat(
        rows.filter(condition)
        .select("time", id=lanes.filter(rows.select(condition).to_series()))
        .with_columns(kind=pl.lit(own(kind)))
        for kind, condition in zip(_SHAPES, is_kind, strict=True)
    )
    marks = marks.with_columns(on_axis(marks["time"], canvas.time.stride))
    lines = _observed(canvas, _runs(rows, canvas.time.stride), id, by, GREY)
    scale = alt.Scale(domain=list(map(own, _SHAPES)), range=list(_SHAPES.values()))
    symbols = lines.properties(data=inline(marks)).encode(
        color=alt.value("black"), shape=alt.Shape("kind:N", title=None, scale=scale)
    )
    symbols.encoding.x2 = alt.Undefined
    return canvas.draw(
        lines.mark_rule(strokeWidth=4, opacity=0.5),
        symbols.mark_point(size=60, strokeWidth=1.2, opacity=1),
        data=None,
        title=title,
    )


def _count_lanes(table: pl.DataFrame) -> int:
    if (n_lanes := table["id"].n_unique()) > _MOST_LANES:
        raise RecurError(
            f"a chart has room for {_MOST_LANES:,} subjects, not {n_lanes:,}; draw a sample, as "
            "with " + option("subjects", 100)
        )
    return n_lanes


def _lanes(canvas: Canvas, table: pl.DataFrame, by: str | None) -> pl.Series:
    """Each row's lane. Its name has the subject's first group, so that grey loses nothing."""
    lanes = table["id"].cast(pl.String)
    if by is None:
        return lanes
    groups = grouped(canvas, table, by)[0].select(pl.first("stratum").over("id")).to_series()
    return (lanes + " (" + groups + ")").alias("id")


def _half_step(times: pl.Series, stride: Stride) -> tuple[pl.DataType, Any]:
    """A type that can hold half steps, and half a step."""
    if not times.dtype.is_temporal():
        return pl.Float64(), stride.size / 2
    dtype = pl.Datetime("ms") if times.dtype == pl.Date else times.dtype
    return dtype, pl.duration(milliseconds=round(500 * stride.size * _SECONDS[stride.of]))


def _as_steps(times: pl.Series, stride: Stride) -> pl.Series:
    """Months such as 202112 as dates, so that the next is one step on."""
    return on_axis(times, stride) if times.dtype.is_numeric() else times


def _runs(rows: pl.DataFrame, stride: Stride) -> pl.DataFrame:
    rows = rows.with_columns(_as_steps(rows["time"], stride))
    dtype, half = _half_step(rows["time"], stride)
    keys = [name for name in ("stratum", "id") if name in rows.columns]
    opens = (pl.col("time").cast(dtype).diff() > 3 * half).fill_null(True)
    runs = rows.with_columns(run=opens.cum_sum()).group_by(*keys, "run", maintain_order=True)
    return runs.agg(start=pl.min("time"), end=pl.max("time"))


def _observed(canvas: Canvas, runs: pl.DataFrame, id: str, by: str | None, plain: str) -> alt.Chart:
    """Each run reaches half a step further both ways, so that a single step shows."""
    stride, lanes = canvas.time.stride, _lanes(canvas, runs, by)
    runs, series = grouped(canvas, runs, by, plain)
    runs = runs.with_columns(_as_steps(runs[name], stride) for name in ("start", "end"))
    dtype, half = _half_step(runs["start"], stride)
    spans = runs.select(
        "stratum",
        id=lanes,
        time=pl.col("start").cast(dtype) - half,
        end=pl.col("end").cast(dtype) + half,
    )
    time = TimeAxis.of(canvas, pl.concat([runs["start"], runs["end"]]))
    axis = alt.Axis(labelOverlap=True, labelSeparation=4, ticks=False, labelPadding=6)
    y = alt.Y("id:N", title=canvas.words.column(id), axis=axis).scale(domain=distinct(lanes))
    chart: alt.Chart = alt.Chart(inline(time.placed(spans, "end")))
    return chart.encode(x=time.x, x2="end", y=y, **series.boxes(legend=True))
