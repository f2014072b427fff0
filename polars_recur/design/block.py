"""A block: the rows of some whole subjects, checked and in time order."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from polars_recur.errors import DataError, plural
from polars_recur.frames.clock import Clock, Stride
from polars_recur.frames.values import without_nan
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.history import Timeline
from polars_recur.solvers.sorting import stable_order

Duplicates = Literal["error", "first", "last"]

# Carries each row's place in the input while the table is split into parts.
POSITION = "__recur_position__"
_PLAIN_INTEGERS = (pl.Int16, pl.Int32, pl.Int64, pl.UInt16, pl.UInt32)


@dataclass(frozen=True)
class Keys:
    """How a table's rows are identified."""

    id: str
    time: str
    stride: Stride
    duplicates: Duplicates


@dataclass(frozen=True, eq=False)
class Block:
    """The keys live beside the frame, so that no expression of the user's can touch them."""

    frame: pl.DataFrame
    line: Timeline
    position: Numbers  # each row's place in the input
    ids: pl.Series  # the id of each subject number in `line`
    clock: Clock

    def with_columns(self, *columns: pl.Series) -> "Block":
        return replace(self, frame=self.frame.with_columns(columns))

    def filter(self, keep: Bools) -> "Block":
        if keep.all():
            return self
        frame = self.frame.filter(pl.Series(keep))
        return replace(self, frame=frame, line=self.line[keep], position=self.position[keep])

    def positioned(self) -> pl.DataFrame:
        """The frame with its `POSITION` column."""
        return self.frame.with_columns(pl.Series(POSITION, self.position))


def arrange(part: pl.DataFrame, keys: Keys, clock: Clock, *, whole: bool) -> Block:
    """Check the keys of a part, which may be the `whole` table, and put its rows in order."""
    _refuse_null_keys(part, keys, whole)
    step = clock.step_array(part[keys.time])
    starts = subject_starts(part[keys.id])
    if starts is None or not _rises_within_subjects(step, starts):
        number = _numbered(part[keys.id])
        order = stable_order(number * (int(step.max()) + 1) + step)
        part, step, starts = part[order], step[order], _run_starts(pl.Series(number[order]))
    subject = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=len(step)))
    line = Timeline(subject, step)
    block = Block(
        part.drop(POSITION), line, part[POSITION].to_numpy(), part[keys.id][starts], clock
    )
    return _without_repeats(block, keys, whole)


def subject_starts(ids: pl.Series) -> Ints | None:
    """The first row of each subject, or None if some subject's rows are not adjacent."""
    starts = _run_starts(ids)
    early = starts[:100_000]  # a table in day order shows itself early
    tried = [starts] if len(early) == len(starts) else [early, starts]
    return starts if all(ids[rows].n_unique() == len(rows) for rows in tried) else None


def _run_starts(ids: pl.Series) -> Ints:
    if ids.dtype in _PLAIN_INTEGERS and not ids.has_nulls():
        values = ids.to_numpy()
        changes = np.flatnonzero(values[1:] != values[:-1])
    else:
        changes = ids[1:].ne_missing(ids[:-1]).arg_true().to_numpy().astype(np.int64)
    return np.append(0, changes + 1)[: len(ids)]


def _numbered(ids: pl.Series) -> Ints:
    """Each id's rank among the distinct ids."""
    if ids.dtype in _PLAIN_INTEGERS:
        values = ids.to_numpy().astype(np.int64)
        if (span := int(values.max()) - int(values.min())) < 4 * len(ids):
            values -= values.min()
            occurs = np.zeros(span + 1, dtype=np.bool_)
            occurs[values] = True
            return np.asarray((occurs.cumsum() - 1).take(values))
    distinct = ids.unique().sort()
    return ids.replace_strict(distinct, pl.Series(np.arange(len(distinct)))).to_numpy()


def _rises_within_subjects(step: Numbers, starts: Ints) -> bool:
    rises = step[1:] >= step[:-1]
    rises[starts[1:] - 1] = True
    return bool(rises.all())


def _rows(count: int, whole: bool) -> str:
    return plural(count, "row") if whole else f"at least {plural(count, 'row')}"


def _refuse_null_keys(part: pl.DataFrame, keys: Keys, whole: bool) -> None:
    for name in (keys.id, keys.time):
        if count := without_nan(part[name]).null_count():
            raise DataError(
                f"every row needs a subject and a time, but `{name}` is null in "
                f"{_rows(count, whole)}; fill it in or remove them"
            )


def _without_repeats(block: Block, keys: Keys, whole: bool) -> Block:
    line = block.line
    repeats = (line.step[1:] == line.step[:-1]) & ~line.is_first[1:]
    if not repeats.any():
        return block
    if keys.duplicates == "error":
        count, first = np.count_nonzero(repeats), block.frame[int(repeats.argmax())]
        raise DataError(
            f"{_rows(int(count), whole)} repeat{'s' if count == 1 else ''} a (`{keys.id}`, "
            f"`{keys.time}`) pair, first ({first[keys.id].item()}, {first[keys.time].item()}); "
            'remove them or pass duplicates="last"'
        )
    dropped = np.append(False, repeats) if keys.duplicates == "first" else np.append(repeats, False)
    return block.filter(~dropped)
