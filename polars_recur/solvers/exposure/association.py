"""Two-by-two tables of the outcomes of different subjects, and their log odds ratios.

The lorelogram is that of Heagerty and Zeger (1998), between subjects. Pairs are not independent,
so the variance is a jackknife that leaves out all the pairs of one unit at a time: a group, or a
region of the map, as in the block jackknife of Künsch (1989). Where a few units make most of that
variance, its t distribution has fewer degrees of freedom, by Satterthwaite's (1946) approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polars_recur.solvers import history, variance
from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.exposure.ledger import order_of
from polars_recur.solvers.history import Timeline

WORD = 64
_SIGNS = np.array([1, -1, -1, 1])
_FEWEST_CUTS, _MOST_CUTS = 3, 6  # 8 to 64 regions
_RADII_A_REGION = 4


@dataclass(frozen=True)
class LogOddsRatio:
    pairs: float
    estimate: float  # NaN if a cell is empty
    variance: float  # NaN too if one unit has all of a cell
    df: float
    n_units: int

    @staticmethod
    def of(cells: Floats) -> "LogOddsRatio":
        """From each unit's pairs [units, 4]: both ill, the first, the second, and neither."""
        cells = cells[cells.any(axis=1)]
        total = cells.sum(axis=0)
        estimate = np.log(total) @ _SIGNS if total.all() else np.nan
        n_units, spread, df = len(cells), np.nan, 1.0
        if total.all() and (cells < total).all():
            squares = np.square(np.log1p(-cells / total) @ _SIGNS)
            if squares.sum() > 1e-24:
                spread = float(variance.jackknife(squares.sum(), n_units))
                df = 2 / max(n_units * (squares / squares.sum()).var(), 2 / (n_units - 1))
        return LogOddsRatio(total.sum(), estimate, spread, df, n_units)


@dataclass(frozen=True)
class _Tally:
    """How many are ill and well [rows, 2] in each series at each step."""

    timeline: Timeline
    counts: Numbers

    def pairs(self, lag: int, unit: Ints, n_units: int) -> Floats:
        """Each unit's ordered pairs, `lag` steps apart, within the series that it holds."""
        earlier = history.lagged_row(self.timeline, lag)
        before = self.counts.take(earlier, axis=0) * (earlier >= 0)[:, None]
        starts = np.flatnonzero(self.timeline.is_first)
        of_series = unit[self.timeline.subject[starts]]
        products = (now * then for now in self.counts.T for then in before.T)
        sums = (np.add.reduceat(each, starts, dtype=np.float64) for each in products)
        return np.column_stack([np.bincount(of_series, each, n_units) for each in sums])


def tables_in_groups(
    members: Timeline, event: Bools, group: Ints, unit: Ints, max_lag: int
) -> Iterator[Floats]:
    """For lags 0, 1, ..., each unit's pairs [units, 4] of different members of one group.

    The timeline's subjects are members, `group` numbers each member's, and `unit` each group's.
    """
    outcomes = np.column_stack([event, ~event]).astype(np.int8)
    own = _Tally(members, outcomes)
    order = order_of(of_row := group[members.subject], members.step)
    of_row, step = of_row[order], members.step[order]
    starts = np.flatnonzero(np.diff(of_row, prepend=-1) | np.diff(step, prepend=-1))
    totals = np.add.reduceat(outcomes[order], starts, dtype=np.int64)
    everyone = _Tally(Timeline(of_row[starts], step[starts]), totals)
    n_units, line = int(unit.max()) + 1, everyone.timeline
    for lag in range(min(max_lag, int((line.step - line.step[line.first_row]).max())) + 1):
        yield everyone.pairs(lag, unit, n_units) - own.pairs(lag, unit[group], n_units)


@dataclass(frozen=True)
class Packed:
    """Outcomes 64 steps to a word, in order of word."""

    series: Numbers
    word: Numbers
    bits: Numbers  # [words, 2]: the ill steps and the well

    @staticmethod
    def of(timeline: Timeline, event: Bools, shift: int) -> "Packed":
        word, place = np.divmod(timeline.step.astype(np.int64) + shift, WORD)
        starts = np.flatnonzero(timeline.is_first | (np.diff(word, prepend=-1) != 0))
        bit = np.uint64(1) << place.astype(np.uint64)
        bits = np.add.reduceat(np.column_stack([bit * event, bit * ~event]), starts)
        order = np.argsort(word[starts], kind="stable")
        return Packed(timeline.subject[starts[order]], word[starts[order]], bits[order])

    def __getitem__(self, word: int) -> "Packed":
        some = slice(*np.searchsorted(self.word, [word, word + 1]))
        return Packed(self.series[some], self.word[some], self.bits[some])

    def pairs(self, rows: Ints, other: "Packed", other_rows: Ints) -> Numbers:
        """The table [pairs, 4] of each pair of words."""
        both = self.bits[rows][:, :, None] & other.bits[other_rows][:, None, :]
        return np.asarray(np.bitwise_count(both).reshape(-1, 4))


class Regions:
    """The map, halved again and again into regions with equal numbers of places.

    Pairs in neighbouring regions are still dependent, so it stops while they are a few radii wide.
    """

    def __init__(self, places: Floats, radius: float) -> None:
        self._cuts: list[tuple[Ints, Floats]] = []
        parts = [places]
        while True:
            widths = np.array([np.ptp(p, axis=0) if len(p) else 0 * places[0] for p in parts])
            room = np.median(widths.max(axis=1)) - _RADII_A_REGION * radius
            n_cuts, can_halve = len(self._cuts), room >= _RADII_A_REGION * radius
            if n_cuts == _MOST_CUTS or (n_cuts >= _FEWEST_CUTS and not can_halve):
                self.are_narrow = bool(room < 0)
                break
            axes = widths.argmax(axis=1)
            along = [part[:, axis] for part, axis in zip(parts, axes, strict=True)]
            cuts = np.array([np.median(each) if len(each) else 0.0 for each in along])
            self._cuts.append((axes, cuts))
            sides = zip(parts, along, cuts, strict=True)
            parts = [half for p, at, cut in sides for half in (p[at <= cut], p[at > cut])]

    def __len__(self) -> int:
        return 1 << len(self._cuts)

    def of(self, places: Floats) -> Ints:
        region, rows = np.zeros(len(places), dtype=np.int64), np.arange(len(places))
        for axes, cuts in self._cuts:
            region = 2 * region + (places[rows, axes[region]] > cuts[region])
        return region
