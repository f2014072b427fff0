"""Keep a cluster's subjects side by side in a block, and in one block unless they are many."""

from collections import Counter
from collections.abc import Collection, Hashable
from typing import NoReturn

import numpy as np
import polars as pl

from polars_recur.engine.keys import Keys, group_starts, labels, numbered, rows_of_runs, run_starts
from polars_recur.errors import DataError, listing
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints
from polars_recur.solvers.variance import Units
from polars_recur.values import without_nan

_WATCHED_A_BATCH = 1024  # a cluster with less than this share of a batch's rows is not counted
LARGE_A_BLOCK = 4  # a cluster with over this share of a block's rows is dealt out by subject


def together(
    part: pl.DataFrame, keys: Keys, order: Ints | None, starts: Ints
) -> tuple[Ints | None, Ints]:
    """Change an order of the rows, in which subjects have these `starts`, to one by cluster."""
    assert keys.cluster is not None
    cluster = part[[keys.cluster]] if order is None else part[[keys.cluster]][order]
    if len(moves := np.setdiff1d(run_starts(cluster), starts, assume_unique=True)):
        row = int(moves[0] if order is None else order[moves[0]])
        _refuse_two_clusters(part[row], cluster.to_series()[moves[0] - 1 : moves[0] + 1], keys)
    if group_starts(of_subject := cluster[starts]) is not None:
        return order, starts
    by_cluster = np.argsort(numbered(of_subject), kind="stable")
    lengths = np.diff(starts, append=len(part))[by_cluster]
    rows = rows_of_runs(starts[by_cluster], lengths)
    return rows if order is None else order[rows], np.cumsum(lengths) - lengths


def units_of(subjects: pl.DataFrame, keys: Keys, shared: Collection[Hashable]) -> Units:
    """The units of subjects that are in order of cluster."""
    if keys.cluster is None:
        return Units(np.arange(len(subjects), dtype=np.int32))
    starts = run_starts(subjects[[keys.cluster]])
    sizes = np.diff(starts, append=len(subjects))
    of_subject = np.repeat(np.arange(len(starts), dtype=np.int32), sizes)
    if not shared:
        return Units(of_subject)
    names = subjects[keys.cluster][starts]
    numbers = names.is_in(pl.Series(list(shared), dtype=names.dtype).implode()).arg_true()
    return Units(of_subject, dict(zip(numbers, names[numbers], strict=True)))


class Census:
    """Reads a table batch by batch, to find its large clusters and any subject who is in two."""

    def __init__(self, keys: Keys) -> None:
        assert keys.cluster is not None
        self._keys, self._cluster = keys, keys.cluster
        self._rows = Counter[Hashable]()
        self._large: dict[Hashable, None] = {}
        self._members: list[pl.DataFrame] = []

    def add(self, batch: pl.DataFrame) -> None:
        members = batch[list(dict.fromkeys([*self._keys.id, self._cluster]))]
        starts = run_starts(members)
        members = members[starts] if len(starts) < len(members) else members
        runs = pl.DataFrame(
            {"cluster": members[self._cluster], "rows": np.diff(starts, append=len(batch))}
        )
        sizes = runs.group_by("cluster").sum()
        watched = sizes.filter(pl.col("rows") * _WATCHED_A_BATCH >= len(batch))
        self._rows.update(dict(watched.iter_rows()))
        self._members.append(members)
        if sum(map(len, self._members)) > 2 * (len(self._members[0]) + len(batch)):
            self._members = [pl.concat(self._members).unique()]

    def large(self, block_rows: int) -> list[Hashable]:
        """The clusters to share between blocks, in the order in which they were found to be so."""
        self._large |= {
            name: None for name, n in self._rows.items() if n * LARGE_A_BLOCK > block_rows
        }
        return list(self._large)

    def check(self) -> None:
        """Refuse a subject who is in two clusters."""
        # A null key is left for the blocks to report.
        members = pl.DataFrame(map(without_nan, pl.concat(self._members))).drop_nulls()
        ids = list(self._keys.id)
        members = members[run_starts(members)]
        if (n_subjects := members[ids].n_unique()) < len(
            members
        ) and n_subjects < members.n_unique():
            members = members.unique()
            twice = members.filter(members[ids].is_duplicated()).sort(members.columns).head(2)
            _refuse_two_clusters(twice[0], twice[self._cluster], self._keys)


def _refuse_two_clusters(row: pl.DataFrame, both: pl.Series, keys: Keys) -> NoReturn:
    raise DataError(
        f"a subject belongs to one cluster, but subject {labels(row[list(keys.id)]).item()} has "
        f"`{keys.cluster}` {listing(both[:1])} and {listing(both[1:])}. If subjects are numbered "
        "within clusters, pass "
        + option("id", [keys.cluster, *keys.id])
        + "; if they move, give each its first cluster"
    )
