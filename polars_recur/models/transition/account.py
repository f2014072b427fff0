"""Which visits enter the likelihood, and a count of those that do and do not."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from polars_recur.models.transition.reading import TransitionOptions
from polars_recur.models.transition.visits import Visits
from polars_recur.solvers.arrays import Bools, Numbers, Sums
from polars_recur.solvers.transition.series import (
    DROPOUT,
    MISSED,
    OBSERVED,
    lagged_states,
    until_incomplete,
)
from polars_recur.solvers.variance import UnitSum
from polars_recur.values import without_nan


@dataclass(frozen=True, eq=False)
class ChosenVisits:
    """Some subjects' visits. Those `beyond` a dropout are only ever in the likelihood."""

    visits: Visits
    opens: Bools
    state: Numbers
    used: Bools
    nulls: Counter[str]  # visits without a value, by column

    @staticmethod
    def of(options: TransitionOptions, visits: Visits) -> "ChosenVisits":
        frame, timeline = visits.block.frame, visits.block.timeline
        opens, state = lagged_states(timeline, visits.status, visits.outcome, options.order)
        complete, nulls = ~timeline.is_first, Counter[str]()
        for name in options.covariates:
            is_null = without_nan(frame[name]).is_null().to_numpy() & ~timeline.is_first
            complete &= ~is_null
            nulls[name] = int(np.count_nonzero(is_null & ~visits.beyond))
        return ChosenVisits(visits, opens, state, until_incomplete(opens, complete), +nulls)

    def has_any(self) -> bool:
        return bool(self.used.any())

    def frame(self) -> pl.DataFrame:
        return self.visits.block.frame.filter(pl.Series(self.used))

    @cached_property
    def statuses(self) -> tuple[Numbers, Numbers]:
        """Of the used visits: that of the visit before, and their own."""
        status = np.where(self.visits.undecided, MISSED, self.visits.status).astype(np.int8)
        return np.roll(status, 1)[self.used], status[self.used]


@dataclass(frozen=True)
class VisitCounts(Sums):
    """Of the visits up to any dropout."""

    n_subjects: int
    units: UnitSum[int]
    by_status: Counter[int]  # the used visits
    moves: Counter[tuple[int, int]]  # from one status to another, as far as they may have been made
    n_events: int
    n_observed: int  # used or not
    n_in_a_row: int  # observed visits that follow one
    n_used_in_a_row: int
    n_unused: int  # other than each subject's first
    n_holes: int  # observed visits left out, of subjects who are in the fit
    n_undecided: int  # dropouts that may instead have missed every later visit
    n_after_end: int
    n_repeats: int
    nulls: Counter[str]
    carried: Counter[str]
    longest_gap: int

    @staticmethod
    def of(chosen: ChosenVisits) -> "VisitCounts":
        visits, block, listed = chosen.visits, chosen.visits.block, ~chosen.visits.beyond
        timeline, status, used = block.timeline[listed], visits.status[listed], chosen.used[listed]
        seen, is_later = status == OBSERVED, ~timeline.is_first
        subjects = np.unique(timeline.subject[used])
        in_a_row = seen & np.roll(seen, 1) & is_later
        before, after = chosen.statuses
        moves = Counter({divmod(code, 3): n for code, n in _tally(3 * before + after).items()})
        moves[OBSERVED, DROPOUT] += _count(visits.undecided & chosen.used)
        runs = np.diff(np.flatnonzero(status != MISSED), append=len(status))
        return VisitCounts(
            n_subjects=len(subjects),
            units=block.units.count(subjects),
            by_status=_tally(status[used]),
            moves=+moves,
            n_events=int(visits.outcome[listed][used & seen].sum()),
            n_observed=_count(seen),
            n_in_a_row=_count(in_a_row),
            n_used_in_a_row=_count(in_a_row & used),
            n_unused=_count(~used & is_later),
            n_holes=_count(np.isin(timeline.subject, subjects) & is_later & ~used & seen),
            n_undecided=_count(visits.undecided),
            n_after_end=visits.n_after_end,
            n_repeats=block.n_repeats,
            nulls=chosen.nulls,
            carried=visits.carried,
            longest_gap=int(runs.max(initial=1)) - 1,
        )

    def __add__(self, other: "VisitCounts") -> "VisitCounts":
        return replace(super().__add__(other), longest_gap=max(self.longest_gap, other.longest_gap))

    @property
    def n_rows(self) -> int:
        """The observed visits in the likelihood, and the first ones on which it conditions."""
        return self.n_subjects + self.by_status[OBSERVED]


def _count(marked: Bools) -> int:
    return int(np.count_nonzero(marked))


def _tally(codes: Numbers) -> Counter[int]:
    return +Counter(dict(enumerate(np.bincount(codes).tolist())))
