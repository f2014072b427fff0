"""Find from the keys alone whether Parquet rows are grouped by subject, and where to cut them.

If they are, a block is a few ranges of rows, read from the files whenever it is needed. Any doubt
means that they are not, which costs only time.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import polars as pl

from polars_recur.engine.block import POSITION
from polars_recur.engine.disk.store import DiskStore, Room
from polars_recur.engine.doubts import Times
from polars_recur.engine.keys import Keys, hashed, run_starts
from polars_recur.engine.parts import Parts, earliest_of
from polars_recur.engine.threads import for_each
from polars_recur.io.parquet import Stretch
from polars_recur.io.reading.paths import is_remote
from polars_recur.progress import progress
from polars_recur.solvers.arrays import Numbers
from polars_recur.values import is_text

_MOST_HASHES = 30_000_000  # of subjects that are in no order, and of clusters
_MOST_SHARED_A_BLOCK = 16  # on average: each such cluster's sums are kept apart until the end


@dataclass(frozen=True)
class Outline:
    """The keys of a stretch in which no subject comes back."""

    n_rows: int
    n_first: int  # rows of its first subject, who may have begun in an earlier stretch
    ends: pl.DataFrame  # the first and the last id
    rises: bool  # whether the ids are in order
    subjects: Numbers  # a hash of each, in turn
    clusters: pl.Series  # the first subject's, and then the distinct ones of the others
    earliest: pl.Series
    times: Times | None


def outline(keys: Keys, stretch: Stretch) -> Outline | None:
    """None if some subject's rows are not adjacent."""
    rows = stretch.read(keys.columns)
    ids = rows[list(keys.id)]
    heads = ids[starts := run_starts(ids)]
    subjects = heads.select(hashed(keys.id, heads.schema)).to_series().to_numpy()
    if not (rises := _rise(heads)) and len(_repeated([subjects])):
        return None
    clusters = pl.Series() if keys.cluster is None else rows[keys.cluster][starts]
    return Outline(
        n_rows=len(rows),
        n_first=int(np.append(starts, len(rows))[:2][-1]),
        ends=heads[[0, -1]] if len(heads) else heads,
        rises=rises,
        subjects=subjects,
        clusters=pl.concat([clusters[:1], clusters[1:].unique()]),
        earliest=earliest_of(rows[keys.time]),
        times=Times.of(rows[keys.time]) if keys.on_grid else None,
    )


@dataclass(frozen=True)
class Reader:
    """Reads one part, with its `POSITION` column."""

    ranges: Sequence[tuple[Stretch, range, int]]  # some of a stretch's rows, of so many
    first_row: int

    def __call__(self) -> pl.DataFrame:
        frame = pl.concat(
            (
                stretch.read()[rows.start :]
                if rows.stop == n_rows
                else stretch.read(rows=slice(rows.start, rows.stop))
                for stretch, rows, n_rows in self.ranges
            ),
            rechunk=True,
        )
        position = np.arange(self.first_row, self.first_row + len(frame))
        return frame.with_columns(pl.Series(POSITION, position))


def in_place(
    stretches: Sequence[Stretch], keys: Keys, block_rows: int, least_rows: int
) -> Parts[DiskStore] | None:
    """None if the rows must be dealt out, or are few. It stops as soon as that is known."""
    if any(is_remote(file.path) for stretch in stretches for file in stretch.files):
        return None  # slow to read again, and nothing shows that an object has changed
    subjects, cutter = _Subjects(), _Cutter(block_rows)
    earliest, times = list[pl.Series](), Times()
    outlines = progress(for_each(partial(outline, keys), stretches), "Reading", len(stretches))
    for stretch, found in zip(stretches, outlines, strict=True):
        if found is None:
            return None
        if found.n_rows == 0:
            continue
        cutter.add(stretch, found, goes_on=subjects.add(found))
        if subjects.may_come_back(at_end=False) or cutter.n_clusters > _MOST_HASHES:
            return None
        earliest.append(found.earliest)
        if found.times is not None:
            times += found.times
    if cutter.n_rows <= least_rows or subjects.may_come_back(at_end=True):
        return None
    if (shared := frozenset() if keys.cluster is None else _shared(cutter.clusters)) is None:
        return None
    store = replace(DiskStore.of(cutter.parts, Room.for_blocks(block_rows)), in_place=True)
    return Parts(store, earliest_of(pl.concat(earliest)), times if keys.on_grid else None, shared)


