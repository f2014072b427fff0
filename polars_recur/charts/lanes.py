"""Charts with a lane for each subject."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Chart, inline, time_axis
from polars_recur.charts.trends import WIDTH, Words, grouped
from polars_recur.clock import SECONDS_A_DAY, Stride
from polars_recur.errors import RecurError, plural
from polars_recur.options import option

_MOST_LANES = 1000
_SECONDS = {"second": 1, "day": SECONDS_A_DAY, "month": SECONDS_A_DAY * 365.25 / 12}
_SHAPES = {
    "Episode starts": "M0,-1.6V1.6",
    "Episode goes on": "M-.6,-.6L.6,.6M-.6,.6L.6,-.6",
    "Dropout": "circle",
}


def pattern(runs: pl.DataFrame, words: Words, stride: Stride) -> Chart:
    """`runs` has `id`, `start` and `end`."""
    lanes = _lanes(runs)
    height = min(20 * len(lanes), max(400, len(lanes)))
    thickness = min(8, 0.6 * height / len(lanes))
    lines = _observed(runs, words, stride, BLUE).mark_rule(strokeWidth=thickness)
    chart: Chart = lines.encode(y=_lane_axis(lanes, words))
    title = f"{words.title}, for {plural(len(lanes), 'subject')}"
    return chart.properties(title=title, width=WIDTH, height=height)


def events(rows: pl.DataFrame, words: Words, stride: Stride) -> Chart:
    """`rows` has `id`, `time`, `event`, `onset` and `dropout`."""
    lanes = _lanes(rows)
    is_kind = [pl.col("onset") == 1, pl.col("event") > pl.col("onset"), pl.col("dropout") == 1]
    marks = pl.concat(
        rows.filter(condition).select(pl.col("id").cast(pl.String), "time", kind=pl.lit(kind))
        for kind, condition in zip(_SHAPES, is_kind, strict=True)
    )
    scale = alt.Scale(domain=list(_SHAPES), range=list(_SHAPES.values()))
    symbols = alt.Chart(inline(marks)).mark_point(
        color="black", size=60, strokeWidth=1.2, opacity=1
    )
    lines = _observed(_runs(rows, stride), words, stride, GREY).mark_rule(
        strokeWidth=4, opacity=0.5
    )
    y = _lane_axis(lanes, words)
    chart: Chart = alt.layer(
        lines.encode(y=y),
        symbols.encode(
            x=time_axis(marks, words.x), y=y, shape=alt.Shape("kind:N", title=None, scale=scale)
        ),
    )
    return chart.properties(title=words.title, width=WIDTH, height=26 * len(lanes))


def _lanes(table: pl.DataFrame) -> list[str]:
    lanes = table["id"].unique(maintain_order=True).cast(pl.String).to_list()
    if len(lanes) > _MOST_LANES:
        raise RecurError(
            f"a chart has room for {_MOST_LANES:,} subjects, not {len(lanes):,}; draw a sample, as "
            "with " + option("subjects", 100)
        )
    return lanes


def _lane_axis(lanes: list[str], words: Words) -> alt.Y:
    axis = alt.Axis(labelOverlap=True, labelSeparation=4, ticks=False, labelPadding=6)
    return alt.Y("id:N", title=words.y, scale=alt.Scale(domain=lanes), axis=axis)


def _half_step(times: pl.Series, stride: Stride) -> tuple[pl.DataType, Any]:
    """A type that can hold half steps, and half a step."""
    if not times.dtype.is_temporal():
        return pl.Float64(), stride.size / 2
    dtype = pl.Datetime("ms") if times.dtype == pl.Date else times.dtype
    return dtype, pl.duration(milliseconds=round(500 * stride.size * _SECONDS[stride.of]))


def _runs(rows: pl.DataFrame, stride: Stride) -> pl.DataFrame:
    dtype, half = _half_step(rows["time"], stride)
    keys = [name for name in ("stratum", "id") if name in rows.columns]
    opens = (pl.col("time").cast(dtype).diff() > 3 * half).fill_null(True)
    runs = rows.with_columns(run=opens.cum_sum()).group_by(*keys, "run", maintain_order=True)
    return runs.agg(start=pl.min("time"), end=pl.max("time"))


def _observed(runs: pl.DataFrame, words: Words, stride: Stride, plain: str) -> alt.Chart:
    """Each run reaches half a step further both ways, so that a single step shows."""
    runs, colour = grouped(runs, words, plain)
    dtype, half = _half_step(runs["start"], stride)
    spans = runs.select(
        "stratum",
        pl.col("id").cast(pl.String),
        time=pl.col("start").cast(dtype) - half,
        end=pl.col("end").cast(dtype) + half,
    )
    chart: alt.Chart = alt.Chart(inline(spans))
    return chart.encode(x=time_axis(spans, words.x), x2="end", color=colour)
