"""Frequency and severity by group and occasion. Tables have the columns of `JointFit.means()`."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import GREY, Canvas, Chart, distinct, inline
from polars_recur.charts.series import Series, grouped
from polars_recur.charts.times import TimeAxis

_RATE = "Events per subject and occasion"


def profiles(
    canvas: Canvas,
    crude: pl.DataFrame,
    fitted: pl.DataFrame,
    *,
    severity: str,
    by: str | None,
    key: str,
) -> Chart:
    """Figure 1 of Iosif and Sampson (2014), with the fit. `fitted` also has interval ends."""
    canvas = canvas.sized(320, 240)
    (crude, series), fitted = _by_group(canvas, crude, by), _by_group(canvas, fitted, by)[0]
    x, (crude, fitted) = _occasions(canvas, _with_bars(crude), fitted)
    data, fit = (alt.Chart(inline(each)).encode(x=x) for each in (crude, fitted))
    panels = []
    for name, title in {"rate": _RATE, "mu": f"Mean {severity}"}.items():
        y = canvas.y(name, title).scale(zero=name == "rate")
        ends = {"y": canvas.y(f"{name}_low", title).stack(None), "y2": f"{name}_high:Q"}
        panels.append(
            canvas.panel(
                fit.mark_area(opacity=0.15).encode(**ends, **series.fills()),
                data.mark_rule().encode(**ends, color=series.boxes()["color"]),
                data.mark_point(filled=True, size=45, opacity=1).encode(y=y, **series.dots()),
                fit.mark_line(strokeWidth=1.6).encode(y=y, **series.lines()),
            )
        )
    key = f"Points: observed means ± 1 standard error. Lines: the fit, with {key}."
    return canvas.titled(alt.hconcat(*panels), "Frequency and severity", key, across=2)


def link(
    canvas: Canvas, crude: pl.DataFrame, fitted: pl.DataFrame, *, severity: str, by: str | None
) -> Chart:
    """The log rate against mean severity, which the model takes to be one straight line."""
    canvas = canvas.sized(380, 280)
    crude, series = _by_group(canvas, crude.drop("time"), by)
    # One event gives a bar that ends at 0, which a log axis cannot show.
    relative = (pl.col("rate_se") / pl.col("rate")).exp()
    points = _with_bars(crude.drop_nulls("mu")).with_columns(
        rate_low=pl.col("rate") / relative, rate_high=pl.col("rate") * relative
    )
    mean, rate = f"Mean {severity}", f"{_RATE} (log scale)"
    x = canvas.x("mu", mean).scale(zero=False)
    y = canvas.y("rate", rate).scale(type="log", nice=False, padding=10)
    data = alt.Chart(inline(points)).encode(x=x, y=y)
    bars = data.mark_rule(opacity=0.5).encode(**series.rules())
    line = alt.Chart(inline(fitted.select("mu", "rate").drop_nulls("mu"))).mark_line(color=GREY)
    return canvas.draw(
        bars.encode(x=canvas.x("mu_low", mean), x2="mu_high:Q"),
        bars.encode(y=canvas.y("rate_low", rate), y2="rate_high:Q"),
        data.mark_point(filled=True, size=45, opacity=1).encode(**series.points()),
        line.encode(x=x, y=y),
        data=None,
        title="Frequency against severity",
        key="Points: a group at an occasion ± 1 standard error. Line: the fit.",
    )


def _by_group(canvas: Canvas, table: pl.DataFrame, by: str | None) -> tuple[pl.DataFrame, Series]:
    table = table.drop("group") if by is None else table.rename({"group": "stratum"})
    return grouped(canvas, table, by, most=len(table))


def _with_bars(crude: pl.DataFrame) -> pl.DataFrame:
    return crude.with_columns(
        (pl.col(name) + sign * pl.col(f"{name}_se")).alias(f"{name}_{end}")
        for name in ("mu", "rate")
        for end, sign in {"low": -1, "high": 1}.items()
    )


def _occasions(canvas: Canvas, *tables: pl.DataFrame) -> tuple[Any, list[pl.DataFrame]]:
    """The axis, and the tables on it. Occasions may be words."""
    times = tables[0]["time"]
    if times.dtype.is_numeric() or times.dtype in (pl.Date, pl.Datetime, pl.Duration):
        axis = TimeAxis.of(canvas, times, padding=15)
        return axis.x, list(map(axis.placed, tables))
    words, column = canvas.words, canvas.time.column
    names = {each: words.level(column, each) for each in distinct(times)}
    x = alt.X("time:O", title=words.column(column)).scale(domain=list(names.values()))
    placed = [t.with_columns(time=pl.Series([names[each] for each in t["time"]])) for t in tables]
    return x.axis(labelAngle=0, labelOverlap=True), placed
