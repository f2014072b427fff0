"""(start, stop] rows, the counting-process layout of R's survival package."""

import re
from collections.abc import Sequence
from typing import Required, TypedDict, Unpack, overload

import polars as pl

from polars_recur.clock import Every
from polars_recur.docstrings import documented
from polars_recur.errors import DataError, check_columns, check_whole, warn
from polars_recur.io.inputs import ArrowStream, Table, as_polars
from polars_recur.io.reshape.checks import (
    check_new_names,
    column_list,
    refuse,
    refuse_nulls,
    when_collected,
)
from polars_recur.io.reshape.spans import FIRST, LAST, MAX_ROWS, TimeScale, overlapping, with_spans
from polars_recur.options import option
from polars_recur.values import binary, is_text

_DEATH_WORDS = {"death", "deaths", "died", "dead", "deceased", "mortality", "terminal"}
_EVENT_WORDS = {"event", "events", "status", "censor", "censored", "cens", "failure", "fail"}
_FEW_SUBJECTS = 3


class _IntervalKeywords(TypedDict, total=False):
    id: Required[str | Sequence[str]]
    start: Required[str]
    stop: Required[str]
    event: Required[str | Sequence[str]]
    carry: str | Sequence[str]
    time: str
    every: Every
    max_rows: int


@overload
def from_intervals(frame: pl.LazyFrame, **options: Unpack[_IntervalKeywords]) -> pl.LazyFrame: ...
@overload
def from_intervals(frame: ArrowStream, **options: Unpack[_IntervalKeywords]) -> pl.DataFrame: ...
@documented
def from_intervals(
    frame: Table,
    *,
    id: str | Sequence[str],
    start: str,
    stop: str,
    event: str | Sequence[str],
    carry: str | Sequence[str] = (),
    time: str = "time",
    every: Every = 1,
    max_rows: int = MAX_ROWS,
) -> pl.DataFrame | pl.LazyFrame:
    """Turn (start, stop] rows into one row a step.

    An interval gives the times after `start`, up to and including `stop`. Its `event` falls on
    the last of them, and is 0 on the others. Every other column is repeated under its own name.
    Empty and overlapping intervals are errors; a gap between intervals is unobserved time.
    A LazyFrame gives a LazyFrame, which reads and checks nothing until it is collected.

    Parameters
    ----------
    frame
        A table with a row for each interval.
    start, stop
        Columns of whole numbers, of dates or of durations.
    event
        A binary column, or a list of them, such as `["admitted", "died"]`.
    carry
        Columns that look like events, but are meant to be repeated on every step.
    time
        The name of the new column.
    every
        The length of a step, in the times' units or in days.
    max_rows
        A larger result is refused, as the likely work of a mistyped time.

    Returns
    -------
    DataFrame or LazyFrame
        A row for each subject and step.

    Examples
    --------
    >>> spells = pl.DataFrame({"id": [1, 1], "start": [0, 2], "stop": [2, 3], "ill": [1, 0]})
    >>> days = from_intervals(spells, id="id", start="start", stop="stop", event="ill")
    >>> days.select("time", "ill").rows()
    [(1, 0), (2, 1), (3, 0)]
    """
    table = as_polars(frame)
    schema = table.collect_schema()
    ids, events = column_list("id", id), column_list("event", event)
    carried = column_list("carry", carry) if carry else []
    check_columns([*ids, start, stop, *events, *carried], schema)
    check_new_names([("time", time)], schema)
    check_whole("max_rows", max_rows, least=1)
    scale = TimeScale.of([(start, schema[start]), (stop, schema[stop])], every)
    shown = [*ids, start, stop]

    def checked_spans(rows: pl.DataFrame) -> pl.DataFrame:
        refuse_nulls(rows, shown, "interval", "fill them in or remove those rows")
        spans = rows.with_columns(
            (scale.measure(rows[start], rows[start]) + scale.step).alias(FIRST),
            scale.measure(rows[stop], rows[start]).alias(LAST),
            *(binary(rows[name]).alias(name) for name in events),
        )
        refuse(
            spans.filter(pl.col(LAST) < pl.col(FIRST)),
            [*shown, *events],
            f"an interval is empty unless `{stop}` is after `{start}`",
            "correct or remove those rows",
        )
        scale.refuse_huge(spans, shown, max_rows)
        refuse(
            overlapping(spans, ids),
            shown,
            "a subject's intervals must not overlap",
            f"start each at or after the previous `{stop}`, with time counted from one origin",
        )
        others = [name for name in schema if name not in (*shown, *events, *carried)]
        _report_copied_events(spans, ids, events, others)
        return spans

    types = with_spans({**schema, **dict.fromkeys(events, pl.Int8())})
    spans = when_collected(table.lazy(), checked_spans, types)
    at_stop = pl.when(pl.col(time) == pl.col(LAST))
    once = (at_stop.then(name).otherwise(0).alias(name) for name in events)
    steps = scale.expand(spans, time, *once).drop(FIRST, LAST)
    return steps if isinstance(table, pl.LazyFrame) else steps.collect()


def _report_copied_events(
    spans: pl.DataFrame, ids: list[str], events: list[str], others: list[str]
) -> None:
    last = pl.col(LAST)
    places = spans.select(
        is_last=last == last.max().over(ids),
        is_only=pl.len().over(ids) == 1,
        is_long=last > pl.col(FIRST),
    )
    for name in others:
        if _looks_like_event(spans[name], places):
            warn(
                f"`{name}` looks like an event, but was repeated on every step of its interval; "
                "pass "
                + option("event", [*events, name])
                + " to count it once, or "
                + option("carry", [name])
                + " if it is a covariate"
            )


def _looks_like_event(values: pl.Series, places: pl.DataFrame) -> bool:
    """By its name, or by being 1 only in subjects' last intervals."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", values.name).lower()))
    if not (values.dtype.is_numeric() or values.dtype == pl.Boolean or is_text(values.dtype)):
        return False
    try:
        binary(values.head(100))  # Most columns are ruled out at no cost.
        marked = places.filter(binary(values) == 1)
    except DataError:
        return False
    if not marked["is_long"].any():
        return False
    if words & _DEATH_WORDS or "event" in words or (words and words <= _EVENT_WORDS):
        return True
    return bool(marked["is_last"].all() and (~marked["is_only"]).sum() >= _FEW_SUBJECTS)
