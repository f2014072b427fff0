"""(start, stop] rows, the counting-process layout of R's survival package."""

from typing import Required, TypedDict, Unpack, overload

import polars as pl

from polars_recur.clock import Every
from polars_recur.errors import check_columns, check_whole
from polars_recur.io.inputs import ArrowStream, Table, as_polars
from polars_recur.io.reshape.checks import check_new_names, refuse, refuse_nulls, when_collected
from polars_recur.io.reshape.spans import FIRST, LAST, MAX_ROWS, Scale, overlapping, with_spans
from polars_recur.values import binary


class _Keywords(TypedDict, total=False):
    id: Required[str]
    start: Required[str]
    stop: Required[str]
    event: Required[str]
    time: str
    every: Every
    max_rows: int


@overload
def from_intervals(frame: pl.LazyFrame, **options: Unpack[_Keywords]) -> pl.LazyFrame: ...
@overload
def from_intervals(frame: ArrowStream, **options: Unpack[_Keywords]) -> pl.DataFrame: ...
def from_intervals(
    frame: Table,
    *,
    id: str,
    start: str,
    stop: str,
    event: str,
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
    start, stop
        Columns of whole numbers or of dates.
    event
        A binary column.
    time
        The name of the new column.
    every
        The length of a step, in the times' units or in days.
    max_rows
        A larger result is refused, as the likely work of a mistyped time.

    Examples
    --------
    >>> spells = pl.DataFrame({"id": [1, 1], "start": [0, 2], "stop": [2, 3], "ill": [1, 0]})
    >>> days = from_intervals(spells, id="id", start="start", stop="stop", event="ill")
    >>> days.select("time", "ill").rows()
    [(1, 0), (2, 1), (3, 0)]
    """
    table = as_polars(frame)
    schema = table.collect_schema()
    check_columns([id, start, stop, event], schema)
    check_new_names([("time", time)], schema)
    check_whole("max_rows", max_rows, least=1)
    scale = Scale.of([(start, schema[start]), (stop, schema[stop])], every)
    shown = [id, start, stop]

    def checked_spans(rows: pl.DataFrame) -> pl.DataFrame:
        refuse_nulls(rows, shown, "interval", "fill them in or remove those rows")
        spans = rows.with_columns(
            (scale.measure(rows[start], rows[start]) + scale.step).alias(FIRST),
            scale.measure(rows[stop], rows[start]).alias(LAST),
            binary(rows[event]).alias(event),
        )
        refuse(
            spans.filter(pl.col(LAST) < pl.col(FIRST)),
            [*shown, event],
            f"an interval is empty unless `{stop}` is after `{start}`",
            "correct or remove those rows",
        )
        scale.refuse_huge(spans, shown, max_rows)
        refuse(
            overlapping(spans, id),
            shown,
            "a subject's intervals must not overlap",
            f"start each at or after the previous `{stop}`, with time counted from one origin",
        )
        return spans

    spans = when_collected(table.lazy(), checked_spans, with_spans({**schema, event: pl.Int8()}))
    at_stop = pl.col(time).cast(pl.Int64) == pl.col(LAST)
    steps = (
        scale.expand(spans, time)
        .with_columns(pl.when(at_stop).then(event).otherwise(0).alias(event))
        .drop(FIRST, LAST)
    )
    return steps if isinstance(table, pl.LazyFrame) else steps.collect()
