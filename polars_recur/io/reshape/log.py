"""A log of events, checked against the windows of follow-up and put in their steps."""

from dataclasses import dataclass

import polars as pl

from polars_recur.errors import plural, warn
from polars_recur.io.reshape.checks import describe, is_absent, refuse, refuse_nulls
from polars_recur.io.reshape.spans import FIRST, LAST, TimeScale, overlapping
from polars_recur.options import option
from polars_recur.values import is_text

LOGGED, EVENT, BEGINS, FOLLOWED = "__log", "__event", "__begins", "__followed"
_SUBJECT, _WINDOW, _COVERED = "__subject", "__window", "__covered"


@dataclass(frozen=True)
class EventLog:
    """The options of `from_events`."""

    id: list[str]
    entry: str
    exit: str
    onset: str
    end: str
    scale: TimeScale
    outside: str
    overlaps: str
    has_follow_up: bool
    max_rows: int

    @property
    def types(self) -> dict[str, pl.DataType]:
        number = pl.Int32() if self.overlaps == "count" else pl.Int8()
        return {EVENT: number, BEGINS: number, FOLLOWED: pl.Int64()}

    def runs(self, both: pl.DataFrame) -> pl.DataFrame:
        """Each window, cut into spans of steps over which nothing changes."""
        windows = self._windows(both.filter(pl.col(LOGGED).is_null()).drop(LOGGED))
        log = self._log(both[LOGGED].drop_nulls().struct.unnest(), windows)
        origin = windows.select(pl.col(FIRST).min().fill_null(0)).item()
        bounds = windows.select(_SUBJECT, FIRST, LAST).with_row_index(_WINDOW)
        # Where every time starts a step, a time stands for its whole step. Otherwise for itself.
        times = pl.concat(each[name] for each in (windows, log) for name in (FIRST, LAST))
        is_coarse = self.scale.starts_steps(times, origin)
        special = self._event_steps(log, bounds, origin, is_coarse=is_coarse).join(
            self._part_steps(bounds, origin, is_coarse=is_coarse),
            on=[_SUBJECT, FIRST],
            how="full",
            coalesce=True,
        )
        runs = self._cut(self._in_steps(bounds.sort(_SUBJECT, FIRST), origin), special)
        columns = windows.drop(_SUBJECT, FIRST, LAST)[runs[_WINDOW]]
        return columns.hstack(runs.select(FIRST, LAST, *self.types).cast(pl.Schema(self.types)))

    def _in_steps(self, spans: pl.DataFrame, origin: int) -> pl.DataFrame:
        return spans.with_columns(self.scale.step_of(pl.col(FIRST, LAST), origin))

    def _cut(self, bounds: pl.DataFrame, special: pl.DataFrame) -> pl.DataFrame:
        """Each of the `special` steps is a run of its own. One in two windows is the first's."""
        step = self.scale.step
        free = pl.col(LAST).shift().over(_SUBJECT) + step
        bounds = bounds.with_columns(pl.max_horizontal(FIRST, free)).filter(
            pl.col(FIRST) <= pl.col(LAST)
        )
        after = special.with_columns(pl.col(FIRST) + step)
        next_cut = pl.col(FIRST).shift(-1).over(_WINDOW)
        return (
            pl.concat(each.select(_SUBJECT, FIRST) for each in (bounds, special, after))
            .unique()
            .sort(_SUBJECT, FIRST)
            .join_asof(bounds, on=FIRST, by=_SUBJECT, check_sortedness=False)
            .filter(pl.col(FIRST) <= pl.col(LAST))
            .join(special, on=[_SUBJECT, FIRST], how="left")
            .sort(_WINDOW, FIRST)
            .with_columns(
                pl.coalesce(next_cut - step, LAST).alias(LAST), pl.col(EVENT, BEGINS).fill_null(0)
            )
        )

    def _windows(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With a number for each subject."""
        shown = [*self.id, self.entry, self.exit]
        refuse_nulls(rows, shown, "window of follow-up", "fill them in or remove those rows")
        spans = self._spans(rows, self.entry, self.exit).with_row_index(_SUBJECT)
        refuse(
            overlapping(spans, self.id),
            shown,
            "a subject's windows of follow-up must not overlap",
            "keep one row for each window, as with `.unique()`",
        )
        return spans.with_columns(pl.col(_SUBJECT).min().over(self.id))

    def _log(self, rows: pl.DataFrame, windows: pl.DataFrame) -> pl.DataFrame:
        shown = [*self.id, self.onset]
        refuse_nulls(rows, shown, "event", "a subject with no event needs no row in the log")
        unended = rows.filter(is_absent(self.end, rows.schema[self.end]))
        if unended.height:
            warn(
                f"took {plural(unended.height, 'event')} with no `{self.end}` to last one step, "
                f"first ({describe(unended, shown)}); fill in `{self.end}` where that is wrong"
            )
        spans = self._spans(rows, self.onset, self.end)
        ids = pl.DataFrame(_like(spans[name], windows.schema[name]) for name in self.id)
        known = windows.select(*self.id, _SUBJECT).unique()
        spans = spans.with_columns(
            ids.join(known, on=self.id, how="left", maintain_order="left")[_SUBJECT]
        )
        refuse(
            spans.filter(pl.col(_SUBJECT).is_null()),
            [*shown, self.end],
            "every event must belong to one of the subjects",
            "correct the id, or remove those events",
        )
        return spans.sort(_SUBJECT, FIRST, LAST).with_row_index(LOGGED)

    def _spans(self, rows: pl.DataFrame, first: str, last: str) -> pl.DataFrame:
        firsts = self.scale.measure(rows[first])
        lasts = self.scale.measure(rows[last]).fill_null(firsts)
        spans = rows.with_columns(firsts.alias(FIRST), lasts.alias(LAST))
        shown = [*self.id, first, last]
        rule = f"`{last}` must not be before `{first}`"
        refuse(spans.filter(lasts < firsts), shown, rule, "correct or remove those rows")
        self.scale.refuse_huge(spans, shown, self.max_rows)
        return spans

    def _event_steps(
        self, log: pl.DataFrame, bounds: pl.DataFrame, origin: int, *, is_coarse: bool
    ) -> pl.DataFrame:
        """For each step of follow-up that has events, how many there are and how many begin."""
        parts = (
            log.select(_SUBJECT, LOGGED, FIRST, LAST, pl.col(FIRST).alias(BEGINS))
            .join(bounds, on=_SUBJECT, suffix="_window")
            .with_columns(
                pl.max_horizontal(FIRST, f"{FIRST}_window"),
                pl.min_horizontal(LAST, f"{LAST}_window"),
            )
            .filter(pl.col(FIRST) <= pl.col(LAST))
            .with_columns(pl.col(BEGINS) == pl.col(FIRST))
        )
        self._report_outside(log, parts, origin, is_coarse=is_coarse)
        sharing = overlapping(self._in_steps(log, origin), [_SUBJECT])
        if self.overlaps == "error":
            refuse(
                sharing,
                [*self.id, self.onset, self.end],
                "a subject's events must not overlap or share a step",
                "correct them, or pass " + option("overlaps", "merge") + " to count them as one, "
                "or " + option("overlaps", "count") + " for their number in each step",
            )
        if self.overlaps == "merge":
            continues = pl.col(LOGGED).is_in(sharing[LOGGED].implode())
            parts = parts.with_columns(pl.col(BEGINS) & ~continues)
        onset = pl.when(BEGINS).then(FIRST).alias(BEGINS)
        present = pl.col(LOGGED).n_unique() if self.overlaps == "count" else pl.lit(1)
        return (
            self._in_steps(parts, origin)
            .select(_SUBJECT, LOGGED, onset, self.scale.ticks().alias(FIRST))
            .explode(FIRST)
            .group_by(_SUBJECT, FIRST)
            .agg((pl.col(BEGINS) == pl.col(FIRST)).sum(), present.alias(EVENT))
        )

    def _part_steps(self, bounds: pl.DataFrame, origin: int, *, is_coarse: bool) -> pl.DataFrame:
        """The steps that follow-up covers only in part, and how much of each."""
        step, scale = pl.col(FOLLOWED), self.scale
        start = scale.start_of(step)
        stop = start + scale.length(step)
        covered = pl.min_horizontal(pl.col(LAST) + 1, stop) - pl.max_horizontal(FIRST, start)
        ends = (scale.step_of(pl.col(each), origin).alias(FOLLOWED) for each in (FIRST, LAST))
        is_wanted = self.has_follow_up or not is_coarse
        parts = (
            pl.concat((bounds if is_wanted else bounds.clear()).with_columns(end) for end in ends)
            .unique([_WINDOW, FOLLOWED])
            .group_by(_SUBJECT, FOLLOWED)
            .agg(covered.sum().alias(_COVERED))
            .filter(pl.col(_COVERED) < scale.length(step))
            .rename({FOLLOWED: FIRST, _COVERED: FOLLOWED})
        )
        if parts.height and not self.has_follow_up:
            warn(
                f"follow-up covers only part of {plural(parts.height, 'step')}, which a rate would "
                "take as whole; pass " + option("follow_up", "days") + " for a column that says "
                "how much"
            )
        return parts

    def _report_outside(
        self, log: pl.DataFrame, parts: pl.DataFrame, origin: int, *, is_coarse: bool
    ) -> None:
        if is_coarse:
            log, parts = self._in_steps(log, origin), self._in_steps(parts, origin)
        length = (pl.col(LAST) - pl.col(FIRST)) // (self.scale.step if is_coarse else 1) + 1
        covered = parts.group_by(LOGGED).agg(length.sum().alias(_COVERED))
        cut = log.join(covered, on=LOGGED, how="left", maintain_order="left").filter(
            pl.col(_COVERED).fill_null(0) < length
        )
        shown = [*self.id, self.onset, self.end]
        if self.outside == "error":
            remedy = (
                "correct them, or pass " + option("outside", "clip") + " to keep what is within"
            )
            refuse(cut, shown, "no event may lie outside follow-up", remedy)
        elif cut.height:
            wholly = cut[_COVERED].null_count()
            warn(
                f"shortened {plural(cut.height - wholly, 'event')} partly outside follow-up and "
                f"left out {wholly:,} wholly outside it, first ({describe(cut, shown)})"
            )


def _like(ids: pl.Series, dtype: pl.DataType) -> pl.Series:
    """In the subjects' type; null where that would change the id, as it does 1.5."""
    cast = (ids.cast(pl.String) if is_text(ids.dtype) else ids).cast(dtype, strict=False)
    return cast.set((cast != ids).fill_null(True), None) if ids.dtype.is_numeric() else cast
