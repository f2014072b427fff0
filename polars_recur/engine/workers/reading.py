"""Workers read their own stretches of Parquet, and bring each subject's rows together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import polars as pl

from polars_recur.engine.block import POSITION
from polars_recur.engine.doubts import Times
from polars_recur.engine.keys import Keys
from polars_recur.engine.parts import Parts, earliest_of, unit_hash
from polars_recur.engine.workers.clusters import large_clusters
from polars_recur.engine.workers.graph import Graph
from polars_recur.engine.workers.grouping import brought_together
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.engine.workers.tasks import Packed
from polars_recur.errors import DataError
from polars_recur.io.inputs import Source
from polars_recur.io.parquet import Stretch, stretches_of
from polars_recur.io.plans import Plan
from polars_recur.io.reading.paths import is_remote


def read_by_workers(
    source: Source, keys: Keys, block_rows: int, client: Any
) -> Parts[WorkerStore] | None:
    """None unless the source is Parquet whose files can be read one by one, and has rows."""
    if (stretches := stretches_of(source, block_rows)) is None:
        return None
    read = _read(stretches, client)
    survey = read.sum(partial(_Survey.of, keys))
    filled = [index for index, n_rows in enumerate(survey.sizes) if n_rows]
    if not filled:
        return None
    firsts = list(accumulate(survey.sizes, initial=0))
    frames = read.keep(_positioned, firsts[:-1], survey.digests).only(filled)
    del read  # or the workers would keep the rows as they were read, too
    large = () if keys.cluster is None else large_clusters(frames, keys, block_rows)
    unit = unit_hash(keys, source.collect_schema(), large)
    store = brought_together(frames, unit, firsts[-1], block_rows)
    return Parts(store, survey.earliest, survey.times, large)


@dataclass(frozen=True)
class _Rows:
    frame: pl.DataFrame
    digest: int  # an object in a store has no stamp by which to see that it has changed


def _read(stretches: Sequence[Stretch], client: Any) -> WorkerStore:
    graph = Graph(client)
    ask_client = graph.served(lambda index: stretches[index].read())
    # The plan is the same for all, and much larger than the rest of a stretch.
    read = graph.step("read", partial(_read_or_ask, ask_client, stretches[0].plan))
    unplanned = (Packed.of((each.ranges, each.first_row)) for each in stretches)
    return WorkerStore.of(graph, list(map(read, unplanned, range(len(stretches)))))


def _read_or_ask(
    ask_client: Callable[[int], pl.DataFrame], plan: Plan, place: tuple[Any, int], index: int
) -> _Rows:
    stretch = Stretch(plan, *place)
    try:
        for file in stretch.files:
            file.check()  # another machine may have a different file at the same path
        frame = stretch.read()
    except DataError:  # the client can read it, or will say why not
        frame = ask_client(index)
    is_stamped = not any(is_remote(file.path) for file in stretch.files)
    return _Rows(frame, 0 if is_stamped else _digest(frame))


def _digest(frame: pl.DataFrame) -> int:
    """The same in every process, in which categories have other numbers."""
    plain = frame.with_columns(pl.col(pl.Categorical).cast(pl.String))
    return int(plain.with_row_index(POSITION).hash_rows().to_numpy().sum() >> np.uint64(1))


@dataclass(frozen=True)
class _Survey:
    sizes: tuple[int, ...]
    digests: tuple[int, ...]
    earliest: pl.Series
    times: Times | None

    @staticmethod
    def of(keys: Keys, rows: _Rows) -> "_Survey":
        times = Times.of(rows.frame[keys.time]) if keys.on_grid else None
        earliest = earliest_of(rows.frame[keys.time])
        return _Survey((len(rows.frame),), (rows.digest,), earliest, times)

    def __add__(self, other: "_Survey") -> "_Survey":
        return _Survey(
            self.sizes + other.sizes,
            self.digests + other.digests,
            earliest_of(pl.concat([self.earliest, other.earliest])),
            None if self.times is None or other.times is None else self.times + other.times,
        )


def _positioned(rows: _Rows, first: int, digest: int) -> pl.DataFrame:
    """After the loss of a worker, these are the rows of a second reading."""
    if rows.digest != digest:
        raise DataError(
            "a file in the store has changed since it was first read, and a worker had to read it "
            "again; leave the files as they are for as long as you use the fit, and fit it again"
        )
    position = np.arange(first, first + len(rows.frame))
    return rows.frame.with_columns(pl.Series(POSITION, position))
