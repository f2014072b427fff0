"""Descriptive lines: an `estimate` by `time`, and by `stratum` if there are groups."""

from dataclasses import dataclass
from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, PALETTE, Chart, inline, rule_at, thin, time_axis
from polars_recur.charts.estimates import intervals
from polars_recur.errors import DataError

WIDTH = 600
_MOST_GROUPS = 20
_MOST_DOTS = 40  # times, beyond which dots would hide the line


@dataclass(frozen=True)
class Words:
    """A chart's title, its axes, and its column of groups."""

    title: str
    x: str
    y: str
    by: str | None


def grouped(table: pl.DataFrame, words: Words, plain: str = BLUE) -> tuple[pl.DataFrame, Any]:
    """The table with its `stratum` as text, and the colour channel for it."""
    if words.by is None:
        return table.with_columns(stratum=pl.lit("All")), alt.value(plain)
    table = table.with_columns(pl.col("stratum").cast(pl.String).fill_null("(null)"))
    groups = table["stratum"].unique(maintain_order=True).to_list()
    if len(groups) > _MOST_GROUPS:
        raise DataError(
            f"a chart can tell {_MOST_GROUPS} groups apart, but `{words.by}` has {len(groups):,}; "
            "combine some with `with_columns`"
        )
    colours: Any = {"range": PALETTE} if len(groups) <= len(PALETTE) else {"scheme": "category20"}
    legend = alt.Legend(symbolOpacity=1, symbolType="stroke", symbolStrokeWidth=3)
    scale = alt.Scale(domain=groups, **colours)
    return table, alt.Color("stratum:N", title=words.by, scale=scale, legend=legend)


def shares(table: pl.DataFrame, words: Words) -> Chart:
    return _lines(_in_runs(table), words, number_format="~%")


def by_period(table: pl.DataFrame, words: Words) -> Chart:
    return _lines(_in_runs(table), words)


def by_lag(table: pl.DataFrame, words: Words) -> Chart:
    return _lines(_in_runs(table), words, rule_at(0))


def cumulative(table: pl.DataFrame, words: Words) -> Chart:
    groups = [table] if words.by is None else table.partition_by("stratum")
    table = pl.concat(map(thin, groups)).with_columns(run=0, dot=len(table) == len(groups))
    return _lines(table, words, interpolate="step-after")


def by_group(table: pl.DataFrame, words: Words) -> Chart:
    label = pl.lit("" if words.by is None else f"{words.by} ") + pl.col("stratum")
    table = grouped(table, words)[0].with_columns(term=label)
    return intervals(table, title=words.title, axis=words.y)


def _in_runs(table: pl.DataFrame) -> pl.DataFrame:
    """Number the runs that a line may join: it must not bridge times with no estimate."""
    times = table["time"].unique().sort().to_physical().cast(pl.Float64)
    usual = times.diff().quantile(0.5, "lower") or 1
    gap = pl.col("time").to_physical().cast(pl.Float64).diff()
    # Time starts again with each group. Months differ in length, hence the slack.
    opens = ~gap.is_between(0, 1.5 * usual, closed="right").fill_null(False)
    table = table.drop_nulls("estimate").with_columns(run=opens.cum_sum())
    return table.with_columns(dot=pl.col("run").is_unique() | (len(times) <= _MOST_DOTS))


def _lines(
    table: pl.DataFrame,
    words: Words,
    *behind: alt.Chart,
    number_format: Any = alt.Undefined,
    interpolate: Any = "linear",
) -> Chart:
    table, colour = grouped(table, words)
    band = [name for name in ("conf_low", "conf_high") if name in table.columns]
    base = alt.Chart().encode(x=time_axis(table, words.x), color=colour, detail="run:N")
    y = alt.Y("estimate:Q", title=words.y, axis=alt.Axis(format=number_format), stack=None)
    layers = [
        base.mark_line(interpolate=interpolate, strokeWidth=1.3).encode(y=y),
        base.transform_filter("datum.dot").mark_circle(opacity=1).encode(y=y),
    ]
    if band:
        ends = base.encode(y=alt.Y("conf_low:Q", title=words.y, stack=None), y2="conf_high:Q")
        alone = ends.transform_joinaggregate(n="count()", groupby=["stratum", "run"])
        layers[:0] = [
            ends.mark_area(interpolate=interpolate, opacity=0.15),
            alone.transform_filter("datum.n == 1").mark_rule(),
        ]
    data = inline(table.select("stratum", "time", "run", "dot", "estimate", *band))
    chart: Chart = alt.layer(*behind, *layers, data=data)
    return chart.properties(title=words.title, width=WIDTH, height=260)
