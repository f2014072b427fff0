"""Inverse probability weights over time, and each subject's influence on a fit."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, PALETTE, Chart, inline, rule_at, thin, time_axis

_SIZES = {"sum": "Sum of weights", "n_observed": "Observed", "effective_size": "Effective size"}
_FEW_TIMES = 30


def ranges(by_time: pl.DataFrame, time: str) -> Chart:
    base = alt.Chart().encode(x=time_axis(by_time, time))
    weight = alt.Y("min:Q", title="Weight", scale=alt.Scale(zero=False))
    chart: Chart = alt.layer(
        base.mark_area(color=BLUE, opacity=0.2).encode(y=weight, y2="max:Q"),
        rule_at(1),
        base.mark_line(color=BLUE, point=len(by_time) <= _FEW_TIMES).encode(y="mean:Q"),
        data=inline(thin(by_time).select("time", "mean", "min", "max")),
    ).properties(title="Mean and range of the weights", width=480, height=240)
    return chart


def sizes(by_time: pl.DataFrame, time: str) -> Chart:
    labels = list(_SIZES.values())
    long = thin(by_time).rename(_SIZES).unpivot(labels, index="time")
    colours = alt.Scale(domain=labels, range=PALETTE[:3])
    chart: Chart = (
        alt.Chart(inline(long))
        .mark_line(point=len(by_time) <= _FEW_TIMES)
        .encode(
            x=time_axis(by_time, time),
            y=alt.Y("value:Q", title="Subjects"),
            color=alt.Color("variable:N", title=None, scale=colours),
        )
        .properties(title="What the weights restore, and what they cost", width=480, height=240)
    )
    return chart


def influence(subjects: pl.Series, cook: pl.Series, *, title: str) -> Chart:
    """A bar for each subject, in the order given."""
    table = pl.DataFrame({"subject": subjects.cast(pl.String), "cook": cook})
    chart: Chart = (
        alt.Chart(inline(table))
        .mark_bar(color=BLUE)
        .encode(
            x=alt.X("cook:Q", title="Robust Cook statistic"),
            y=alt.Y("subject:N", sort=None, title=subjects.name),
        )
        .properties(title=title, width=420, height=alt.Step(15))
    )
    return chart
