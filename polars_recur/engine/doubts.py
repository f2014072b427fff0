"""What a table's times give reason to doubt: a step that is not their spacing, or a stray time."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.clock.spacing import spacing_cautions
from polars_recur.clock.strays import bulk, least_jump
from polars_recur.engine.block import POSITION
from polars_recur.engine.keys import Keys, hashed, labels, run_starts
from polars_recur.engine.stores import Store
from polars_recur.errors import DataError, plural
from polars_recur.options import private
from polars_recur.values import as_text, without_nan

_SAMPLED_ROWS = 10_000
_GLANCED_ROWS = 2_000
_LEAST_CODED_DATE = 19_000  # the first quarter of 1900 is 19001
_COUNTED = (pl.Date, pl.Int16, pl.Int32, pl.Int64, pl.UInt16, pl.UInt32)


class Times:
    """The rows at each distinct time, counted batch by batch."""

    def __init__(self) -> None:
        self._counts: list[pl.DataFrame] = []

    @staticmethod
    def of(times: pl.Series) -> "Times":
        counted = Times()
        counted.add(times)
        return counted

    def add(self, times: pl.Series) -> None:
        self._counts.append(_rows_by_time(times.alias("time")))
        if sum(map(len, self._counts)) > 2 * len(self._counts[0]) + len(times):
            self._counts = [self._merged()]

    def __add__(self, other: "Times") -> "Times":
        both = Times()
        both._counts = [pl.concat([*self._counts, *other._counts]).group_by("time").sum()]
        return both

    def counts(self) -> pl.DataFrame:
        """`time` and `n`, in order. Null times are left for the blocks to report."""
        counts = self._merged()
        return counts.filter(without_nan(counts["time"]).is_not_null()).sort("time")

    def _merged(self) -> pl.DataFrame:
        if len(self._counts) == 1:
            return self._counts[0]
        return pl.concat(self._counts).group_by("time").sum()


def _rows_by_time(times: pl.Series) -> pl.DataFrame:
    if times.dtype in _COUNTED and len(times) and not times.has_nulls():
        ticks = times.to_physical().to_numpy()
        if int(ticks.max()) - (first := int(ticks.min())) < len(ticks):  # quicker than hashing
            counts = np.bincount(np.subtract(ticks, first, dtype=np.int64))
            seen = np.flatnonzero(counts)
            return pl.DataFrame({"time": seen + first, "n": counts[seen]}).cast(
                {"time": times.dtype}
            )
    return times.value_counts(name="n").cast({"n": pl.Int64})


def is_plainly_regular(frame: pl.DataFrame, keys: Keys) -> bool:
    """A quick look that clears most tables: rows a step apart, and no long gap in the times."""
    time = frame[keys.time]
    if keys.stride.of not in ("unit", "day") or time.dtype not in _COUNTED or time.has_nulls():
        return False
    ticks, size = time.to_physical().to_numpy(), keys.stride.size
    first, last = int(ticks.min()), int(ticks.max())
    if time.dtype != pl.Date and last > _LEAST_CODED_DATE:
        return False
    head = ticks[:_GLANCED_ROWS].astype(np.int64)
    is_next = np.append(False, np.diff(head) == size)
    is_next[run_starts(frame[: len(head), list(keys.id)])] = False
    seen = np.sort(np.concatenate([[first, last], head, ticks[:: len(ticks) // _GLANCED_ROWS + 1]]))
    return bool(is_next.mean() > 0.5 and np.diff(seen).max() <= size * least_jump(keys.stride))


def examined(parts: Store, keys: Keys, clock: Clock, times: Times) -> tuple[Clock, list[str]]:
    """The clock, which now knows how the table dates its months, and the cautions."""
    counts = times.counts()
    distinct = counts["time"].alias(keys.time)
    with suppress(DataError):  # the blocks report a time that is off the grid
        steps = clock.steps(distinct)
        if clock.stride.of == "month":
            clock = replace(clock, dated=distinct.filter(steps.is_first_distinct()))
        n_rows = counts["n"].to_numpy()
        kept = bulk(steps.to_numpy(), n_rows, clock.stride)
        usual = distinct[kept]
        cautions = spacing_cautions(clock, *parts.first(partial(_successive, keys, usual)), usual)
        is_one_series = not distinct.dtype.is_temporal() and counts["n"].max() == 1
        if len(usual) < len(distinct) and not is_one_series:
            n_stray = int(n_rows.sum() - n_rows[kept].sum())
            cautions.append(_stray_caution(parts, keys, usual, n_stray))
        return clock, cautions
    return clock, []


def _successive(keys: Keys, usual: pl.Series, part: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Each time and the subject's next, for a sample of whole subjects."""
    rows = part[[*keys.id, keys.time]]
    if (one_in := len(rows) // _SAMPLED_ROWS) > 1:
        sampled = rows.filter(hashed(keys.id, rows.schema) // 2**32 % one_in == 0)
        rows = sampled if len(sampled) >= _SAMPLED_ROWS // 4 else rows
    time = rows[keys.time]
    rows = rows.filter((time >= usual[:1]) & (time <= usual[-1:]) if len(usual) else False)
    subject = rows.select(hashed(keys.id, rows.schema)).to_series()
    rows = pl.DataFrame({"subject": subject, "time": rows[keys.time]}).sort("subject", "time")
    earlier, later = rows[:-1], rows[1:]
    is_pair = (earlier["subject"] == later["subject"]) & (earlier["time"] != later["time"])
    return earlier["time"].filter(is_pair), later["time"].filter(is_pair)


def _stray_caution(parts: Store, keys: Keys, usual: pl.Series, n_stray: int) -> str:
    row = pl.concat(parts.each(partial(_first_outside, keys, usual))).sort(POSITION)[0]
    others = "" if n_stray == 1 else f", the first of {plural(n_stray, 'such row')}"
    first, last = as_text(usual[[0, -1]])
    return (
        f"`{keys.time}` is {as_text(row[keys.time]).item()} for subject "
        + private(labels(row[list(keys.id)]).item())
        + f" (row {row[POSITION].item() + 1:,}{others}), far "
        f"from the other times, which run from {first} to {last}. It can stretch everyone's "
        "follow-up, and make the others look like dropouts; correct it if it is mistyped"
    )


def _first_outside(keys: Keys, usual: pl.Series, part: pl.DataFrame) -> pl.DataFrame:
    time = without_nan(part[keys.time])
    return part.filter((time < usual[:1]) | (time > usual[-1:])).sort(POSITION).head(1)
