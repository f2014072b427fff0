"""What every chart shares.

Charts rename the user's columns to fixed field names and show the user's words only as titles and
values, because Vega-Lite reads dots and brackets in a field name as paths.
"""

from typing import TypeAlias

import altair as alt
import polars as pl
import polars.selectors as cs

Chart: TypeAlias = (
    alt.Chart | alt.LayerChart | alt.FacetChart | alt.ConcatChart | alt.VConcatChart
) | alt.HConcatChart

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
BLUE, ORANGE = PALETTE[:2]
GREY = "#888888"


def inline(frame: pl.DataFrame) -> alt.InlineData:
    """Chart data as one JSON text, to which Altair's global row limit does not apply."""
    frame = frame.with_columns(cs.duration().dt.total_days(fractional=True))
    wall_clock = cs.temporal().cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%S%.3f")
    plain = frame.with_columns(cs.datetime().dt.replace_time_zone(None)).with_columns(wall_clock)
    return alt.InlineData(values=plain.write_json(), format={"type": "json"})


def time_axis(frame: pl.DataFrame, title: str) -> alt.X:
    """The x channel for a frame's `time` column, be it a number or a date."""
    if frame.schema["time"] == pl.Duration:
        title += ", in days"
    elif frame.schema["time"].is_temporal():
        return alt.X("time:T", title=title)
    scale = alt.Scale(zero=False, nice=False)
    return alt.X("time:Q", title=title, scale=scale, axis=alt.Axis(tickMinStep=1))


def thin(frame: pl.DataFrame, most: int = 600) -> pl.DataFrame:
    """Keep evenly spaced times, and the last: a screen shows no more of a smooth curve."""
    times = frame["time"].unique().sort()
    kept = pl.concat([times.gather_every(max(1, -(-len(times) // most))), times.tail(1)])
    return frame.filter(pl.col("time").is_in(kept.implode()))


def rule_at(value: float) -> alt.Chart:
    """A horizontal reference line."""
    rule: alt.Chart = alt.Chart().mark_rule(color=GREY, strokeWidth=1).encode(y=alt.datum(value))
    return rule
