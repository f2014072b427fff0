"""Forest plots: the rows of a table, each with a point and an interval, and the numbers beside."""

from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import polars as pl

from polars_recur.charts.canvas import GREY, Canvas, Chart, inline, once
from polars_recur.charts.lettering import lines_of, width_of
from polars_recur.charts.paper.columns import Column, Entry, aligned
from polars_recur.charts.ratio_axis import ratio_scale
from polars_recur.charts.series import Series
from polars_recur.charts.words import confidence
from polars_recur.errors import RecurError

_LINE = 14  # pixels
_GAP = 6
_INDENT = 12
_WIDEST_LABEL = 260
_NUMBERS = ("estimate", "conf_low", "conf_high")
_MARKS = {"term": str, "fit": str, "y": float, **dict.fromkeys(_NUMBERS, float)}
_MARKS |= {"text": str, "p": str, "is_reference": bool}


def forest(canvas: Canvas, columns: Sequence[Column], names: Sequence[str]) -> Chart:
    """`names` are the fits', or none if there is just one."""
    if len({column.is_ratio for column in columns}) > 1:
        raise RecurError(
            "ratios and differences cannot share an axis; draw a forest plot of each kind, or put "
            "them side by side with `pr.table`"
        )
    labels, marks, height = _laid_out(list(aligned(columns)), columns, list(names) or ["All"])
    canvas = canvas.sized(300, height)
    measure = " or ".join(dict.fromkeys(column.measure for column in columns))
    measure = measure[:1] + measure[1:].lower()
    y = alt.Y("y:Q", axis=None, scale=alt.Scale(domain=[height, 0], nice=False))
    series = Series(canvas, "fit", list(names) or ["All"], below=True)
    layers = [
        *_intervals(canvas, marks, y, series, measure, columns[0].is_ratio),
        *_labels(labels, y),
        *_numbers(canvas, marks, y, f"{measure} ({columns[0].results.percent} CI)"),
    ]
    outcomes = dict.fromkeys(column.outcome for column in columns if column.outcome)
    title = f"{measure} for {', '.join(outcomes)}" if outcomes else measure
    kinds = ", ".join(dict.fromkeys(column.results.se for column in columns))
    key = confidence(columns[0].results.level, kinds)
    return canvas.titled(canvas.panel(*layers), title, key, across=2)


def _laid_out(
    entries: Sequence[Entry], columns: Sequence[Column], names: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame, float]:
    """Where each label and each fit's estimate goes, in pixels from the top, and the height."""
    labels, marks, top = [], [], _GAP
    for entry in entries:
        own = list(_marks(entry, columns, names))
        lines = lines_of(entry.label, _WIDEST_LABEL)
        room = _LINE * max(len(lines), len(own))
        for k, line in enumerate(lines):
            labels.append((line, entry.kind, top + room / 2 + _LINE * (k - (len(lines) - 1) / 2)))
        for k, mark in enumerate(own):
            marks.append({**mark, "y": top + room / 2 + _LINE * (k - (len(own) - 1) / 2)})
        top += room + _GAP
    schema = {"text": str, "kind": str, "y": float}
    return pl.DataFrame(labels, schema, orient="row"), pl.DataFrame(marks, _MARKS), max(top, 40)


def _marks(
    entry: Entry, columns: Sequence[Column], names: Sequence[str]
) -> Iterator[dict[str, Any]]:
    is_shared = all(line.kind == "reference" for line in entry.lines.values())
    for at, line in list(entry.lines.items())[: 1 if is_shared else None]:
        estimate, interval, p = columns[at].cells(line)
        if estimate or p:
            yield {
                "term": line.whole_label,
                "fit": names[at],
                **dict(zip(_NUMBERS, columns[at].numbers(line), strict=True)),
                "text": f"{estimate} {interval}".strip().replace("-", "−"),
                "p": p,
                "is_reference": line.kind == "reference",
            }


def _intervals(
    canvas: Canvas, marks: pl.DataFrame, y: alt.Y, series: Series, measure: str, is_ratio: bool
) -> list[Any]:
    x = canvas.x("conf_low", measure + " (log scale)" * is_ratio)
    if is_ratio:
        (low, high), scale, axis = ratio_scale(marks.select(_NUMBERS), canvas.width)
        x = x.scale(scale).axis(axis)
    else:
        low, high = -1e300, 1e300
        x = x.scale(zero=True, padding=10).axis(tickCount=canvas.width // 60, labelFlush=False)
    marks = marks.filter(pl.col("estimate").is_between(low, high)).with_columns(
        pl.col("conf_low", "conf_high").clip(low, high),
        goes_lower=pl.col("conf_low") < low,
        goes_higher=pl.col("conf_high") > high,
    )
    base = alt.Chart(inline(marks.filter(~pl.col("is_reference")))).encode(y=y)
    reference = alt.Chart(inline(marks.filter("is_reference"))).encode(y=y, x="estimate:Q")
    layers = [
        base.mark_rule(strokeWidth=1.5).encode(x=x, x2="conf_high:Q", **series.rules()),
        once().mark_rule(color=GREY).encode(x=alt.datum(int(is_ratio))),
        base.mark_point(filled=True, opacity=1, size=55).encode(x="estimate:Q", **series.points()),
        reference.mark_point(color="black", fill="white", opacity=1, size=35, strokeWidth=1),
    ]
    for goes, end, side in [
        ("goes_lower", "conf_low", "left"),
        ("goes_higher", "conf_high", "right"),
    ]:
        if marks[goes].any():
            arrow = base.transform_filter(f"datum.{goes}").encode(x=f"{end}:Q")
            layers.append(arrow.mark_point(shape=f"triangle-{side}", color=GREY, filled=True))
    return layers


def _labels(labels: pl.DataFrame, y: alt.Y) -> Iterator[alt.Chart]:
    margin = 1.06 * max(map(width_of, labels["text"]), default=0) + _INDENT + 10
    has_levels = (labels["kind"] != "term").any()
    for (kind,), own in labels.partition_by("kind", as_dict=True).items():
        text = alt.Chart(inline(own)).mark_text(
            align="left",
            dx=_INDENT * (kind == "level") - margin,
            fontWeight="bold" if has_levels and kind != "level" else "normal",
            fontStyle="italic" if kind == "section" else "normal",
        )
        yield text.encode(x=alt.value(0), y=y, text="text:N")


def _numbers(canvas: Canvas, marks: pl.DataFrame, y: alt.Y, heading: str) -> Iterator[alt.Chart]:
    right = 0.0
    for name, title in {"text": heading, "p": "p-value"}.items():
        title = canvas.words.own(title)
        right += 14 + max([1.08 * width_of(title), *map(width_of, marks[name])])
        cells = alt.Chart(inline(marks.select("y", text=name))).mark_text(align="right", dx=right)
        yield cells.encode(x=alt.value("width"), y=y, text="text:N")
        above = once().mark_text(align="right", dx=right, dy=-8, fontWeight="bold")
        yield above.encode(x=alt.value("width"), y=alt.value(0), text=alt.value(title))
