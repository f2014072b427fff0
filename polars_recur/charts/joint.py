"""Frequency and severity by group and occasion. Tables have the columns of `JointFit.means()`."""

from dataclasses import dataclass

import altair as alt
import polars as pl

from polars_recur.charts.canvas import GREY, PALETTE, Chart, inline, time_axis

_RATE = "Events per subject and occasion"
_MOST_TICKS = 12


@dataclass(frozen=True)
class Titles:
    severity: str
    time: str
    group: str | None
    converged: bool

    def heading(self, text: str, key: str) -> alt.TitleParams:
        caution = "" if self.converged else " (the fit did not converge)"
        return alt.TitleParams(text + caution, subtitle=key, anchor="start", offset=10)


def profiles(crude: pl.DataFrame, fitted: pl.DataFrame, titles: Titles, level: float) -> Chart:
    """Figure 1 of Iosif and Sampson (2014), with the fit. `fitted` also has interval ends."""
    x, colour = _occasions(crude, titles.time), _colour(crude, titles)
    data = alt.Chart(_data(_with_bars(crude))).encode(x=x, color=colour)
    fit = alt.Chart(_data(fitted)).encode(x=x, color=colour)
    panels = []
    for name, title in {"rate": _RATE, "mu": f"Mean {titles.severity}"}.items():
        y, low, high = (
            alt.Y(f"{name}:Q", title=title, scale=alt.Scale(zero=name == "rate")),
            alt.Y(f"{name}_low:Q", title=title),
            f"{name}_high:Q",
        )
        layers = alt.layer(
            fit.mark_area(opacity=0.15).encode(y=low, y2=high),
            data.mark_rule().encode(y=low, y2=high),
            data.mark_circle(size=45, opacity=1).encode(y=y),
            fit.mark_line().encode(y=y),
        )
        panels.append(layers.properties(width=320, height=240))
    key = (
        "Points: observed means ± 1 standard error. "
        f"Lines: the fit, with {100 * level:g}% pointwise intervals."
    )
    chart: Chart = alt.hconcat(*panels, title=titles.heading("Frequency and severity", key))
    return chart


def link(crude: pl.DataFrame, fitted: pl.DataFrame, titles: Titles) -> Chart:
    """The log rate against mean severity, which the model takes to be one straight line."""
    # One event gives a bar that ends at 0, which a log axis cannot show.
    relative = (pl.col("rate_se") / pl.col("rate")).exp()
    points = _with_bars(crude.drop_nulls("mu")).with_columns(
        rate_low=pl.col("rate") / relative, rate_high=pl.col("rate") * relative
    )
    severity, rate = f"Mean {titles.severity}", f"{_RATE} (log scale)"
    x = alt.X("mu:Q", title=severity, scale=alt.Scale(zero=False))
    scale = alt.Scale(type="log", nice=False, padding=10)
    y = alt.Y("rate:Q", title=rate, scale=scale)
    data = alt.Chart(_data(points)).encode(x=x, y=y, color=_colour(crude, titles))
    key = "Points: a group at an occasion ± 1 standard error. Line: the fit."
    chart: Chart = alt.layer(
        data.mark_rule(opacity=0.5).encode(x=alt.X("mu_low:Q", title=severity), x2="mu_high:Q"),
        data.mark_rule(opacity=0.5).encode(y=alt.Y("rate_low:Q", title=rate), y2="rate_high:Q"),
        data.mark_circle(size=45, opacity=1),
        alt.Chart(_data(fitted.drop_nulls("mu"))).mark_line(color=GREY).encode(x=x, y=y),
    ).properties(title=titles.heading("Frequency against severity", key), width=380, height=280)
    return chart


def _with_bars(crude: pl.DataFrame) -> pl.DataFrame:
    return crude.with_columns(
        (pl.col(name) + sign * pl.col(f"{name}_se")).alias(f"{name}_{end}")
        for name in ("mu", "rate")
        for end, sign in {"low": -1, "high": 1}.items()
    )


def _data(table: pl.DataFrame) -> alt.InlineData:
    time = table["time"] if _is_scaled(table["time"]) else _text(table["time"])
    return inline(table.with_columns(_text(table["group"]), time))


def _text(column: pl.Series) -> pl.Series:
    return pl.Series(column.name, [str(value) for value in column], dtype=pl.String)


def _is_scaled(times: pl.Series) -> bool:
    """A few dates read best as labels, since a date axis puts its ticks between them."""
    many_dates = times.dtype in (pl.Date, pl.Datetime) and times.n_unique() > _MOST_TICKS
    return times.dtype.is_numeric() or many_dates


def _occasions(table: pl.DataFrame, title: str) -> alt.X:
    times = table["time"].unique(maintain_order=True)
    if not _is_scaled(times):
        order = alt.Scale(domain=_text(times).to_list())
        return alt.X(
            "time:O", title=title, scale=order, axis=alt.Axis(labelAngle=0, labelOverlap=True)
        )
    x = time_axis(table, title)
    x["scale"] = alt.Scale(zero=False, nice=False, padding=15)
    if times.dtype.is_numeric() and len(times) <= _MOST_TICKS:
        x["axis"] = alt.Axis(values=times.cast(pl.Float64).to_list(), format="~g")
    return x


def _colour(table: pl.DataFrame, titles: Titles) -> alt.Color:
    groups = _text(table["group"].unique(maintain_order=True)).to_list()
    scale = alt.Scale(domain=groups, range=PALETTE)
    if len(groups) > len(PALETTE):
        scale = alt.Scale(domain=groups, scheme="tableau20")
    legend = None if titles.group is None else alt.Legend(title=titles.group, symbolOpacity=1)
    return alt.Color("group:N", scale=scale, legend=legend)
