"""Follow-up windows and a log of events."""

from collections.abc import Sequence
from typing import Literal, Required, TypedDict, Unpack, overload

import polars as pl

from polars_recur.clock import Every
from polars_recur.errors import DataError, check_choice, check_columns, check_whole
from polars_recur.io.inputs import ArrowStream, Table, as_polars
from polars_recur.io.reshape.checks import check_new_names, column_list, when_collected
from polars_recur.io.reshape.log import BEGINS, EVENT, FOLLOWED, LOGGED, EventLog
from polars_recur.io.reshape.spans import MAX_ROWS, TimeScale, with_spans
from polars_recur.options import option
from polars_recur.values import is_text


class _EventKeywords(TypedDict, total=False):
    id: Required[str | Sequence[str]]
    entry: Required[str]
    exit: Required[str]
    onset: Required[str]
    end: str | None
    name: str
    time: str
    every: Every
    outside: Literal["error", "clip"]
    overlaps: Literal["error", "merge", "count"]
    follow_up: str | None
    max_rows: int


@overload
def from_events(
    subjects: pl.LazyFrame, events: Table, **options: Unpack[_EventKeywords]
) -> pl.LazyFrame: ...
@overload
def from_events(
    subjects: Table, events: pl.LazyFrame, **options: Unpack[_EventKeywords]
) -> pl.LazyFrame: ...
@overload
def from_events(
    subjects: ArrowStream, events: ArrowStream, **options: Unpack[_EventKeywords]
) -> pl.DataFrame: ...
def from_events(
    subjects: Table,
    events: Table,
    *,
    id: str | Sequence[str],
    entry: str,
    exit: str,
    onset: str,
    end: str | None = None,
    name: str = "event",
    time: str = "time",
    every: Every = 1,
    outside: Literal["error", "clip"] = "error",
    overlaps: Literal["error", "merge", "count"] = "error",
    follow_up: str | None = None,
    max_rows: int = MAX_ROWS,
) -> pl.DataFrame | pl.LazyFrame:
    """Turn follow-up windows and a log of events into one row a step.

    The result has the columns of `subjects`, the time, and `event`: 1 from each event's `onset`
    to its `end`, else 0. With `end` it also has `event_start`, which is 1 only at an `onset`.
    If either frame is lazy so is the result, which reads and checks nothing until it is collected.

    Parameters
    ----------
    subjects
        A row for each window of follow-up, from `entry` to `exit`, both included. A subject may
        have several.
    events
        A row for each event, from `onset` to `end`, both included. Without an end it lasts a step.
    id
        The column, or columns, that say whose a row is in both tables.
    entry, exit
        Those columns of `subjects`.
    onset, end
        Those columns of `events`.
    name, time
        The names of the new columns.
    every
        The length of a step, in the times' units or in days, or such as `"1w"` or `"1mo"`. Times
        are put in steps that start at the earliest `entry`, or with the calendar month.
    outside
        For an event not wholly within follow-up: `"clip"` keeps the part that is, and warns.
    overlaps
        For a subject's events that share a step: `"merge"` counts them as one, and `"count"`
        gives their number.
    follow_up
        The name of a column to add: how many of each step's days, or units, were in follow-up.
    max_rows
        A larger result is refused, as the likely work of a mistyped time.

    Returns
    -------
    DataFrame or LazyFrame
        A row for each subject and step of follow-up.

    Examples
    --------
    >>> children = pl.DataFrame({"id": [1], "first": [1], "last": [4]})
    >>> log = pl.DataFrame({"id": [1], "began": [2], "ended": [3]})
    >>> days = from_events(
    ...     children, log, id="id", entry="first", exit="last", onset="began", end="ended"
    ... )
    >>> days.select("time", "event", "event_start").rows()
    [(1, 0, 0), (2, 1, 1), (3, 1, 0), (4, 0, 0)]
    """
    windows, log = as_polars(subjects), as_polars(events)
    schema, log_schema = windows.collect_schema(), log.collect_schema()
    ids, dates = column_list("id", id), [onset] if end is None else [onset, end]
    check_columns([*ids, entry, exit], schema)
    check_columns([*ids, *dates], log_schema)
    check_choice("outside", outside, ["error", "clip"])
    check_choice("overlaps", overlaps, ["error", "merge", "count"])
    check_whole("max_rows", max_rows, least=1)
    made = {EVENT: name} if end is None else {EVENT: name, BEGINS: f"{name}_start"}
    new = [("time", time), *(("name", each) for each in made.values())]
    if follow_up is not None:
        made[FOLLOWED] = follow_up
        new.append(("follow_up", follow_up))
    check_new_names(new, schema)
    for each in ids:
        _check_id_types(each, schema[each], log_schema[each])
    typed = [(each, schema[each]) for each in (entry, exit)]
    scale = TimeScale.of(typed + [(each, log_schema[each]) for each in dates], every, bins=True)
    has_follow_up = follow_up is not None
    rules = EventLog(
        ids, entry, exit, onset, end or onset, scale, outside, overlaps, has_follow_up, max_rows
    )

    # One frame holds both tables, so that no row of the result can come without the checks.
    logged = log.lazy().select(pl.struct(*dict.fromkeys([*ids, *dates])).alias(LOGGED))
    both = pl.concat([windows.lazy(), logged], how="diagonal")
    runs = when_collected(both, rules.runs, with_spans(schema) | rules.types)
    whole = pl.col(FOLLOWED).fill_null(scale.length(pl.col(time)))
    steps = scale.expand(runs, time, whole).rename(made).select(*schema, time, *made.values())
    if isinstance(windows, pl.LazyFrame) or isinstance(log, pl.LazyFrame):
        return steps
    return steps.collect()


def _check_id_types(id: str, ours: pl.DataType, logged: pl.DataType) -> None:
    alike = (ours.is_numeric() and logged.is_numeric()) or (is_text(ours) and is_text(logged))
    if not (alike or logged in (ours, pl.Null)):
        raise DataError(
            f"`{id}` is {ours} in the subjects but {logged} in the events; give it one type, as "
            "by reading both files with " + option("text", [id])
        )
