"""The sufficient statistics, and the parameters in which the likelihood is written."""

from dataclasses import dataclass

import numpy as np

from polars_recur.solvers.arrays import Bools, Floats, Ints

_SLAB_OCCASIONS = 1 << 15  # few enough for a slab's temporaries to stay in the cache


@dataclass(frozen=True)
class Occasions:
    """Every subject at every occasion. Where an occasion has no event its numbers are 0."""

    group: Ints  # [subjects], ascending from 0
    observed: Bools  # [subjects, occasions]
    count: Ints  # [subjects, occasions]
    mean: Floats  # [subjects, occasions]
    squares: Floats  # [subjects], of severities about their occasions' means
    unit: Ints  # [subjects], numbered from 0, and ascending within a group

    @property
    def n_units(self) -> int:
        return int(self.unit.max()) + 1

    def by_cell(self, values: Floats | Ints | Bools) -> Floats:
        """Sum [subjects, occasions] to [groups, occasions]."""
        firsts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return np.add.reduceat(values, firsts, dtype=np.float64)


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
class FilledCells:
    """The cells that have events, with severity in units of its own mean and SD.

    A cell without events is fitted exactly by a rate of 0, so it adds nothing to the likelihood.
    """

    slabs: list[Slab]
    has_events: Bools  # [groups, occasions]
    exposure: Floats  # [cells], occasions observed
    events: Floats  # [cells]
    sizes: Ints  # [largest count + 1], how many occasions have each count
    origin: float
    scale: float
    n_units: int

    @property
    def is_clustered(self) -> bool:
        """Whether some unit has two subjects with a part in the likelihood."""
        return bool(np.bincount(np.concatenate([slab.unit for slab in self.slabs])).max() > 1)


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


def prepare(occasions: Occasions) -> FilledCells:
    count = occasions.count
    events = occasions.by_cell(count)
    has_events = events > 0
    origin = float((count * occasions.mean).sum() / count.sum())
    centred = np.where(count > 0, occasions.mean - origin, 0.0)
    scale = float(np.sqrt(((count * centred**2).sum() + occasions.squares.sum()) / count.sum()))
    position = np.cumsum(has_events).reshape(has_events.shape) - 1
    height = max(1, _SLAB_OCCASIONS // count.shape[1])
    slabs = []
    for group in np.flatnonzero(has_events.any(1)):
        subjects, kept = np.flatnonzero(occasions.group == group), has_events[group]
        for rows in np.split(subjects, range(height, len(subjects), height)):
            part = np.ix_(rows, kept)
            severities = centred[part] / scale, occasions.squares[rows] / scale**2
            cells, unit = position[group, kept], occasions.unit[rows]
            slabs.append(Slab(cells, occasions.observed[part], count[part], *severities, unit))
    exposure = occasions.by_cell(occasions.observed)[has_events]
    sizes = np.bincount(count[occasions.observed])
    return FilledCells(
        slabs, has_events, exposure, events[has_events], sizes, origin, scale, occasions.n_units
    )
