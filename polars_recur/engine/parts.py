"""A source dealt into frames of whole subjects, and the rule by which rows are dealt."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import polars as pl

from polars_recur.engine.doubts import Times
from polars_recur.engine.keys import Keys, hashed
from polars_recur.engine.stores import Store

_PART = "__recur_part__"

S_co = TypeVar("S_co", bound=Store, covariant=True)


@dataclass(frozen=True)
class Parts(Generic[S_co]):
    """Frames of whole subjects, with a `POSITION` column."""

    store: S_co
    earliest: pl.Series
    times: Times | None  # unless there is no need to examine them
    shared: Collection[Hashable] = ()  # the clusters that may be in more than one frame


def unit_hash(keys: Keys, schema: pl.Schema, large: Collection[Hashable]) -> pl.Expr:
    """The same for rows that must stay together: a cluster's, or in a `large` one a subject's."""
    if keys.cluster is None:
        return hashed(keys.id, schema)
    by_cluster = hashed([keys.cluster], schema)
    if not large:
        return by_cluster
    is_large = pl.col(keys.cluster).is_in(
        pl.Series(list(large), dtype=schema[keys.cluster]).implode()
    )
    return pl.when(is_large).then(hashed(keys.id, schema)).otherwise(by_cluster)


def part_of(
    keys: Keys, schema: pl.Schema, large: Collection[Hashable], n_parts: int, *, within: int = 1
) -> pl.Expr:
    """The part that a row belongs to, `within` an earlier split into so many."""
    return unit_hash(keys, schema, large) // within % n_parts


def split_by(frame: pl.DataFrame, part: pl.Expr) -> dict[Any, pl.DataFrame]:
    labelled = frame.with_columns(part.alias(_PART))
    return labelled.partition_by(_PART, include_key=False, as_dict=True)


def earliest_of(times: pl.Series) -> pl.Series:
    return times.to_frame().min().to_series()
