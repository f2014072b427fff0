"""A verb's work on one stretch of steps after another, as a monitor needs it.

What a verb needs of a subject's past is a few stand-in rows. They go in front of the new rows,
the ordinary kernel runs on both, and the result is condensed into the next stand-ins.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Verb
from polars_recur.solvers.arrays import Bools, Ints, Numbers
from polars_recur.solvers.history import Timeline

# A verb's new columns, and its next stand-ins.
Carried = tuple[list[pl.Series], pl.DataFrame]


class Resumable(Verb):
    """A verb that can go on from where it stopped. A store holds its fields, under `keyword`."""

    @abstractmethod
    def carry(self, stretch: "Stretch") -> Carried: ...


@dataclass(frozen=True)
class Joined:
    """The stand-ins and the new rows, by subject and step."""

    frame: pl.DataFrame
    timeline: Timeline
    new: Ints  # where each row of the block went

    def apply(self, verb: Verb, like: Block) -> list[pl.Series]:
        """The verb's columns, computed from `value`."""
        (name,) = verb.reads() or ()
        block = replace(like, frame=self.frame["value"].to_frame(name), timeline=self.timeline)
        return verb.apply(block).frame.get_columns()[1:]


@dataclass(frozen=True)
class Stretch:
    """Rows that all come after those behind the stand-ins."""

    block: Block
    keys: pl.DataFrame  # `subject` and `step`; subjects are numbered as in `past`
    past: pl.DataFrame | None  # the stand-ins

    @property
    def next_step(self) -> int:
        return int(self.block.timeline.step.max(initial=0)) + 1

    def joined(self, **columns: pl.Series) -> Joined:
        frame = self.keys.with_columns(**columns)
        frame = frame if self.past is None else pl.concat([self.past, frame], rechunk=True)
        key = frame["subject"].to_numpy().astype(np.int64) << 32 | frame["step"].to_numpy()
        order = np.argsort(key, kind="stable")
        is_new = order >= (n_past := len(frame) - len(self.keys))
        new = np.empty(len(self.keys), dtype=np.int64)
        new[order[is_new] - n_past] = np.flatnonzero(is_new)
        frame = frame[order]
        return Joined(frame, Timeline(frame["subject"].to_numpy(), frame["step"].to_numpy()), new)


def is_one(binary: pl.Series) -> Bools:
    return np.asarray(binary.fill_null(0).to_numpy() == 1)


def count_after(timeline: Timeline, marked: Bools) -> Numbers:
    """For each row, how many of its subject's later rows are marked."""
    so_far = np.cumsum(marked)
    last_row = np.flatnonzero(np.roll(timeline.is_first, -1))
    return np.asarray(np.repeat(so_far[last_row], np.diff(last_row, prepend=-1)) - so_far)


def among_last(timeline: Timeline, marked: Bools, n: int = 1) -> Bools:
    return np.asarray(marked & (count_after(timeline, marked) < n))
