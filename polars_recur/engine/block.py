"""A block: the rows of some whole subjects, checked and in time order."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np
import polars as pl

from polars_recur.clock import Clock
from polars_recur.engine import clusters
from polars_recur.engine.keys import Keys, group_starts, labels, numbered, run_starts
from polars_recur.errors import DataError, plural
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.sorting import stable_order
from polars_recur.solvers.variance import Units
from polars_recur.values import without_nan

# Carries each row's place in the input while the table is split into parts.
POSITION = "__recur_position__"


@dataclass(frozen=True, eq=False)
class Block:
    """The keys live beside the frame, so that no expression of the user's can touch them."""

    frame: pl.DataFrame
    timeline: Timeline
    position: Numbers  # each row's place in the input
    subjects: pl.DataFrame  # the id columns and the cluster of each subject number
    units: Units
    keys: Keys
    clock: Clock
    n_repeats: int = field(default=0, kw_only=True)  # rows dropped under `duplicates=`

    @property
    def ids(self) -> pl.Series:
        """One value for each subject number, even if the id has several columns."""
        return labels(self.subjects[list(self.keys.id)])

    @property
    def unit_keys(self) -> pl.DataFrame:
        """The cluster, or else the id columns, of each unit number."""
        if self.keys.cluster is None:
            return self.subjects
        return self.subjects[[self.keys.cluster]][self.units.starts(np.arange(len(self.subjects)))]

    def with_columns(self, *columns: pl.Series) -> Self:
        return replace(self, frame=self.frame.with_columns(columns))

    def filter(self, keep: Bools) -> Self:
        if keep.all():
            return self
        frame = self.frame.filter(pl.Series(keep))
        return replace(
            self, frame=frame, timeline=self.timeline[keep], position=self.position[keep]
        )

    def positioned(self) -> pl.DataFrame:
        """The frame with its `POSITION` column."""
        return self.frame.with_columns(pl.Series(POSITION, self.position))


class Arrange(Protocol):
    """Makes a block from a part. Each kind of table has its own rules for its rows."""

    def __call__(
        self,
        part: pl.DataFrame,
        keys: Keys,
        clock: Clock,
        *,
        whole: bool,
        shared: Collection[Hashable] = (),
    ) -> Block: ...


def arrange(
    part: pl.DataFrame,
    keys: Keys,
    clock: Clock,
    *,
    whole: bool,
    shared: Collection[Hashable] = (),
) -> Block:
    """Check the keys of a part, which may be the `whole` table, and put its rows in order.

    `shared` are the clusters that may have subjects in other parts.
    """
    refuse_null_keys(part, keys, whole)
    step = clock.step_array(part[keys.time])
    return _without_repeats(in_order(part, step, keys, clock, shared), whole)


def in_order(
    part: pl.DataFrame, step: Numbers, keys: Keys, clock: Clock, shared: Collection[Hashable]
) -> Block:
    """The rows by unit, by subject and then by `step`, which is 0 or more."""
    ids = part[list(keys.id)]
    starts, order = group_starts(ids), None
    if starts is None or not _rises_within_subjects(step, starts):
        number = numbered(ids)
        order = stable_order(number * (int(step.max()) + 1) + step)
        starts = run_starts(pl.DataFrame(number[order]))
    if keys.cluster is not None and len(part):
        order, starts = clusters.together(part, keys, order, starts)
    if order is not None:
        part, step = part[order], step[order]
    subject = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=len(step)))
    subjects = part[[name for name in keys.columns if name in (*keys.id, keys.cluster)]][starts]
    return Block(
        part.drop(POSITION),
        Timeline(subject, step),
        part[POSITION].to_numpy(),
        subjects,
        clusters.units_of(subjects, keys, shared),
        keys,
        clock,
    )


def _rises_within_subjects(step: Numbers, starts: Ints) -> bool:
    rises = step[1:] >= step[:-1]
    rises[starts[1:] - 1] = True
    return bool(rises.all())


def some_rows(count: int, whole: bool) -> str:
    """A count of rows in a part, which may be the `whole` table."""
    return plural(count, "row") if whole else f"at least {plural(count, 'row')}"


def refuse_null_keys(part: pl.DataFrame, keys: Keys, whole: bool) -> None:
    for name in keys.columns:
        column = without_nan(part[name])
        if not (count := column.null_count()):
            continue
        rows = some_rows(count, whole)
        if name != keys.cluster or name in keys.id:
            raise DataError(
                f"every row needs a subject and a time, but `{name}` is null in {rows}; fill it in "
                "or remove them"
            )
        subject = labels(part[list(keys.id)].filter(column.is_null()).head(1)).item()
        raise DataError(
            f"every row needs a cluster, but `{name}` is null in {rows}, first for subject "
            f"{subject}; fill it in, or give such a subject a cluster of its own"
        )


def _without_repeats(block: Block, whole: bool) -> Block:
    timeline, keys = block.timeline, block.keys
    repeats = (timeline.step[1:] == timeline.step[:-1]) & ~timeline.is_first[1:]
    if not (count := int(np.count_nonzero(repeats))):
        return block
    if keys.duplicates == "error":
        row = int(repeats.argmax())
        time, other = block.frame[keys.time][row : row + 2]
        same = "" if time == other else f", which is in the same step of {keys.stride} as {other}"
        raise DataError(
            f"{some_rows(count, whole)} repeat{'s' if count == 1 else ''} a (`{keys.id_name}`, "
            f"`{keys.time}`) pair, first ({block.ids[int(timeline.subject[row])]}, "
            f"{time}){same}; remove them or pass " + option("duplicates", "last")
        )
    dropped = np.append(False, repeats) if keys.duplicates == "first" else np.append(repeats, False)
    return replace(block.filter(~dropped), n_repeats=count)
