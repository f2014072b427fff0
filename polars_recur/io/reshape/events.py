"""Follow-up windows and a log of events."""

from dataclasses import dataclass
from typing import Literal, Required, TypedDict, Unpack, overload

import polars as pl

from polars_recur.clock import Every
from polars_recur.errors import DataError, check_choice, check_columns, check_whole, plural, warn
from polars_recur.io.inputs import ArrowStream, Table, as_polars
from polars_recur.io.reshape.checks import (
    check_new_names,
    describe,
    is_absent,
    refuse,
    refuse_nulls,
    when_collected,
)
from polars_recur.io.reshape.spans import FIRST, LAST, MAX_ROWS, Scale, overlapping, with_spans
from polars_recur.values import is_text

_LOGGED, _WINDOW, _EVENT, _BEGINS, _COVERED = "__log", "__window", "__event", "__begins", "__steps"


class _Keywords(TypedDict, total=False):
    id: Required[str]
    entry: Required[str]
    exit: Required[str]
    onset: Required[str]
    end: str | None
    name: str
    time: str
    every: Every
    outside: Literal["error", "clip"]
    overlaps: Literal["error", "merge"]
    max_rows: int


@overload
def from_events(
    subjects: pl.LazyFrame, events: Table, **options: Unpack[_Keywords]
) -> pl.LazyFrame: ...
@overload
def from_events(
    subjects: Table, events: pl.LazyFrame, **options: Unpack[_Keywords]
) -> pl.LazyFrame: ...
@overload
def from_events(
    subjects: ArrowStream, events: ArrowStream, **options: Unpack[_Keywords]
) -> pl.DataFrame: ...
def from_events(
    subjects: Table,
    events: Table,
    *,
    id: str,
    entry: str,
    exit: str,
    onset: str,
    end: str | None = None,
    name: str = "event",
    time: str = "time",
    every: Every = 1,
    outside: Literal["error", "clip"] = "error",
    overlaps: Literal["error", "merge"] = "error",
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
    name, time
        The names of the new columns.
    every
        The length of a step, in the times' units or in days.
    outside
        For an event not wholly within follow-up: `"clip"` keeps the part that is, and warns.
    overlaps
        For a subject's events that share a step: `"merge"` counts them as one.
    max_rows
        A larger result is refused, as the likely work of a mistyped time.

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
    dates = [onset] if end is None else [onset, end]
    check_columns([id, entry, exit], schema)
    check_columns([id, *dates], log_schema)
    check_choice("outside", outside, ["error", "clip"])
    check_choice("overlaps", overlaps, ["error", "merge"])
    check_whole("max_rows", max_rows, least=1)
    flags = {_EVENT: name} if end is None else {_EVENT: name, _BEGINS: f"{name}_start"}
    check_new_names([("time", time), *(("name", each) for each in flags.values())], schema)
    _check_id_types(id, schema[id], log_schema[id])
    typed = [(each, schema[each]) for each in (entry, exit)]
    scale = Scale.of(typed + [(each, log_schema[each]) for each in dates], every)
    plan = _Plan(id, entry, exit, onset, end or onset, scale, outside, overlaps, max_rows)

    # One frame holds both tables, so that no row of the result can come without the checks.
    logged = log.lazy().select(pl.struct(*dict.fromkeys([id, *dates])).alias(_LOGGED))
    both = pl.concat([windows.lazy(), logged], how="diagonal")
    runs = when_collected(
        both, plan.runs, with_spans(schema) | dict.fromkeys((_EVENT, _BEGINS), pl.Int8())
    )
    steps = scale.expand(runs, time).rename(flags).select(*schema, time, *flags.values())
    is_lazy = isinstance(windows, pl.LazyFrame) or isinstance(log, pl.LazyFrame)
    return steps if is_lazy else steps.collect()


def _check_id_types(id: str, ours: pl.DataType, logged: pl.DataType) -> None:
    alike = (ours.is_numeric() and logged.is_numeric()) or (is_text(ours) and is_text(logged))
    if not (alike or logged in (ours, pl.Null)):
        raise DataError(
            f"`{id}` is {ours} in the subjects but {logged} in the events; give it one type, as "
            f'by reading both files with text=["{id}"]'
        )


@dataclass(frozen=True)
class _Plan:
    id: str
    entry: str
    exit: str
    onset: str
    end: str
    scale: Scale
    outside: str
    overlaps: str
    max_rows: int

    def runs(self, both: pl.DataFrame) -> pl.DataFrame:
        """Each window, cut into spans over which nothing changes."""
        windows = self._windows(both.filter(pl.col(_LOGGED).is_null()).drop(_LOGGED))
        log = self._log(both[_LOGGED].drop_nulls().struct.unnest(), windows)
        bounds = windows.select(self.id, FIRST, LAST).with_row_index(_WINDOW)
        event_steps = self._event_steps(log, bounds)
        after = event_steps.select(_WINDOW, pl.col(FIRST) + self.scale.step)
        cuts = pl.concat(each.select(_WINDOW, FIRST) for each in (bounds, event_steps, after))
        next_cut = pl.col(FIRST).shift(-1).over(_WINDOW)
        runs = (
            cuts.unique()
            .join(bounds.select(_WINDOW, LAST), on=_WINDOW)
            .filter(pl.col(FIRST) <= pl.col(LAST))
            .join(event_steps, on=[_WINDOW, FIRST], how="left")
            .sort(_WINDOW, FIRST)
            .with_columns(
                pl.coalesce(next_cut - self.scale.step, LAST).alias(LAST),
                pl.col(_EVENT, _BEGINS).fill_null(False).cast(pl.Int8),
            )
        )
        columns = windows.drop(FIRST, LAST)[runs[_WINDOW]]
        return columns.hstack(runs.select(FIRST, LAST, _EVENT, _BEGINS))

    def _windows(self, rows: pl.DataFrame) -> pl.DataFrame:
        shown = [self.id, self.entry, self.exit]
        refuse_nulls(rows, shown, "window of follow-up", "fill them in or remove those rows")
        spans = self._spans(rows, self.entry, self.exit, rows[self.entry])
        refuse(
            overlapping(spans, self.id),
            shown,
            "a subject's windows of follow-up must not overlap",
            "keep one row for each window, as with `.unique()`",
        )
        return spans

    def _log(self, rows: pl.DataFrame, windows: pl.DataFrame) -> pl.DataFrame:
        shown = [self.id, self.onset, self.end]
        refuse_nulls(rows, shown[:2], "event", "a subject with no event needs no row in the log")
        unended = rows.filter(is_absent(self.end, rows.schema[self.end]))
        if unended.height:
            warn(
                f"took {plural(unended.height, 'event')} with no `{self.end}` to last one step, "
                f"first ({describe(unended, shown[:2])}); fill in `{self.end}` where that is wrong"
            )
        spans = self._spans(rows, self.onset, self.end, windows[self.entry])
        ids, known = spans[self.id], windows[self.id]
        matched = ids.cast(pl.String) if is_text(ids.dtype) else ids
        matched = matched.cast(known.dtype, strict=False)
        is_known = matched.is_in(known.implode())
        if ids.dtype.is_numeric():
            is_known &= matched == ids
        refuse(
            spans.filter(~is_known.fill_null(False)),
            shown,
            "every event must belong to one of the subjects",
            "correct the id, or remove those events",
        )
        spans = spans.with_columns(matched)
        if self.overlaps == "error":
            refuse(
                overlapping(spans, self.id),
                shown,
                "a subject's events must not overlap",
                'correct them, or pass overlaps="merge" to count them as one',
            )
        return spans

    def _spans(self, rows: pl.DataFrame, first: str, last: str, origin: pl.Series) -> pl.DataFrame:
        firsts = self.scale.measure(rows[first], origin)
        lasts = self.scale.measure(rows[last], origin).fill_null(firsts)
        spans = rows.with_columns(firsts.alias(FIRST), lasts.alias(LAST))
        shown = [self.id, first, last]
        rule = f"`{last}` must not be before `{first}`"
        refuse(spans.filter(lasts < firsts), shown, rule, "correct or remove those rows")
        self.scale.refuse_huge(spans, shown, self.max_rows)
        return spans

    def _event_steps(self, log: pl.DataFrame, bounds: pl.DataFrame) -> pl.DataFrame:
        """A row for each step of follow-up that has an event: its window, time and flags."""
        log = log.sort(self.id, FIRST, LAST).with_row_index(_LOGGED)
        reached = pl.col(LAST).cum_max().shift().over(self.id)
        begins = pl.when((pl.col(FIRST) > reached).fill_null(True)).then(FIRST).alias(_BEGINS)
        parts = (
            log.select(self.id, _LOGGED, FIRST, LAST, begins)
            .join(bounds, on=self.id, suffix="_window")
            .with_columns(
                pl.max_horizontal(FIRST, f"{FIRST}_window"),
                pl.min_horizontal(LAST, f"{LAST}_window"),
            )
            .filter(pl.col(FIRST) <= pl.col(LAST))
        )
        self._report_outside(log, parts)
        return (
            parts.select(_WINDOW, _BEGINS, self.scale.ticks().alias(FIRST))
            .explode(FIRST)
            .group_by(_WINDOW, FIRST)
            .agg((pl.col(_BEGINS) == pl.col(FIRST)).any())
            .with_columns(pl.lit(True).alias(_EVENT))
        )

    def _report_outside(self, log: pl.DataFrame, parts: pl.DataFrame) -> None:
        steps = (pl.col(LAST) - pl.col(FIRST)) // self.scale.step + 1
        covered = parts.group_by(_LOGGED).agg(steps.sum().alias(_COVERED))
        cut = log.join(covered, on=_LOGGED, how="left", maintain_order="left").filter(
            pl.col(_COVERED).fill_null(0) < steps
        )
        shown = [self.id, self.onset, self.end]
        if self.outside == "error":
            remedy = 'correct them, or pass outside="clip" to keep only what lies within it'
            refuse(cut, shown, "no event may lie outside follow-up", remedy)
        elif cut.height:
            wholly = cut[_COVERED].null_count()
            warn(
                f"shortened {plural(cut.height - wholly, 'event')} partly outside follow-up and "
                f"left out {wholly:,} wholly outside it, first ({describe(cut, shown)})"
            )
