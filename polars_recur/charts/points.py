"""Charts with a row for each group, term or unit."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, Canvas, Chart, distinct, named, once, row_axis
from polars_recur.charts.series import grouped, kinds

_WIDEST_NAME = 240


def by_group(
    canvas: Canvas, table: pl.DataFrame, *, by: str | None, title: str, key: str, axis: str
) -> Chart:
    """The `estimate` of each `stratum` with its interval, and any `crude` one beside it."""
    canvas = canvas.sized(420, 30 * len(table))
    table = grouped(canvas, table, by, most=len(table))[0]
    base = alt.Chart().encode(y=row_axis("stratum", by and canvas.words.column(by)))
    ends = {"x": canvas.x("conf_low", axis).scale(zero=True), "x2": "conf_high:Q"}
    layers = [base.mark_rule(color=BLUE, strokeWidth=1.5).encode(**ends)]
    points = {"estimate": "Fitted", "crude": "Crude"} if "crude" in table else {"estimate": "All"}
    series, of_kind = kinds(canvas, list(points.values()))
    for name, kind in reversed(points.items()):
        dots = of_kind(base, kind).mark_point(filled=True, opacity=1, size=55)
        layers.append(dots.encode(x=f"{name}:Q", **series.points()))
    shown = table.select("stratum", "conf_low", "conf_high", *points)
    return canvas.draw(*layers, data=shown, title=title, key=key)


def attributed(canvas: Canvas, table: pl.DataFrame, *, title: str, key: str) -> Chart:
    """A bar of `events` with its interval for each `term`, labelled with its `share`."""
    canvas = canvas.sized(420, 24 * len(table))
    terms = named(table["term"], map(canvas.words.term, distinct(table["term"])), _WIDEST_NAME)
    edge = pl.max_horizontal("conf_high", "events", 0)
    table = table.select(terms, "events", "share", "conf_low", "conf_high", edge=edge)
    base = alt.Chart().encode(y=row_axis("term"))
    share = alt.Text("share:Q", format=".0%")
    return canvas.draw(
        base.mark_bar(color=BLUE, opacity=0.45).encode(x=canvas.x("events", "Events")),
        once().mark_rule(color=GREY).encode(x=alt.datum(0)),
        base.mark_rule(color="black", strokeWidth=1.2).encode(x="conf_low:Q", x2="conf_high:Q"),
        base.mark_text(align="left", dx=5).encode(x="edge:Q", text=share),
        data=table,
        title=title,
        key=key,
    )


def influence(canvas: Canvas, units: pl.Series, cook: pl.Series, *, title: str) -> Chart:
    """A bar for each unit, in the order given."""
    canvas = canvas.sized(420, 15 * len(units))
    table = pl.DataFrame({"subject": units.cast(pl.String), "cook": cook})
    y = row_axis("subject", canvas.words.column(units.name))
    bars = (
        alt.Chart()
        .mark_bar(color=BLUE)
        .encode(x=canvas.x("cook", "Robust Cook statistic").axis(tickCount=6), y=y)
    )
    return canvas.draw(bars, data=table, title=title)
