"""From rows to arrays with the zeros filled in, for as many series at once as memory allows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from polars_recur.engine.threads import for_each_block
from polars_recur.errors import DataError
from polars_recur.io.scans import batches
from polars_recur.models.counts.delays import Delays
from polars_recur.models.counts.lookup import SeriesLookup
from polars_recur.models.counts.outline import Outline
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats, Ints, Numbers

R = TypeVar("R")

_BYTES_A_READING = 700_000_000
_CELLS_A_BATCH = 1_500_000
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class SeriesBatch:
    counts: Numbers  # [steps, series]
    population: Floats | None  # [steps, series]; NaN if a series has none
    triangle: Numbers | None  # [recent steps, delays, series]
    first_row: Ints  # [series]: the step of each one's first row


def for_each_batch(
    outline: Outline, delays: Delays | None, work: Callable[[SeriesBatch], R]
) -> Iterator[R]:
    """`work` on the series in order. The table is read again for each load of them."""
    cells = outline.n_steps + (0 if delays is None else delays.ladder.pooled.size)
    size = 4 * cells + (0 if outline.table.keys.population is None else 12 * outline.n_steps)
    n_series = outline.series.height if outline.n_steps else 0
    a_load, a_batch = max(_BYTES_A_READING // (size + 8), 1), max(_CELLS_A_BATCH // (cells + 1), 64)
    for start in range(0, n_series, a_load):
        yield from _Load(outline, delays, outline.series.slice(start, a_load)).map(work, a_batch)


class _Load:
    def __init__(self, outline: Outline, delays: Delays | None, labels: pl.DataFrame) -> None:
        self._outline, self._delays = outline, delays
        shape = (outline.n_steps, labels.height)
        self._counts, self._first_zero = np.zeros(shape, np.uint32), np.full(shape[1], shape[0])
        if delays is not None:
            self._triangle = np.zeros((*delays.ladder.pooled.shape[:2], shape[1]), np.uint32)
        if outline.table.keys.population is not None:
            self._sizes, self._n_sizes = np.zeros(shape), np.zeros(shape, np.uint32)
        added = sum(self._add(rows) for rows in self._rows(labels))
        if added != self._counts.sum(dtype=np.int64):
            raise DataError("a series has over 4 billion cases in one step; check the counts")

    def map(self, work: Callable[[SeriesBatch], R], size: int) -> Iterator[R]:
        return for_each_block(
            lambda index: work(self._batch(slice(index * size, (index + 1) * size))),
            -(-len(self._first_zero) // size),
        )

    def _rows(self, labels: pl.DataFrame) -> Iterator[pl.DataFrame]:
        outline, keys = self._outline, self._outline.table.keys
        wanted = [*keys.labels, "tick", "n", *(["population"] if keys.population else [])]
        wanted += [] if self._delays is None else ["told"]
        lookup = SeriesLookup(labels)
        for part in outline.table.parts(outline.as_of):
            rows = part.filter(pl.col("tick").is_between(outline.since, outline.today))
            for batch in batches(rows.select(wanted), _ROWS_AT_ONCE):
                series = lookup.find(batch)
                numbered = batch.drop(keys.labels).with_columns(series=series)
                yield numbered.filter(series >= 0)

    def _add(self, rows: pl.DataFrame) -> int:
        series, n = rows["series"].to_numpy(), rows["n"].fill_null(0).cast(pl.UInt32).to_numpy()
        steps = self._outline.steps(rows["tick"].to_numpy())
        cells = steps * len(self._first_zero) + series
        np.add.at(self._counts.reshape(-1), cells, n)
        zeros = np.flatnonzero(rows["n"].eq_missing(0).to_numpy())
        np.minimum.at(self._first_zero, series[zeros], steps[zeros])
        if self._delays is not None:
            told = rows.select(pl.max_horizontal("tick", "told")).to_series().to_numpy()
            kept, places = self._delays.places(steps, self._outline.vintages(told))
            np.add.at(
                self._triangle.reshape(-1), places * len(self._first_zero) + series[kept], n[kept]
            )
        if "population" in rows.columns:
            self._refuse_strata(rows)
            known = rows["population"].is_not_null().to_numpy()
            np.add.at(self._sizes.reshape(-1), cells[known], rows["population"].to_numpy()[known])
            np.add.at(self._n_sizes.reshape(-1), cells[known], np.uint32(1))
        return int(n.sum(dtype=np.int64))

    def _refuse_strata(self, rows: pl.DataFrame) -> None:
        size = pl.col("population")
        ranges = rows.group_by("series", "tick").agg(low=size.min(), high=size.max())
        for _, tick, low, high in ranges.filter(pl.col("low") < pl.col("high")).head(1).rows():
            table = self._outline.table
            raise DataError(
                f"`{table.keys.population}` must be that of the whole series, but one has both "
                f"{low:g} and {high:g} at {table.calendar.show(tick)}; sum cases and population "
                "over the strata first, or add the stratum to " + option("by")
            )

    def _batch(self, series: slice) -> SeriesBatch:
        population = None
        if self._outline.table.keys.population is not None:
            n_sizes = self._n_sizes[:, series]
            known, step = n_sizes > 0, np.arange(len(n_sizes))[:, None]
            latest = np.maximum.accumulate(np.where(known, step, known.argmax(axis=0)), axis=0)
            means = self._sizes[:, series] / np.where(known, n_sizes, np.nan)
            population = np.take_along_axis(means, latest, axis=0)
        triangle = None if self._delays is None else self._triangle[:, :, series]
        counts = np.ascontiguousarray(self._counts[:, series])
        first_case = np.where(counts.any(axis=0), (counts > 0).argmax(axis=0), len(counts))
        first_row = np.minimum(first_case, self._first_zero[series])
        return SeriesBatch(counts, population, triangle, first_row)


def tidy(outline: Outline, first: int, columns: dict[str, Numbers]) -> pl.DataFrame:
    """A row for each series and each step from `first`, given [steps, series] arrays."""
    steps, keys = np.arange(first, outline.n_steps), outline.table.keys
    n_series = outline.series.height if len(steps) else 0
    labels = (
        outline.series[np.repeat(np.arange(n_series), len(steps))] if keys.by else pl.DataFrame()
    )
    return pl.DataFrame(
        [
            *(column.alias(name) for column, name in zip(labels, keys.by, strict=True)),
            outline.table.calendar.times(np.tile(steps + outline.first, n_series)),
            *(pl.Series(name, a.T.ravel(), nan_to_null=True) for name, a in columns.items()),
        ]
    )


def joined(parts: Iterator[Numbers], n_arrays: int, n_steps: int) -> Floats:
    """Batches' [arrays, steps, series] results as one."""
    return np.concatenate([np.empty((n_arrays, n_steps, 0)), *parts], axis=2)
