"""Charts of the negative binomial model."""

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, GREY, ORANGE, Chart, inline
from polars_recur.values import as_text


def arm_rates(table: pl.DataFrame, *, by: str | None, title: str, axis: str) -> Chart:
    """A point and an interval for each arm, and a tick at its crude rate."""
    arm = pl.lit("All") if by is None else as_text(table[by])
    crude = pl.col("events") / pl.col("person_time")
    shown = table.select("rate", "conf_low", "conf_high", arm=arm, crude=crude)
    base = alt.Chart().encode(y=alt.Y("arm:N", sort=None, title=by))
    colour = alt.Color("kind:N", title=None).scale(domain=["Fitted", "Crude"], range=[BLUE, ORANGE])
    chart: Chart = alt.layer(
        base.mark_rule(color=BLUE).encode(
            x=alt.X("conf_low:Q", title=axis).scale(zero=True), x2="conf_high:Q"
        ),
        base.transform_calculate(kind="'Crude'")
        .mark_tick(thickness=2)
        .encode(x="crude:Q", color=colour),
        base.transform_calculate(kind="'Fitted'")
        .mark_circle(size=50, opacity=1)
        .encode(x="rate:Q", color=colour),
        data=inline(shown),
    ).properties(title=title, width=420, height=alt.Step(28))
    return chart


def totals(table: pl.DataFrame) -> Chart:
    """Bars of the observed numbers of subjects, and points for the fitted ones."""
    least, most = pl.col("least"), pl.col("most")
    span = (
        pl.when(least == most)
        .then(least.cast(pl.String))
        .otherwise(pl.format("{}–{}", least, most))
    )
    shown = table.select("observed", "fitted", events=span.fill_null(pl.format("{}+", least)))
    x = alt.X("events:N", sort=None, title="Events").axis(labelAngle=0, labelOverlap=True)
    base = alt.Chart().encode(x=x)
    colour = alt.Color("kind:N", title=None).scale(
        domain=["Observed", "Fitted"], range=[GREY, BLUE]
    )
    chart: Chart = alt.layer(
        base.transform_calculate(kind="'Observed'")
        .mark_bar(opacity=0.6)
        .encode(y=alt.Y("observed:Q", title="Subjects"), color=colour),
        base.transform_calculate(kind="'Fitted'")
        .mark_circle(size=50, opacity=1)
        .encode(y="fitted:Q", color=colour),
        data=inline(shown),
    ).properties(title="Subjects by their number of events", width=420, height=240)
    return chart
