"""What a census of clusters finds, with the subjects' names left on the workers."""

from collections.abc import Hashable
from functools import partial

import polars as pl

from polars_recur.engine.clusters import LARGE_A_BLOCK, Census
from polars_recur.engine.keys import Keys, hashed
from polars_recur.engine.workers.shuffle import regrouped
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.values import without_nan

_ROWS = "__recur_rows__"


def large_clusters(frames: WorkerStore, keys: Keys, block_rows: int) -> frozenset[Hashable]:
    """The clusters to share between blocks. Refuses a subject who is in two."""
    assert keys.cluster is not None
    members = frames.keep(partial(_members, keys))
    n_parts, schema = -(-members.sum(len) // block_rows), members.first(pl.DataFrame.collect_schema)
    by_subject = regrouped(members, hashed(keys.id, schema) % n_parts, n_parts)
    by_subject.sum(partial(_check, keys))
    sizes = members.keep(partial(_sizes, keys.cluster))
    n_parts = -(-sizes.sum(len) // block_rows)
    by_cluster = regrouped(sizes, hashed([keys.cluster], schema) % n_parts, n_parts)
    return frozenset(by_cluster.sum(partial(_large, keys.cluster, block_rows)))


def _members(keys: Keys, frame: pl.DataFrame) -> pl.DataFrame:
    assert keys.cluster is not None
    return frame.group_by(list(dict.fromkeys([*keys.id, keys.cluster]))).len(_ROWS)


def _check(keys: Keys, members: pl.DataFrame) -> int:
    if len(members):
        census = Census(keys)
        census.add(members)
        census.check()
    return 0


def _sizes(cluster: str, members: pl.DataFrame) -> pl.DataFrame:
    return members.group_by(cluster).agg(pl.col(_ROWS).cast(pl.Int64).sum())


def _large(cluster: str, block_rows: int, sizes: pl.DataFrame) -> list[Hashable]:
    large = _sizes(cluster, sizes).filter(pl.col(_ROWS) * LARGE_A_BLOCK > block_rows)
    return without_nan(large[cluster]).drop_nulls().to_list()
