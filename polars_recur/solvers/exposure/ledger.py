"""Weighted sums of a series' earlier values, at any steps.

With u = t − delay, the sum at t is Σ_{s < u} w(u − s)·y(s). The weight w(a) is 1 while a ≤ recent,
and then exp(−decay·(a − recent)): that of Borgan et al. (2007), section 6.1.
"""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.sorting import stable_order

_FOREVER = 2**32  # more steps than any table has
_MOST_CELLS_A_LOOKUP = 4


@dataclass(frozen=True)
class Fading:
    recent: int
    decay: float
    delay: int

    @property
    def fades(self) -> bool:
        """Whether values before the recent ones count for something, but not in full."""
        return 0 < self.decay < np.inf

    @property
    def end(self) -> int:
        """The values that count are more than this many steps back."""
        return min(self.delay, _FOREVER)

    @property
    def start(self) -> int:
        """Those that count in full are at most this many steps back."""
        return self.end + (min(self.recent, _FOREVER) if self.decay else _FOREVER)

    def discount(self, age: Numbers) -> Floats:
        return np.asarray(np.exp(-min(self.decay, 1e3) * np.maximum(age, 0)))


@dataclass(frozen=True)
class Entries:
    """The values other than 0 of some series, each of which has one at most at a step."""

    series: Numbers
    step: Numbers
    value: Floats

    def in_order(self) -> "Entries":
        order = order_of(self.series, self.step)
        return Entries(self.series[order], self.step[order], self.value[order])


def order_of(series: Numbers, step: Numbers) -> Ints:
    return stable_order(series.astype(np.int64) * (int(step.max(initial=0)) + 1) + step)


@dataclass(frozen=True)
class Earlier:
    """Each row's sum is `recent` + `old` · exp(−decay · `age`). Apart, they cannot underflow."""

    recent: Floats
    old: Floats | None = None  # as it stood at the last step that added to it
    age: Ints | None = None

    def total(self, fading: Fading, younger_by: Ints | int = 0) -> Floats:
        if self.old is None or self.age is None:
            return self.recent
        return self.recent + self.old * fading.discount(self.age - younger_by)

    def over(self, other: "Earlier", fading: Fading) -> Floats:
        """The ratio of two sums, or NaN. With nothing recent a common discount cancels."""
        shift = 0 if other.age is None else np.where(other.recent > 0, 0, other.age)
        with np.errstate(invalid="ignore"):
            return self.total(fading, shift) / other.total(fading, shift)


def exact_parts(values: Floats) -> list[Floats]:
    """Arrays that add up to the values, and within each of which no sum is rounded.

    So a difference of running sums loses nothing. Counts make one part, and fractions two or three.
    """
    parts, rest = list[Floats](), values
    while not parts or rest.any():
        _, size = np.frexp(np.abs(rest).max(initial=0))
        unit = max(np.ldexp(1.0, int(size) + len(rest).bit_length() - 53), 5e-324)
        parts.append(np.trunc(rest / unit) * unit)
        rest = rest - parts[-1]
    return parts


class Ledger:
    """Entries in order of series and step, ready for about `n_lookups` rows to look back on."""

    def __init__(
        self, entries: Entries, parts: list[Floats], fading: Fading, n_series: int, n_lookups: int
    ) -> None:
        self._fading = fading
        # An entry of no series goes first, so that there is always an entry before.
        self.series = np.append(-1, entries.series)
        self.step = np.append(0, entries.step)
        self._running = [np.append(0.0, part.cumsum()) for part in parts]
        if fading.fades:
            timeline = Timeline(entries.series, entries.step)
            self.faded = np.append(0.0, timeline.running_sum(entries.value, fading.decay))
        self._first = int(entries.step.min()) if len(entries.step) else 0
        self._width = int(self.step.max()) - self._first + 2
        self._cells = self.series[1:] * self._width + (self.step[1:] - self._first)
        self._table = None
        if (n_cells := n_series * self._width) <= _MOST_CELLS_A_LOOKUP * n_lookups:
            lengths = np.diff(self._cells, prepend=-1, append=n_cells - 1)
            self._table = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)

    def last_before(self, series: Ints, step: Ints, back: int) -> Numbers:
        """The last entry more than `back` steps before each step, or one of an earlier series."""
        cell = step - (back + self._first)
        np.clip(cell, 0, self._width - 1, out=cell)
        cell += series * self._width
        if self._table is None:
            return np.searchsorted(self._cells, cell)
        return self._table.take(cell).astype(np.intp)

    def recent(self, series: Ints, step: Ints) -> tuple[list[Floats], Numbers]:
        """Each part of the sum that counts in full, and the last entry before these."""
        last = self.last_before(series, step, self._fading.end)
        old = self.last_before(series, step, self._fading.start)
        return [running.take(last) - running.take(old) for running in self._running], old

    def faded_sum(self, series: Ints, entry: Numbers) -> Floats:
        """The discounted sum up to an entry, or 0 if it is not of the series."""
        return np.asarray(self.faded.take(entry) * (self.series.take(entry) == series))

    def earlier(self, series: Ints, step: Ints) -> Earlier:
        parts, old = self.recent(series, step)
        recent = sum(parts[1:], parts[0])
        if not self._fading.fades:
            return Earlier(recent)
        age = step - self._fading.start - self.step.take(old)
        return Earlier(recent, self.faded_sum(series, old), age)
