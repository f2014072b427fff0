"""A query of Parquet files as stretches of rows, which any process can read, and read again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

import polars as pl

from polars_recur.errors import DataError
from polars_recur.io.plans import Plan, take_apart
from polars_recur.io.reading.paths import is_remote, local
from polars_recur.io.scans import explained


@dataclass(frozen=True, eq=False)
class File:
    path: str  # absolute, or a URL
    partition: pl.DataFrame  # one row, with a column for each folder such as `year=2021`
    stamp: tuple[int, ...]  # differs once a local file has been written to, or replaced

    def check(self) -> None:
        if _stamp(self.path) != self.stamp:
            raise DataError(
                f"{self.path} has changed or gone since it was first read, and a table this large "
                "is read more than once; leave the file as it is for as long as you use the fit, "
                "and fit the model again"
            )


@dataclass(frozen=True, eq=False)
class Stretch:
    """Neighbouring rows of the query. It pickles, and holds none of them."""

    plan: Plan
    ranges: Sequence[tuple[File, range]]
    first_row: int  # among the rows of all the files, before any filter

    @property
    def files(self) -> list[File]:
        return [file for file, _ in self.ranges]

    @property
    def most_rows(self) -> int:
        """A filter may leave fewer."""
        return sum(len(rows) for _, rows in self.ranges)

    def lazy(self) -> pl.LazyFrame:
        return pl.concat(
            self.plan.finish(
                self.plan.of_file(file.path).slice(rows.start, len(rows)), file.partition
            )
            for file, rows in self.ranges
        )

    def read(self, columns: Sequence[str] | None = None, rows: slice | None = None) -> pl.DataFrame:
        """Raises a `DataError` if a file has changed."""
        try:
            with explained():
                query = self.lazy() if columns is None else self.lazy().select(columns)
                return (query if rows is None else query[rows]).collect()
        finally:
            for file in self.files:
                file.check()


def stretches_of(query: object, n_rows: int) -> list[Stretch] | None:
    """All the rows in order, about so many at a time, cut between row groups where they allow.

    None unless it is a `scan_parquet`, with at most row-wise filters and columns on top.
    """
    with explained():
        if not isinstance(query, pl.LazyFrame) or (found := take_apart(query)) is None:
            return None
        plan, partitions = found
        paths = (path if is_remote(path) else str(local(path).absolute()) for path in partitions)
        files = [
            File(path, partition, _stamp(path))
            for path, partition in zip(paths, partitions.values(), strict=True)
        ]
        ranges = [(file, rows) for file in files for rows in _ranges(_groups(plan, file), n_rows)]
    runs = list(_runs(ranges, n_rows))
    firsts = accumulate((sum(len(rows) for _, rows in run) for run in runs), initial=0)
    return [Stretch(plan, run, first) for run, first in zip(runs, firsts, strict=False)] or None


def _stamp(path: str) -> tuple[int, ...]:
    try:
        status = None if is_remote(path) else Path(path).stat()
    except OSError:
        return ()
    if status is None:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _groups(plan: Plan, file: File) -> list[int]:
    """The number of rows in each row group."""
    if not is_remote(file.path):
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            footer = pq.read_metadata(file.path)
            return [footer.row_group(index).num_rows for index in range(footer.num_row_groups)]
        except (pa.ArrowException, OSError):  # polars may still read it, or will say why not
            pass
    return [plan.of_file(file.path).select(pl.len()).collect().item()]


def _ranges(groups: Sequence[int], n_rows: int) -> Iterator[range]:
    """Equal shares of a file, each moved to the nearest end of a row group if that is near."""
    ends = list(accumulate(groups, initial=0))
    n_shares = max(1, round(ends[-1] / n_rows))
    cuts, place = [0], 0
    for share in range(1, n_shares + 1):
        even = share * ends[-1] // n_shares
        while place + 1 < len(ends) and abs(ends[place + 1] - even) <= abs(ends[place] - even):
            place += 1
        cuts.append(ends[place] if 2 * abs(ends[place] - even) <= n_rows else even)
    return (range(start, stop) for start, stop in pairwise(sorted(set(cuts))))


def _runs(ranges: Sequence[tuple[File, range]], n_rows: int) -> Iterator[list[tuple[File, range]]]:
    """Small files together."""
    run: list[tuple[File, range]] = []
    total = 0
    for file, rows in ranges:
        if run and total + len(rows) > n_rows:
            yield run
            run, total = [], 0
        run.append((file, rows))
        total += len(rows)
    if run:
        yield run
