"""The chart of a monitor's alerts."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, ORANGE, Chart, inline, time_axis

_MOST_GROUPS = 12
_COLOURS = {"Observed": GREY, "Expected": "#000000", "CUSUM": BLUE, "Threshold": ORANGE}


def alerts(table: pl.DataFrame, *, time: str, by: str | None) -> Chart:
    """A row for each group: its counts, and its CUSUM. Alerts are marked on both."""
    title = "Events against those expected from earlier steps; dots are alerts"
    if by is None:
        return _row(table, time, "All subjects", height=220).properties(title=title)
    ranked = table.group_by("group").agg(pl.sum("alert", "observed"))
    ranked = ranked.sort("alert", "observed", "group", descending=[True, True, False])
    if len(ranked) > _MOST_GROUPS:
        title += f" (the {_MOST_GROUPS} of {len(ranked):,} groups with the most)"
    shown = ranked["group"].head(_MOST_GROUPS).sort(nulls_last=True)
    rows = (
        _row(
            table.filter(table["group"].eq_missing(shown[i : i + 1])), time, f"{by} = {group}", 120
        )
        for i, group in enumerate(shown)
    )
    chart: Chart = alt.vconcat(*rows, title=title).resolve_scale(x="shared")
    return chart


def _row(table: pl.DataFrame, time: str, label: str, height: int) -> alt.HConcatChart:
    base = alt.Chart().encode(x=time_axis(table, time))
    scale = alt.Scale(domain=list(_COLOURS), range=list(_COLOURS.values()))
    colour = alt.Color("line:N", title=None, scale=scale, legend=alt.Legend(orient="bottom"))

    def panel(value: str, reference: str, axis: str) -> alt.LayerChart | alt.FacetChart:
        lines = (
            base.transform_calculate(line=repr(name))
            .mark_line(strokeWidth=width)
            .encode(y=alt.Y(f"{name.lower()}:Q", title=axis), color=colour)
            for name, width in ((value, 1), (reference, 1.5))
        )
        dots = base.transform_filter("datum.alert").mark_circle(color=ORANGE, size=45, opacity=1)
        layers: alt.LayerChart | alt.FacetChart = alt.layer(
            *lines, dots.encode(y=f"{value.lower()}:Q")
        )
        return layers.properties(title=label, width=400, height=height)

    return alt.hconcat(
        panel("Observed", "Expected", "Events"),
        panel("CUSUM", "Threshold", "Evidence of a rise"),
        data=inline(table.drop("group", strict=False)),
    )
