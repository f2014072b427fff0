"""Estimates with their intervals: a curve for each term, or steps of one."""

from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, ORANGE, Canvas, Chart, distinct, named, rule_at, thin
from polars_recur.charts.times import TimeAxis

PANEL = (230, 150)

_INTERVAL = ["estimate", "conf_low", "conf_high"]


def curves(
    canvas: Canvas,
    table: pl.DataFrame,
    *,
    title: str,
    key: str,
    axis: str,
    steps: bool,
    at_risk: pl.DataFrame | None = None,
) -> Chart:
    """A panel for each `term`, with its estimate and interval over `time`, and any `guide`."""
    canvas = canvas.sized(*PANEL)
    guide = ["guide"] if "guide" in table.columns else []
    table = _headed(canvas, thin(table)).select("time", "term", *_INTERVAL, *guide)
    time = TimeAxis.of(canvas, table["time"], at_risk)
    shape: Any = {"interpolate": "step-after" if steps else "linear", "color": BLUE}
    base = alt.Chart().encode(x=time.x)
    panel = canvas.panel(
        base.mark_area(opacity=0.2, **shape).encode(y=_low(canvas, axis), y2="conf_high:Q"),
        rule_at(0),
        base.mark_line(**shape).encode(y="estimate:Q"),
        *[base.mark_line(color=ORANGE, strokeDash=[4, 3]).encode(y="guide:Q")] * len(guide),
        *time.risk_table(),
        data=time.placed(table),
    )
    return canvas.grid(panel, distinct(table["term"]), title, key)


def periods(canvas: Canvas, table: pl.DataFrame, *, title: str, key: str, axis: str) -> Chart:
    """A panel for each `term`: its estimate and interval from `time` to `last`, and `overall`."""
    canvas = canvas.sized(*PANEL)
    table = _headed(canvas, table)
    time = TimeAxis.of(canvas, pl.concat([table["time"], table["last"]]))
    base = alt.Chart().encode(x=time.x, x2="last")
    box = base.mark_rect(color=BLUE, opacity=0.2, stroke=BLUE)
    panel = canvas.panel(
        box.encode(y=_low(canvas, axis), y2="conf_high:Q"),
        rule_at(0),
        alt.Chart().mark_rule(color=ORANGE, strokeDash=[4, 3]).encode(y="mean(overall):Q"),
        base.mark_rule(color=BLUE, strokeWidth=2, strokeCap="square").encode(y="estimate:Q"),
        data=time.placed(table, "last"),
    )
    return canvas.grid(panel, distinct(table["term"]), title, key)


def _headed(canvas: Canvas, table: pl.DataFrame) -> pl.DataFrame:
    names = map(canvas.words.term, distinct(table["term"]))
    return table.with_columns(named(table["term"], names, canvas.width / 1.15))


def _low(canvas: Canvas, title: str) -> alt.Y:
    return canvas.y("conf_low", title).axis(minExtent=38)
