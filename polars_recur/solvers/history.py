"""History columns, for rows that are sorted by subject and step. No loop over rows or subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dtbsv, ztbsv

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers

_CACHED_ROWS = 50_000  # work arrays of about this size stay in the processor's cache


@dataclass(frozen=True)
class Timeline:
    """Each row's subject and step. A subject's rows are adjacent and in time order."""

    subject: Numbers  # [rows], never falling
    step: Numbers  # [rows]

    def __getitem__(self, rows: Bools | Ints | slice) -> "Timeline":
        return Timeline(self.subject[rows], self.step[rows])

    def __reduce__(self) -> tuple[type["Timeline"], tuple[Numbers, Numbers]]:
        """Leaves out the cached arrays, which are quicker to make again than to store."""
        return Timeline, (self.subject, self.step)

    @cached_property
    def is_first(self) -> Bools:
        """Whether a row is its subject's first."""
        first = np.ones(len(self.subject), dtype=np.bool_)
        np.not_equal(self.subject[1:], self.subject[:-1], out=first[1:])
        return first

    @cached_property
    def first_row(self) -> Ints:
        """For each row, the index of its subject's first."""
        starts = np.flatnonzero(self.is_first)
        return np.repeat(starts, np.diff(starts, append=len(self.subject)))

    def first_row_within(self, steps: int) -> Ints:
        """For each row, the subject's earliest row that is at most `steps` before it."""
        reach = min(steps, 2**32)
        # One clock for all subjects, on which any gap beyond reach counts as just beyond it.
        gaps = np.minimum(np.diff(self.step.astype(np.int64), prepend=0), reach + 1)
        gaps[self.is_first] = reach + 1
        clock: Ints = np.cumsum(gaps)
        if len(clock) == 0 or clock[-1] > 8 * len(clock):
            return np.searchsorted(clock, clock - reach)
        # Mostly consecutive steps: a table of rows by tick is several times faster than a search.
        is_taken = np.zeros(clock[-1] + 1, np.bool_)
        is_taken[clock] = True
        return np.asarray(np.cumsum(is_taken).take(clock - (reach + 1)))

    def last_before(self, marked: Bools) -> Ints:
        """For each row, the subject's latest earlier marked row, or -1."""
        latest = np.full(len(marked), -1)
        latest[1:] = np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))[:-1]
        return np.where(latest >= self.first_row, latest, -1)

    def running_sum(self, values: Numbers, decay: float = 0.0) -> Floats:
        """Each subject's sum up to and including a row, discounted by exp(-decay · age)."""
        return self.running_sums([values], decay)[0]

    def running_sums(self, columns: list[Numbers], decay: float) -> list[Floats]:
        if len(self.step) == 0:
            return [np.zeros(0) for _ in columns]
        # The recurrence s[i] = kept[i] · s[i - 1] + value[i] is a bidiagonal system, which BLAS
        # solves in one pass. It cannot overflow, and kept = 0 restarts it exactly at each subject.
        is_pair = len(columns) == 2  # as one complex column, two cost little more than one
        band = np.empty((len(self.step), 2), np.complex128 if is_pair else np.float64)
        kept = _discounts(decay, np.maximum(np.diff(self.step), 1)) if decay else 1.0
        band[:-1, 1] = np.where(self.is_first[1:], 0.0, -kept)  # the diagonal is never read
        if is_pair:
            pair = np.empty(len(self.step), np.complex128)
            pair.real, pair.imag = columns
            pair = ztbsv(1, band.T, pair, lower=1, diag=1, overwrite_x=1)
            return [pair.real, pair.imag]
        return [
            dtbsv(1, band.T, column.astype(np.float64), lower=1, diag=1, overwrite_x=1)
            for column in columns
        ]

    def in_slices(self, function: Callable[["Timeline", slice], Floats]) -> Floats:
        """A value for each row, from a few whole subjects at a time."""
        cuts = np.unique(np.searchsorted(self.subject, self.subject[::_CACHED_ROWS])).tolist()
        values = np.empty(len(self.step))
        for start, stop in pairwise([*cuts, len(values)]):
            values[start:stop] = function(self[start:stop], slice(start, stop))
        return values


def _discounts(decay: float, ages: Numbers) -> Floats:
    """exp(-decay · age). Ages are mostly small and repeat, so a table is quicker."""
    if (oldest := int(ages.max(initial=0))) >= len(ages) or decay == np.inf:
        return np.exp(-decay * ages)
    return np.asarray(np.exp(-decay * np.arange(oldest + 1)).take(ages))


def _count_before(marked: Bools) -> Ints:
    return np.asarray(np.cumsum(marked) - marked)


