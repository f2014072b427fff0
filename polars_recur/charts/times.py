"""The axis of time, and the numbers at risk under its ticks."""

from dataclasses import dataclass
from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import Canvas, distinct, inline
from polars_recur.charts.lettering import width_of, wrapped
from polars_recur.clock.ticks import on_axis, round_dates, unit_of_lengths

_BELOW_AXIS = 48  # pixels that its labels and title take
_LINE = 14
_WIDEST_MARGIN = 120


@dataclass(frozen=True)
class TimeAxis:
    """One axis for all of a chart's layers, whose frames go through `placed`."""

    canvas: Canvas
    x: alt.X
    at_risk: pl.DataFrame | None  # at the ticks

    @staticmethod
    def of(
        canvas: Canvas,
        times: pl.Series,
        at_risk: pl.DataFrame | None = None,
        *,
        suffix: str = "",
        padding: float = 0,
    ) -> "TimeAxis":
        """`at_risk` has `time`, `at_risk` and perhaps `stratum`. Its times become the ticks."""
        scale, words = canvas.time, canvas.words
        title = (words.own(scale.title) if scale.title else words.column(scale.column)) + suffix
        if times.dtype == pl.Duration:
            title += f" ({unit_of_lengths(scale.stride)}s)"
        shown, ticks = on_axis(times, scale.stride).drop_nulls(), None
        axis: dict[str, Any] = {"grid": False, "labelFlush": False}
        if at_risk is not None:
            at_risk = at_risk.with_columns(on_axis(at_risk["time"], scale.stride))
            at_risk = _spaced(at_risk, shown, canvas.width)
            ticks = at_risk["time"].unique().sort()
        elif shown.dtype.is_temporal() and len(shown):
            ticks = round_dates(shown, scale.stride, max(2, min(8, int(canvas.width / 62))))
        if ticks is not None and ticks.dtype.is_temporal():
            axis |= {"values": list(map(_moment, ticks)), "format": _date_format(ticks)}
        elif ticks is not None:
            axis |= {"values": ticks.cast(pl.Float64).to_list(), "format": ".12~g"}
        elif (shown.cast(pl.Float64) % 1 == 0).all():
            axis |= {"tickMinStep": 1, "format": "d", "tickCount": max(2, canvas.width // 60)}
        x = alt.X(
            f"time:{'T' if shown.dtype.is_temporal() else 'Q'}",
            title=wrapped(title, canvas.width + 40),
            scale=alt.Scale(zero=False, nice=False, padding=padding),
            axis=alt.Axis(**axis),
        )
        return TimeAxis(canvas, x, at_risk)

    def placed(self, frame: pl.DataFrame, *also: str) -> pl.DataFrame:
        stride = self.canvas.time.stride
        return frame.with_columns(on_axis(frame[name], stride) for name in ("time", *also))

    def risk_table(self) -> list[alt.Chart]:
        """Layers that write the numbers at risk below the axis, on the same scale as the curves."""
        if self.at_risk is None or self.at_risk.is_empty():
            return []
        table, heading = self.at_risk, self.canvas.words.own("At risk")
        title: Any = self.x["title"]
        top = _BELOW_AXIS + _LINE * (len(title) - 1 if isinstance(title, list) else 0)
        table = table.with_columns(text=pl.Series([f"{n:,}" for n in table["at_risk"]]))
        margin = -8 - max(map(width_of, table["text"])) / 2
        if "stratum" not in table.columns:
            numbers = table.with_columns(dy=top)
            names = [_text([(heading, top)], "right", margin, bold=True)]
        else:
            groups = distinct(table["stratum"])
            flat = [group.replace("\n", " ") for group in groups]
            # A long name goes above its numbers, where it does not push the chart aside.
            is_above = max(map(width_of, flat)) > _WIDEST_MARGIN
            rows = [top + (1 + is_above) * _LINE * (k + 1) for k in range(len(groups))]
            numbers = table.with_columns(dy=pl.col("stratum").replace_strict(groups, rows))
            side = ("left", margin + 8) if is_above else ("right", margin)
            places = [(name, dy - _LINE * is_above) for name, dy in zip(flat, rows, strict=True)]
            names = [_text([(heading, top)], *side, bold=True), _text(places, *side)]
        counts = alt.Chart(inline(numbers)).mark_text(dy=alt.ExprRef("datum.dy"), fontSize=10)
        return [counts.encode(x=self.x, y=alt.value("height"), text="text:N"), *names]


def _text(rows: list[tuple[str, int]], align: Any, dx: float, bold: bool = False) -> alt.Chart:
    data = alt.InlineData(values=[{"text": text, "dy": dy} for text, dy in rows])
    layer: alt.Chart = alt.Chart(data).mark_text(
        align=align,
        dx=dx,
        dy=alt.ExprRef("datum.dy"),
        fontSize=10,
        fontWeight="bold" if bold else "normal",
    )
    return layer.encode(x=alt.value(0), y=alt.value("height"), text="text:N")


def _spaced(at_risk: pl.DataFrame, shown: pl.Series, width: float) -> pl.DataFrame:
    """Without the ticks whose labels or numbers would run into those before."""
    ticks = at_risk["time"].unique().sort()
    if len(ticks) < 2:
        return at_risk
    places, others = _as_numbers(ticks), _as_numbers(shown)
    first, last = pl.concat([places, others]).sort()[[0, -1]]
    labels = [f"{n:,}" for n in at_risk["at_risk"]]
    if ticks.dtype.is_temporal():
        labels += ticks.cast(pl.Datetime).dt.to_string(_date_format(ticks)).to_list()
    else:
        labels += [f"{tick:g}" for tick in ticks]
    room = (max(width_of(label, 10) for label in labels) + 6) * (last - first) / width
    for every in range(1, len(ticks) + 1):
        if (places.gather_every(every).diff().drop_nulls() >= room).all():
            break
    return at_risk.filter(pl.col("time").is_in(ticks.gather_every(every).implode()))


def _as_numbers(times: pl.Series) -> pl.Series:
    times = times.cast(pl.Datetime("ms")) if times.dtype.is_temporal() else times
    return times.to_physical().cast(pl.Float64)


def _moment(tick: Any) -> alt.DateTime:
    clock: dict[str, Any] = {
        f"{part}s": getattr(tick, part, 0) for part in ("hour", "minute", "second")
    }
    return alt.DateTime(year=tick.year, month=tick.month, date=tick.day, **clock)


def _date_format(ticks: pl.Series) -> str:
    """No finer than the ticks need."""
    ticks = ticks.cast(pl.Datetime("us"))
    formats = {"1y": "%Y", "1mo": "%b %Y", "1d": "%-d %b %Y", "1m": "%-d %b %H:%M"}
    fitting = (form for unit, form in formats.items() if (ticks.dt.truncate(unit) == ticks).all())
    return next(fitting, "%H:%M:%S")
