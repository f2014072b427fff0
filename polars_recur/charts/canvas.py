"""What every chart is drawn on: the user's title, words and size, and the table's time.

Charts rename the user's columns to fixed field names and show the user's words only as titles and
values, because Vega-Lite reads dots and brackets in a field name as paths.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import altair as alt
import polars as pl
import polars.selectors as cs

from polars_recur.charts.lettering import lines_of, wrapped
from polars_recur.charts.look import Look
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.words import Words

Chart: TypeAlias = (
    alt.Chart | alt.LayerChart | alt.FacetChart | alt.ConcatChart | alt.VConcatChart
) | alt.HConcatChart

# Okabe and Ito's colours, in an order that also sets the first few apart in greyscale.
PALETTE = ["#0072b2", "#e69f00", "#000000", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]
BLUE, ORANGE = PALETTE[0], PALETTE[-1]
GREY = "#888888"

_NARROWEST_TITLE = 420


@dataclass(frozen=True)
class Canvas:
    look: Look = field(default_factory=Look)
    words: Words = field(default_factory=Words)
    time: TimeScale = field(default_factory=TimeScale)
    cautions: Sequence[str] = ()  # under the title, whatever that is
    usual_size: tuple[float, float] = (520, 260)

    def sized(self, width: float, height: float) -> "Canvas":
        """With this size of a panel, unless the user gave one."""
        return replace(self, usual_size=(width, height))

    def cautioning(self, *cautions: str) -> "Canvas":
        return replace(self, cautions=[*self.cautions, *cautions])

    @property
    def width(self) -> float:
        return float(self.look.get("width") or self.usual_size[0])

    @property
    def height(self) -> float:
        return float(self.look.get("height") or self.usual_size[1])

    def x(self, name: str, title: str) -> alt.X:
        return alt.X(f"{name}:Q", title=wrapped(self.words.own(title), self.width + 40))

    def y(self, name: str, title: str) -> alt.Y:
        return alt.Y(f"{name}:Q", title=wrapped(self.words.own(title), self.height + 10))

    def panel(self, *layers: Any, data: pl.DataFrame | None = None, title: str = "") -> Any:
        """Layers within one pair of axes. `title` is for one panel among several."""
        panel = alt.layer(*layers, width=self.width, height=self.height)
        if title:
            heading = wrapped(self.words.own(title), self.width, 13)
            panel = panel.properties(title=alt.Title(heading, fontSize=12))
        return panel if data is None else panel.properties(data=inline(data))

    def titled(self, chart: Any, title: str, key: str = "", *, across: int = 1) -> Chart:
        """The finished chart, `across` panels wide. `key` says what its marks are."""
        asked, pixels = self.look.get("title"), max(_NARROWEST_TITLE, across * (self.width + 50))
        notes = [*([self.words.own(key)] if asked is None else []), *self.cautions]
        below = [line for note in notes if note for line in lines_of(note, pixels)]
        text = wrapped(self.words.own(title) if asked is None else asked, pixels, 14)
        if asked and not below:
            chart = chart.properties(title=text)
        elif text or below:
            heading = alt.Title(text, subtitle=below, anchor="start", offset=10)
            chart = chart.properties(title=heading)
        finished: Chart = chart
        return finished

    def draw(self, *layers: Any, data: pl.DataFrame | None, title: str, key: str = "") -> Chart:
        """A finished chart of one panel."""
        return self.titled(self.panel(*layers, data=data), title, key)

    def grid(self, panel: Any, names: Sequence[str], title: str, key: str = "") -> Chart:
        """A finished chart with `panel` repeated for each `term` of its data, headed by `names`."""
        across = 2 if len(names) == 4 else max(1, min(3, len(names)))
        header = alt.Header(labelFontSize=12, labelFontWeight="bold", labelPadding=4)
        header["labelExpr"], header["labelLimit"] = LINES.replace("label", "value"), 0
        header["labelBaseline"] = "bottom"
        facet = alt.Facet("term:N", sort=list(names), title=None, header=header)
        panels = panel.facet(facet, columns=across).resolve_scale(y="independent")
        return self.titled(panels.resolve_axis(x="independent"), title, key, across=across)


LINES = "split(datum.label, '\\n')"  # draws a label of several lines


def inline(frame: pl.DataFrame) -> alt.InlineData:
    """Chart data as one JSON text, to which Altair's global row limit does not apply."""
    wall_clock = cs.temporal().cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%S%.3f")
    return alt.InlineData(
        values=frame.with_columns(wall_clock).write_json(), format={"type": "json"}
    )


def named(column: pl.Series, names: Iterable[str], pixels: float) -> pl.Series:
    """A column with `names`, in lines, for its values in order of appearance.

    Values stay apart even if they are given one name.
    """
    texts = ["\n".join(lines_of(name, pixels)) for name in names]
    counts, seen = Counter(texts), Counter[str]()
    for place, text in enumerate(texts):
        seen[text] += 1
        texts[place] = text if counts[text] == 1 else f"{text} ({seen[text]})"
    rows = column.to_frame("value")
    known = rows.unique(maintain_order=True).with_columns(name=pl.Series(texts, dtype=pl.String))
    joined = rows.join(known, on="value", nulls_equal=True, maintain_order="left")
    return joined["name"].alias(column.name)


def distinct(column: pl.Series) -> list[Any]:
    return column.unique(maintain_order=True).to_list()


def thin(frame: pl.DataFrame, most: int = 600) -> pl.DataFrame:
    """Keep evenly spaced times, and the last: a screen shows no more of a smooth curve."""
    times = frame["time"].unique().sort()
    kept = pl.concat([times.gather_every(max(1, -(-len(times) // most))), times.tail(1)])
    return frame.filter(pl.col("time").is_in(kept.implode()))


def rule_at(value: float) -> alt.Chart:
    """A horizontal reference line."""
    rule: alt.Chart = once().mark_rule(color=GREY, strokeWidth=1).encode(y=alt.datum(value))
    return rule


def once() -> alt.Chart:
    """A layer of one mark, whatever the chart's data."""
    layer: alt.Chart = alt.Chart(alt.InlineData(values=[{}]))
    return layer


def row_axis(field: str, title: str | None = None) -> alt.Y:
    """Rows in the order of the data, under the labels that `named` gives."""
    axis = alt.Axis(labelExpr=LINES, labelLimit=0, ticks=False, labelPadding=6)
    return alt.Y(f"{field}:N", sort=None, title=title, axis=axis)
