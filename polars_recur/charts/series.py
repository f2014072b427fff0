"""Telling series apart: by dash or shape as well as by colour, so that grey loses nothing."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import BLUE, LINES, PALETTE, Canvas, distinct, named
from polars_recur.charts.lettering import width_of, wrapped
from polars_recur.errors import DataError

MOST_OVERLAID = len(PALETTE)
MOST_GROUPS = 20
DASHES = [[1, 0], [7, 3], [1.5, 2.5], [8, 3, 1.5, 3], [3.5, 3.5], [14, 4], [8, 2, 1.5, 2, 1.5, 2]]
SHAPES = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "triangle-left"]

_WIDEST_NAME = 200


@dataclass(frozen=True)
class Series:
    """The encodings of the `names` in a column. With one name and no title there is no legend."""

    canvas: Canvas
    column: str
    names: Sequence[str]
    title: str | None = None
    colours: Sequence[str] = tuple(PALETTE)
    below: bool = False  # where the legend goes

    def lines(self) -> dict[str, Any]:
        legend = self.legend(symbolType="stroke", symbolSize=700, symbolStrokeWidth=2)
        if legend is None:
            return {"stroke": alt.value(self.colours[0])}
        return {
            "stroke": self._channel(alt.Stroke, self.colours, legend),
            "strokeDash": self._channel(alt.StrokeDash, DASHES, legend),
        }

    def fills(self) -> dict[str, Any]:
        """For bands, beside `lines`."""
        return {"fill": self._channel(alt.Fill, self.colours, None)}

    def dots(self) -> dict[str, Any]:
        """For filled points, beside `lines`."""
        return {**self.fills(), "shape": self._channel(alt.Shape, SHAPES, None)}

    def points(self) -> dict[str, Any]:
        """For filled points that have the legend."""
        legend = self.legend(symbolSize=60, symbolStrokeWidth=0)
        return {
            "fill": self._channel(alt.Fill, self.colours, legend),
            "shape": self._channel(alt.Shape, SHAPES, legend),
        }

    def rules(self) -> dict[str, Any]:
        """For intervals, beside `points`."""
        return {"stroke": self._channel(alt.Stroke, self.colours, None)}

    def boxes(self, *, legend: bool = False) -> dict[str, Any]:
        """Colour alone, for marks that something else tells apart."""
        shown = self.legend(symbolType="stroke", symbolStrokeWidth=3) if legend else None
        return {"color": self._channel(alt.Color, self.colours, shown)}

    def legend(self, **symbols: Any) -> alt.Legend | None:
        """In one row above the chart if that fits, and else beside it."""
        if len(self.names) < 2 and self.title is None:
            return None
        needed = width_of(self.title or "") + sum(width_of(name) + 42 for name in self.names)
        fits = needed <= self.canvas.width + 40 and "\n" not in "".join(self.names)
        place: dict[str, Any] = {"orient": "top", "titleOrient": "left", "offset": 8}
        if self.below:
            place, fits = {"orient": "bottom", "columns": 0 if fits else 2}, True
        return alt.Legend(
            title=self.title and wrapped(self.title, needed if fits else _WIDEST_NAME),
            labelExpr=LINES,
            labelLimit=0,
            titleLimit=0,
            symbolOpacity=1,
            **(place if fits else {"rowPadding": 4}),
            **symbols,
        )

    def _channel(self, kind: Any, values: Sequence[Any], legend: alt.Legend | None) -> Any:
        looks = list(islice(cycle(values), len(self.names)))
        # Vega-Lite merges the legends of one field or domain, even with one that is switched off.
        field, order = (f"['{self.column}']", -1) if legend is None else (self.column, 1)
        scale = alt.Scale(domain=list(self.names)[::order], range=looks[::order])
        return kind(field=field, type="nominal", scale=scale, legend=legend)


def own_series(canvas: Canvas, column: pl.Series, **more: Any) -> tuple[pl.Series, Series]:
    """A column of the chart's own words, or of the names of fits, and their series."""
    column = named(column, map(canvas.words.own, distinct(column)), _WIDEST_NAME)
    return column, Series(canvas, column.name, distinct(column), **more)


def kinds(
    canvas: Canvas, names: Sequence[str], **more: Any
) -> tuple[Series, Callable[[alt.Chart, str], alt.Chart]]:
    """For layers that each draw one kind of thing: their series, and how to name a layer's."""

    def of_kind(layer: alt.Chart, name: str) -> alt.Chart:
        text = json.dumps(canvas.words.own(name))
        calculated: alt.Chart = layer.transform_calculate(kind=text)
        return calculated

    return Series(canvas, "kind", list(map(canvas.words.own, names)), **more), of_kind


def grouped(
    canvas: Canvas, table: pl.DataFrame, by: str | None, plain: str = BLUE, most: int = MOST_GROUPS
) -> tuple[pl.DataFrame, Series]:
    """The table with the names of its groups in `stratum`, and their series.

    Without `by`, any `stratum` already holds names.
    """
    if "stratum" not in table.columns:
        table = table.with_columns(stratum=pl.lit("All"))
        return table, Series(canvas, "stratum", ["All"], colours=[plain])
    groups, words = distinct(table["stratum"]), canvas.words
    if by is not None and len(groups) > most:
        raise DataError(
            f"a chart can tell {most} groups apart, but `{by}` has {len(groups):,}; "
            "combine some with `with_columns`"
        )
    names = groups if by is None else [words.level(by, group) for group in groups]
    table = table.with_columns(named(table["stratum"], names, _WIDEST_NAME))
    return table, Series(canvas, "stratum", distinct(table["stratum"]), by and words.column(by))
