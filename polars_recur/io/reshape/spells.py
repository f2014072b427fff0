"""(start, stop] rows from follow-up windows and a log of events."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from polars_recur.clock.axis import unit_of
from polars_recur.errors import DataError, check_choice, check_columns, plural, warn
from polars_recur.io.reshape.checks import describe, refuse, refuse_nulls
from polars_recur.options import option
from polars_recur.values import as_seen, binary, is_text

_ENTRY, _EXIT, _ONSET, _END = (f"__recur_{n}__" for n in ("entry", "exit", "onset", "end"))
_COUNT, _WINDOW, _EVENT, _DIED = (f"__recur_{n}__" for n in ("count", "window", "event", "died"))


@dataclass(frozen=True)
class SpellMaker:
    """The options of `Intervals.from_events`."""

    ids: list[str]
    entry: str | None
    exit: str
    onset: str
    end: str | None
    name: str
    terminal: str | None
    outside: Literal["error", "clip"]
    overlaps: Literal["error", "merge"]

    def rows(self, subjects: pl.LazyFrame, events: pl.LazyFrame) -> pl.DataFrame:
        self._check(subjects.collect_schema(), events.collect_schema())
        windows, log = self._timed(
            subjects.collect(), events.select(*dict.fromkeys([*self.ids, *self._dates])).collect()
        )
        met = self._within(windows, self._distinct(log))
        # Each window closes with a stop that is no event.
        closing = windows.select(_WINDOW, pl.col(_EXIT).alias(_ONSET), pl.lit(0).alias(_COUNT))
        stops = pl.concat([met[_WINDOW, _ONSET, _END, _COUNT], closing], how="diagonal_relaxed")
        stops = stops.sort(_WINDOW, _ONSET, maintain_order=True)
        rows = windows.drop(_WINDOW)[stops[_WINDOW]].hstack(stops)

        def after_last(name: str) -> pl.Expr:
            last = pl.when(pl.col(_WINDOW) == pl.col(_WINDOW).shift()).then(pl.col(name).shift())
            return pl.max_horizontal(_ENTRY, last)

        stop, start, count = pl.col(_ONSET), after_last(_END), pl.col(_COUNT).cast(pl.Int32)
        made = {"start": start, "stop": stop, self.name: count}
        if self.terminal is not None:
            # A death during an episode needs a row, on which events are not observed.
            died = pl.col(_DIED) * (stop == pl.col(_EXIT))
            in_episode = (died == 1) & (start >= stop)
            made["start"] = pl.when(in_episode).then(after_last(_ONSET)).otherwise(start)
            made |= {self.name: pl.when(~in_episode).then(count), self.terminal: died}
        rows = rows.with_columns(**made).filter(pl.col("stop") > pl.col("start"))
        return rows.select(*dict.fromkeys([*subjects.collect_schema(), *made]))

    @property
    def _limits(self) -> list[str]:
        return [self.exit] if self.entry is None else [self.entry, self.exit]

    @property
    def _dates(self) -> list[str]:
        return [self.onset] if self.end is None else [self.onset, self.end]

    def _check(self, schema: pl.Schema, log_schema: pl.Schema) -> None:
        check_columns([*self.ids, *self._limits, *filter(None, [self.terminal])], schema)
        check_columns([*self.ids, *self._dates], log_schema)
        check_choice("outside", self.outside, ["error", "clip"])
        check_choice("overlaps", self.overlaps, ["error", "merge"])
        taken = [each for each in ("start", "stop") if each not in self._limits]
        if self.name in schema or self.name in ("start", "stop") or not isinstance(self.name, str):
            raise DataError(
                f"the events need a new column, which cannot be `{self.name}`; give it another "
                + option("name", ...)
            )
        if clashes := [each for each in taken if each in schema]:
            raise DataError(f"the result would have two columns `{clashes[0]}`; rename yours")
        times = [(each, schema[each]) for each in self._limits]
        times += [(each, log_schema[each]) for each in self._dates if log_schema[each] != pl.Null]
        for name, dtype in times:
            other = f"{name} (of the events)" if name == self.exit else name
            unit_of(self.exit, other, pl.Schema({self.exit: schema[self.exit], other: dtype}))
        if self.entry is None and schema[self.exit] in (pl.Date, pl.Datetime):
            raise DataError(
                f"`{self.exit}` holds dates, so name the column of first dates as "
                + option("entry", ...)
            )
        for each in self.ids:
            ours, logged = schema[each], log_schema[each]
            if logged != pl.Null and _kind_of_id(ours) != _kind_of_id(logged):
                raise DataError(
                    f"`{each}` is {ours} in the subjects but {logged} in the events; give it one "
                    "type"
                )

    def _timed(self, windows: pl.DataFrame, log: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Both tables, with their times and ids in common types."""
        shown, logged = [*self.ids, *self._limits], [*self.ids, *self._dates]
        refuse_nulls(windows, shown, "subject", "fill them in or remove those rows")
        refuse_nulls(log, logged, "event", "fill them in, or remove rows that are no event")
        times = [*windows[self._limits], *log[list(dict.fromkeys(self._dates))]]
        zone = getattr(times[0].dtype, "time_zone", None)
        times = [each.dt.convert_time_zone(zone) if zone else as_seen(each) for each in times]
        dtype = _common(times)
        entry, exit = times[0].cast(dtype), times[len(self._limits) - 1].cast(dtype)
        if self.entry is None:
            entry = pl.zeros(len(windows), pl.Int64, eager=True).cast(dtype)
        windows = windows.with_columns(entry.alias(_ENTRY), exit.alias(_EXIT))
        onset, end = times[len(self._limits)].cast(dtype), times[-1].cast(dtype)
        log = log.with_columns(onset.alias(_ONSET), end.alias(_END))
        refuse(
            windows.filter(pl.col(_EXIT) <= pl.col(_ENTRY)),
            shown,
            f"follow-up is empty unless `{self.exit}` is after "
            + ("0" if self.entry is None else f"`{self.entry}`"),
            "correct or remove those rows",
        )
        refuse(
            log.filter(pl.col(_END) < pl.col(_ONSET)),
            logged,
            f"`{self.end}` must not be before `{self.onset}`",
            "correct those rows",
        )
        if self.terminal is not None:
            windows = windows.with_columns(binary(windows[self.terminal]).alias(_DIED))
        return windows.with_row_index(_WINDOW), log

    def _distinct(self, log: pl.DataFrame) -> pl.DataFrame:
        """A row for each episode, or without an end for each time, with its `_COUNT` of events."""
        log = log.sort(*self.ids, _ONSET)
        inside = (pl.col(_ONSET) <= pl.col(_END).cum_max().shift().over(self.ids)).fill_null(False)
        if self.end is not None and self.overlaps == "error":
            refuse(
                log.filter(inside),
                [*self.ids, *self._dates],
                "an event must begin after the subject's last one has ended",
                "correct them, or count them as one with " + option("overlaps", "merge"),
            )
        count = pl.lit(1) if self.overlaps == "merge" else pl.len()
        return log.group_by((~inside).cum_sum().alias(_EVENT), maintain_order=True).agg(
            pl.exclude(_END).first(), pl.col(_END).max(), count.alias(_COUNT)
        )

    def _within(self, windows: pl.DataFrame, log: pl.DataFrame) -> pl.DataFrame:
        """Each event with the windows that it falls in or reaches into."""
        types = {
            name: pl.String() if is_text(own.dtype) else _common([own, log[name]])
            for name, own in zip(self.ids, windows[self.ids], strict=True)
        }
        windows = windows[[*self.ids, _WINDOW, _ENTRY, _EXIT]].cast(pl.Schema(types))
        met = log[[*self.ids, _EVENT, _ONSET, _END, _COUNT]].cast(pl.Schema(types))
        met = met.join(windows, on=self.ids)
        met = met.filter(pl.col(_ONSET) <= pl.col(_EXIT), pl.col(_END) > pl.col(_ENTRY))
        counted = met.filter(pl.col(_ONSET) > pl.col(_ENTRY))
        lost, shown = log.join(counted, on=_EVENT, how="anti"), [*self.ids, *self._dates]
        if self.outside == "error":
            refuse(
                lost,
                shown,
                "an event must begin after its subject's entry, and no later than the exit",
                "correct the ids or times, or leave such events out with "
                + option("outside", "clip"),
            )
        if len(lost):
            warn(
                f"left out {plural(int(lost[_COUNT].sum()), 'event')} that began outside "
                f"follow-up, first ({describe(lost, shown)})"
            )
        return met


def _kind_of_id(dtype: pl.DataType) -> object:
    return "text" if is_text(dtype) else "number" if dtype.is_numeric() else dtype


def _common(columns: list[pl.Series]) -> pl.DataType:
    empty = (each.clear().to_frame("x") for each in columns)
    return pl.concat(empty, how="vertical_relaxed").schema["x"]