def lagged_row(timeline: Timeline, k: int) -> Ints:
    """For each row, the subject's row exactly `k` steps earlier, or -1."""
    row = timeline.first_row_within(k)
    return np.where(timeline.step.astype(np.int64) - timeline.step[row] == min(k, 2**32), row, -1)


def steps_since(timeline: Timeline, event: Bools) -> Ints:
    """Steps since the subject's last earlier event, or -1."""
    last = timeline.last_before(event)
    return np.where(last >= 0, timeline.step.astype(np.int64) - timeline.step[last], -1)


def at_risk(
    timeline: Timeline, seen: Bools, event: Bools, clear: int, *, prove_clear: bool
) -> Bools:
    """Whether a new episode could start. `prove_clear` counts only observed steps as clear."""
    last_event = timeline.last_before(event)
    if prove_clear and clear > 0:
        calm = seen & ~event
        before = _count_before(calm)
        ends_clear_run = calm & (before - before[timeline.first_row_within(clear - 1)] == clear - 1)
        recovered = timeline.last_before(ends_clear_run) > last_event
    else:
        recovered = timeline.step.astype(np.int64) - timeline.step[last_event] > clear
    return np.asarray(seen & ((last_event < 0) | recovered))


def count(timeline: Timeline, seen: Bools, values: Numbers, recent: int, decay: float) -> Floats:
    """The weighted sum of each subject's earlier values. They are 0 where not `seen`."""

    def of_some(own: Timeline, rows: slice) -> Floats:
        past = _Past.split(own, seen[rows], recent, decay)
        (old,) = past.old_sums([values[rows][seen[rows]]])
        return past.recent_sum(values[rows]) + past.discount * old

    return timeline.in_slices(of_some)


def rate(timeline: Timeline, seen: Bools, values: Numbers, recent: int, decay: float) -> Floats:
    """The weighted mean of each subject's earlier values, or NaN where there are none."""

    def of_some(own: Timeline, rows: slice) -> Floats:
        past, counted = _Past.split(own, seen[rows], recent, decay), values[rows][seen[rows]]
        old, old_weight = past.old_sums([counted, np.ones(len(counted), np.bool_)])
        # With nothing recent the discount cancels, and must: after a long gap it underflows to 0.
        discount = np.where(past.n_recent > 0, past.discount, 1.0)
        total = past.recent_sum(values[rows]) + discount * old
        return total / (past.n_recent + discount * old_weight)

    with np.errstate(invalid="ignore"):
        return timeline.in_slices(of_some)


@dataclass(frozen=True)
class _Past:
    """Each row's earlier seen rows: the recent ones at full weight, and the old, discounted."""

    timeline: Timeline
    seen_timeline: Timeline
    decay: float
    window_start: Ints  # the first recent row
    n_recent: Ints
    last_old: Ints  # 1 + its index among the seen rows, or 0 if there is none
    discount: Floats  # the weight of the last old row

    @staticmethod
    def split(timeline: Timeline, seen: Bools, recent: int, decay: float) -> "_Past":
        recent = min(recent, 2**32) if decay else 0
        start = timeline.first_row_within(recent) if recent else np.arange(len(seen))
        if seen.all():
            seen_timeline, seen_before = timeline, np.arange(len(seen))
            n_old, n_of_others = start, timeline.first_row
        else:
            seen_timeline, seen_before = timeline[seen], _count_before(seen)
            n_old, n_of_others = seen_before.take(start), seen_before.take(timeline.first_row)
        has_old = (n_old > n_of_others) & (decay < np.inf)
        last_old = n_old * has_old
        decay = min(decay, 1e3)  # exp(-1000) is already 0
        age = timeline.step - np.append(0, seen_timeline.step).take(last_old) - recent
        discount = _discounts(decay, age * has_old)
        return _Past(timeline, seen_timeline, decay, start, seen_before - n_old, last_old, discount)

    def old_sums(self, columns: list[Numbers]) -> list[Floats]:
        """Sums over the old rows, discounted only as far as the last of them."""
        sums = self.seen_timeline.running_sums(columns, self.decay)
        return [np.append(0.0, running).take(self.last_old) for running in sums]

    def recent_sum(self, values: Numbers) -> Numbers:
        if values.dtype.kind in "biu" and values.dtype.itemsize < 8:
            before = np.cumsum(values, dtype=np.int64) - values
        else:  # summing per subject keeps one subject's size out of another's rounding
            before = np.where(
                self.timeline.is_first, 0.0, np.roll(self.timeline.running_sum(values), 1)
            )
        return np.asarray(before - before.take(self.window_start))
