"""The sufficient statistics, and the parameters in which the likelihood is written."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints, Numbers, Sums
from polars_recur.solvers.parts import Parts
from polars_recur.solvers.variance import Units, UnitSum
from polars_recur.solvers.whitening import Moments

R = TypeVar("R")

_SLAB_OCCASIONS = 1 << 15  # few enough for a slab's temporaries to stay in the cache


@dataclass(frozen=True)
class Occasions:
    """Some subjects at every occasion. Where an occasion has no event its numbers are 0."""

    group: Ints  # [subjects]
    observed: Bools  # [subjects, occasions]
    count: Ints  # [subjects, occasions]
    mean: Floats  # [subjects, occasions]
    squares: Floats  # [subjects], of severities about their occasions' means
    units: Units
    n_groups: int

    def by_cell(self, values: Numbers) -> Floats:
        """Sum [subjects, occasions] to [groups, occasions]."""
        sums = [np.bincount(self.group, each, self.n_groups) for each in values.T]
        return np.array(sums, dtype=np.float64).T


@dataclass(frozen=True)
class CellTotals(Sums):
    """Arrays are [groups, occasions], but for the `subjects` of each group."""

    subjects: Ints
    observed: Floats
    filled: Floats  # occasions with events
    events: Floats
    means: Floats  # the sum of the occasions' mean severities
    units: UnitSum[int]
    sizes: Counter[int]  # how many observed occasions have each count
    spans: Counter[int]  # how many subjects have events at so many occasions
    between: Moments  # of the occasions' means, each counted for all its events
    within: float  # the squares about those

    @staticmethod
    def of(part: Occasions) -> "CellTotals":
        filled = part.count > 0
        return CellTotals(
            np.bincount(part.group, None, part.n_groups),
            observed=part.by_cell(part.observed),
            filled=part.by_cell(filled),
            events=part.by_cell(part.count),
            means=part.by_cell(part.mean),
            units=part.units.count(np.arange(len(part.group))),
            sizes=_tally(part.count[part.observed]),
            spans=_tally(filled.sum(1)),
            between=Moments.of(part.mean[filled][None], part.count[filled]),
            within=float(part.squares.sum()),
        )

    @property
    def n_subjects(self) -> int:
        return int(self.subjects.sum())

    @property
    def n_events(self) -> int:
        return int(self.events.sum())


def _tally(counts: Ints) -> Counter[int]:
    return Counter(dict(zip(*(each.tolist() for each in np.unique_counts(counts)), strict=True)))


@dataclass(frozen=True)
class Slab:
    """Some subjects of one group, at the occasions where that group has events."""

    cells: Ints  # [occasions], positions among the filled cells
    observed: Bools  # [subjects, occasions]
    count: Ints  # [subjects, occasions]
    mean: Floats  # [subjects, occasions]
    squares: Floats  # [subjects]
    unit: Ints  # [subjects]


@dataclass(frozen=True)
class Slabs:
    """Those of one part."""

    slabs: list[Slab]
    units: Units


@dataclass(frozen=True)
class FilledCells:
    """The cells that have events, with severity in units of its own mean and SD.

    A cell without events is fitted exactly by a rate of 0, so it adds nothing to the likelihood.
    """

    parts: Parts[Slabs]
    has_events: Bools  # [groups, occasions]
    exposure: Floats  # [cells], occasions observed
    events: Floats  # [cells]
    sizes: Ints  # [largest count + 1], how many occasions have each count
    origin: float
    scale: float
    n_units: int
    is_clustered: bool  # whether some unit has two subjects

    def sum(self, function: Callable[[list[Slab]], R]) -> R:
        """Over the parts, some of which may have no slabs."""
        return self.parts.sum(partial(_of_slabs, function))


def _of_slabs(function: Callable[[list[Slab]], R], part: Slabs) -> R:
    return function(part.slabs)


@dataclass(frozen=True)
class CellParameters:
    """A mean and a log rate for each cell, not yet tied to a line.

    Gradients and information matrices are in the order of these fields.
    """

    mu: Floats  # [cells]
    log_rate: Floats  # [cells]
    variances: Floats  # [3], of an event, an occasion and a subject: they add up to σ²
    dispersion: float  # a count's variance is rate + dispersion · rate²

    @property
    def size(self) -> int:
        return 2 * len(self.mu) + 4

    def severity_positions(self, cells: Ints) -> Ints:
        return np.append(cells, self.size - 4 + np.arange(3))

    def count_positions(self, cells: Ints) -> Ints:
        return np.append(len(self.mu) + cells, self.size - 1)


def prepare(occasions: Parts[Occasions], totals: CellTotals) -> FilledCells:
    has_events, origin = totals.events > 0, float(totals.between.mean[0])
    scale = float(np.sqrt((totals.between.products.item() + totals.within) / totals.n_events))
    sizes = np.array([totals.sizes[count] for count in range(max(totals.sizes) + 1)])
    return FilledCells(
        occasions.map(partial(_slabs, has_events, origin, scale)).hold(),
        has_events,
        totals.observed[has_events],
        totals.events[has_events],
        sizes,
        origin,
        scale,
        n_units := totals.units.total(),
        n_units < totals.n_subjects,
    )


def _slabs(has_events: Bools, origin: float, scale: float, part: Occasions) -> Slabs:
    centred = np.where(part.count > 0, (part.mean - origin) / scale, 0.0)
    position = np.cumsum(has_events).reshape(has_events.shape) - 1
    height = max(1, _SLAB_OCCASIONS // part.count.shape[1])
    slabs = []
    for group in np.intersect1d(np.flatnonzero(has_events.any(1)), part.group):
        subjects, kept = np.flatnonzero(part.group == group), has_events[group]
        for rows in np.split(subjects, range(height, len(subjects), height)):
            own, cells = np.ix_(rows, kept), position[group, kept]
            numbers = part.observed[own], part.count[own], centred[own]
            squares, unit = part.squares[rows] / scale**2, part.units.of_subject[rows]
            slabs.append(Slab(cells, *numbers, squares, unit))
    return Slabs(slabs, part.units)