class _Subjects:
    """Ids that are in order cannot come back. For others, no two runs may have the same hash."""

    def __init__(self) -> None:
        self._last: pl.DataFrame | None = None
        self._rise = True
        self._hashes: list[Numbers] = []
        self._n_runs = self._n_checked = 0

    def add(self, found: Outline) -> bool:
        """Whether its first subject is the last of the stretch before."""
        first = found.ends[0]
        meeting = first if self._last is None else pl.concat([self._last, first])
        goes_on = len(run_starts(meeting)) < len(meeting)
        self._rise &= found.rises and (goes_on or _rise(meeting))
        self._last = found.ends[-1]
        self._hashes.append(found.subjects[int(goes_on) :])
        self._n_runs += len(self._hashes[-1])
        if self._n_runs > _MOST_HASHES:
            self._hashes.clear()
        return goes_on

    def may_come_back(self, *, at_end: bool) -> bool:
        if self._rise or self._n_runs > _MOST_HASHES:
            return not self._rise
        if not at_end and self._n_runs < 2 * self._n_checked:
            return False
        self._n_checked = self._n_runs
        return len(_repeated(self._hashes)) > 0


class _Cutter:
    """Gives each subject to the part in which it begins."""

    def __init__(self, block_rows: int) -> None:
        self._block_rows = block_rows
        self.parts: list[Reader] = []
        self.clusters: list[list[pl.Series]] = []  # of each part
        self.n_rows = self.n_clusters = 0

    def add(self, stretch: Stretch, found: Outline, *, goes_on: bool) -> None:
        start = found.n_first if goes_on else 0
        held = self.n_rows + start - self.parts[-1].first_row if self.parts else 0
        rest = found.n_rows - start
        if not self.parts or (rest and held + rest / 2 > self._block_rows):
            if start:
                self._extend(stretch, range(start), found.n_rows)
            self.parts.append(Reader([], self.n_rows))
            self.clusters.append([])
        else:
            start = 0
        self._extend(stretch, range(start, found.n_rows), found.n_rows)
        self.clusters[-1].append(found.clusters[int(goes_on) :])
        self.n_clusters += len(found.clusters)

    def _extend(self, stretch: Stretch, rows: range, n_rows: int) -> None:
        last = self.parts[-1]
        self.parts[-1] = replace(last, ranges=[*last.ranges, (stretch, rows, n_rows)])
        self.n_rows += len(rows)


def _shared(clusters: Sequence[Sequence[pl.Series]]) -> frozenset[Hashable] | None:
    """The clusters that are in several parts, unless they are too many."""
    distinct = [pl.concat(each).unique().drop_nulls().to_frame() for each in clusters]
    hashes = [each.select(hashed(each.columns, each.schema)).to_series() for each in distinct]
    again = _repeated([each.to_numpy() for each in hashes])
    if len(again) > _MOST_SHARED_A_BLOCK * len(clusters):
        return None
    wanted = pl.Series(again).implode()
    found = (names.filter(each.is_in(wanted)) for names, each in zip(distinct, hashes, strict=True))
    return frozenset(chain.from_iterable(each.to_series() for each in found))


def _repeated(hashes: Sequence[Numbers]) -> Numbers:
    """A value for each time that it comes again."""
    ordered = np.concatenate(hashes)
    ordered.sort()
    return np.asarray(ordered[1:][ordered[1:] == ordered[:-1]])


def _rise(ids: pl.DataFrame) -> bool:
    """Whether each id is above the one before. A null leaves it in doubt."""
    above = pl.repeat(False, max(len(ids) - 1, 0), eager=True)
    for column in reversed(ids.get_columns()):
        if is_text(column.dtype):
            column = column.cast(pl.String)
        elif not (column.dtype.is_numeric() or column.dtype.is_temporal()):
            return False
        if column.has_nulls():
            return False
        earlier, later = column[:-1], column[1:]
        above = (later > earlier) | ((later == earlier) & above)
    return above.all()
