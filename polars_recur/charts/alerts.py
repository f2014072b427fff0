"""The chart of a monitor's alerts."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, ORANGE, Canvas, Chart, inline
from polars_recur.charts.series import kinds
from polars_recur.charts.times import TimeAxis

_MOST_GROUPS = 12
_COLOURS = {"Observed": GREY, "Expected": "#000000", "CUSUM": BLUE, "Threshold": ORANGE}


def alerts(canvas: Canvas, table: pl.DataFrame, *, by: str | None) -> Chart:
    """A row for each group: its counts, and its CUSUM. Alerts are marked on both."""
    title, key = "Events against those expected from earlier steps", "Dots are alerts."
    canvas = canvas.sized(400, 220 if by is None else 120)
    if by is None:
        return canvas.titled(_row(canvas, table, "All subjects"), title, key, across=2)
    ranked = table.group_by("group").agg(pl.sum("alert", "observed"))
    ranked = ranked.sort("alert", "observed", "group", descending=[True, True, False])
    if len(ranked) > _MOST_GROUPS:
        canvas = canvas.cautioning(f"The {_MOST_GROUPS} of {len(ranked):,} groups with the most.")
    shown = ranked["group"].head(_MOST_GROUPS).sort(nulls_last=True)
    rows = (
        _row(canvas, table.filter(table["group"].eq_missing(own)), canvas.words.group(by, own[0]))
        for own in (shown[i : i + 1] for i in range(len(shown)))
    )
    return canvas.titled(alt.vconcat(*rows).resolve_scale(x="shared"), title, key, across=2)


def _row(canvas: Canvas, table: pl.DataFrame, label: str) -> alt.HConcatChart:
    time = TimeAxis.of(canvas, table["time"])
    base = alt.Chart().encode(x=time.x)
    series, of_kind = kinds(canvas, list(_COLOURS), colours=list(_COLOURS.values()), below=True)

    def panel(value: str, reference: str, axis: str) -> Chart:
        lines = (
            of_kind(base, name)
            .mark_line(strokeWidth=1.3)
            .encode(y=canvas.y(name.lower(), axis), **series.lines())
            for name in (value, reference)
        )
        dots = base.transform_filter("datum.alert").mark_circle(color=ORANGE, size=45, opacity=1)
        layers: Chart = canvas.panel(*lines, dots.encode(y=f"{value.lower()}:Q"), title=label)
        return layers

    return alt.hconcat(
        panel("Observed", "Expected", "Events"),
        panel("CUSUM", "Threshold", "Evidence of a rise"),
        data=inline(time.placed(table.drop("group", strict=False))),
    )
