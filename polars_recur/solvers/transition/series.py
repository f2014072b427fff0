"""What the solver is given: the visits that enter the likelihood, and where its parameters lie."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.variance import Units

OBSERVED, MISSED, DROPOUT = 0, 1, 2
# Each model of missingness is the chance of a move from one status to another.
MOVES = {"miss": (OBSERVED, MISSED), "dropout": (OBSERVED, DROPOUT), "return": (MISSED, OBSERVED)}


@dataclass(frozen=True)
class VisitSeries:
    """Visits, on the last axis, by subject and in time order.

    They fall into stretches, each of which opens at a visit whose lagged outcomes are all known.
    By the Markov property the likelihood is a product over stretches.
    """

    units: Units
    unit: Numbers
    weight: Floats  # how many times it counts; the same throughout a stretch
    before: Numbers  # the status at the visit before
    status: Numbers
    outcome: Numbers  # 0 where not observed
    undecided: Bools  # the first of a last run of missed visits, which may instead be dropout
    opens: Bools
    state: Numbers  # bit j is the outcome j + 1 visits earlier; meaningful where a stretch opens
    event: Floats  # [p, visits], the covariates of the event model
    missing: Floats  # [q, visits], those of the models of missingness

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, visits: Ints) -> "VisitSeries":
        columns = (getattr(self, field.name) for field in fields(self)[1:])
        return VisitSeries(self.units, *(column.take(visits, axis=-1) for column in columns))

    @property
    def is_known(self) -> Bools:
        """Whether a visit is a stretch by itself, with nothing unobserved."""
        return np.asarray(self.opens & (self.status == OBSERVED))

    def merged(self) -> "VisitSeries":
        """Known visits that are alike count as one, for as long as a unit's covariates stay put."""
        changes = np.diff(self.unit, prepend=-1) != 0
        for column in (*self.event, *self.missing):
            changes[1:] |= column[1:] != column[:-1]
        known = np.flatnonzero(self.is_known)
        pattern = (np.cumsum(changes) * 32 + 2 * self.state + self.outcome)[known]
        _, first, which = np.unique(pattern, return_index=True, return_inverse=True)
        weight = np.where(self.is_known, 0.0, self.weight)
        weight[known[first]] = np.bincount(which, self.weight[known])
        return self._weighted(weight)

    def resampled(self, times: Numbers) -> "VisitSeries":
        """With each unit counted so many `times`."""
        return self._weighted(self.weight * times[self.unit])

    def _weighted(self, weight: Floats) -> "VisitSeries":
        return replace(self, weight=weight)[np.flatnonzero(weight)]


def lagged_states(
    timeline: Timeline, status: Numbers, outcome: Numbers, order: int
) -> tuple[Bools, Numbers]:
    """`opens` and `state`, for rows without gaps. Outcomes before a subject's first count as 0."""
    depth = np.arange(len(status)) - timeline.first_row
    opens, state = np.ones(len(status), np.bool_), np.zeros(len(status), np.int8)
    for lag in range(1, order + 1):
        within = depth >= lag
        opens &= ~within | (np.roll(status, lag) == OBSERVED)
        state += within * np.roll(outcome, lag) << (lag - 1)
    return opens, state


def until_incomplete(opens: Bools, complete: Bools) -> Bools:
    """Each stretch up to its first incomplete visit, past which its chances are unknown."""
    row = np.arange(len(opens))
    last_incomplete = np.maximum.accumulate(np.where(complete, -1, row))
    return np.asarray(last_incomplete < np.maximum.accumulate(np.where(opens, row, 0)))


def lags_of(states: Numbers, order: int) -> Floats:
    """[order, states]"""
    return np.asarray(states >> np.arange(order)[:, None] & 1, dtype=np.float64)


@dataclass(frozen=True)
class Choice:
    """The moves that lead from one status. Staying is the reference option."""

    origin: int
    options: list[int]  # the status that each leads to
    slots: Ints  # [moves, q + 1]

    def taken(self, status: Numbers) -> Floats:
        """[options, 1, visits]: 1 for the option that each visit took."""
        return np.asarray(status == np.array(self.options)[:, None, None], dtype=np.float64)


@dataclass(frozen=True)
class ParameterLayout:
    """The event model's covariates and lags; then, for each move, its covariates and η."""

    order: int
    slots: dict[str, Ints]  # by model

    @staticmethod
    def of(
        n_event: int, n_missing: int, order: int, made: Collection[tuple[int, int]]
    ) -> "ParameterLayout":
        """From the moves that may have been `made`. One that nobody or everybody makes has none."""
        slots = {"event": np.arange(n_event + order)}
        for move, (origin, target) in MOVES.items():
            if (origin, target) in made and (origin, origin) in made:
                slots[move] = sum(map(len, slots.values())) + np.arange(n_missing + 1)
        return ParameterLayout(order, slots)

    @property
    def size(self) -> int:
        return sum(map(len, self.slots.values()))

    @property
    def etas(self) -> dict[str, int]:
        return {move: int(slots[-1]) for move, slots in self.slots.items() if move in MOVES}

    @property
    def choices(self) -> list[Choice]:
        choices = []
        for origin in (OBSERVED, MISSED):
            if moves := [move for move in self.etas if MOVES[move][0] == origin]:
                options = [origin, *(MOVES[move][1] for move in moves)]
                choices.append(Choice(origin, options, np.array([self.slots[m] for m in moves])))
        return choices
