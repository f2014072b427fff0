"""What the solver works on. A slot is a time at which some stratum has an event."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers
from polars_recur.solvers.proportional.covariates import RunMatrix
from polars_recur.solvers.proportional.ranges import Ranges
from polars_recur.solvers.variance import Units

R = TypeVar("R")


@dataclass(frozen=True)
class Runs:
    """Stretches of time at risk with fixed covariates, in order of subject."""

    x: RunMatrix
    weight: Floats | None
    subject: Numbers
    ranges: Ranges
    idle: Ints  # the runs that hold no slot
    events: Ints  # the runs that end in an event
    event_slot: Numbers  # [events]
    count: Floats  # [events]

    def __len__(self) -> int:
        return len(self.subject)

    def rate(self, beta: Floats) -> Floats:
        """exp(x'β); but 0 for an idle run, whose own could overflow to no purpose."""
        rate = self.x.dot(np.append(0.0, beta))
        with np.errstate(over="ignore"):
            np.exp(rate, out=rate)
        rate[self.idle] = 0
        return rate

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    @property
    def event_weight(self) -> Floats:
        return self.count if self.weight is None else self.count * self.weight[self.events]

    def bounds(self, n_subjects: int) -> Ints:
        """Each subject's first run, and the end."""
        return np.searchsorted(self.subject, np.arange(n_subjects + 1, dtype=self.subject.dtype))


@dataclass(frozen=True)
class Exits:
    """Each subject's follow-up, which holds the instants from `enter` to `leave` − 1."""

    subject: Numbers
    enter: Ints
    leave: Ints
    died: Bools  # or else was censored, at the last of those instants
    weight: Floats


@dataclass(frozen=True)
class RunBlock:
    units: Units
    alive: Runs
    # With a terminal event, a run from each death to the end of its stratum.
    dead: Runs | None = None
    exits: Exits | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.units.of_subject)


class RunBlocks(Protocol):
    def each(self, function: Callable[[RunBlock], R]) -> Iterator[R]: ...

    def sum(self, function: Callable[[RunBlock], R]) -> R: ...
