"""Either table's rows as (start, stop] on one continuous scale. A panel's is (t − 1 step, t]."""

from dataclasses import dataclass

import numpy as np

from polars_recur import values
from polars_recur.clock.axis import Axis
from polars_recur.engine.block import Block
from polars_recur.engine.intervals import IntervalBlock, show_rows
from polars_recur.errors import DataError, plural
from polars_recur.solvers.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Spells:
    """When a block's rows are at risk. Their events happen at `stop`."""

    start: Floats
    stop: Floats

    @staticmethod
    def of(block: Block, first: Ints | None = None, last: Ints | None = None) -> "Spells":
        """Of every row, or of the runs of rows from `first` to `last`."""
        begins, ends = (slice(None) if rows is None else rows for rows in (first, last))
        if isinstance(block, IntervalBlock):
            return Spells(block.start[begins], block.stop[ends])
        axis, step = axis_of(block), block.timeline.step
        return Spells(axis.of_steps(step[begins] - 1), axis.of_steps(step[ends]))

    @property
    def length(self) -> Floats:
        return self.stop - self.start


def axis_of(block: Block) -> Axis:
    """The scale of a block's spells, which is the same for all blocks of a table."""
    return block.axis if isinstance(block, IntervalBlock) else Axis.of_panel(block.clock)


def continues(block: Block) -> Bools:
    """Whether a row starts just as the subject's row before it stops."""
    joined = ~block.timeline.is_first
    if isinstance(block, IntervalBlock):
        joined[1:] &= block.start[1:] == block.stop[:-1]
    else:
        joined[1:] &= np.diff(block.timeline.step) == 1
    return joined


def deaths(block: Block, terminal: str, observed: Bools | None = None) -> Bools:
    """The row at whose stop each subject dies. An `observed` row after that is refused."""
    died = (values.binary(block.frame[terminal]).fill_null(0) == 1).to_numpy()
    death = block.timeline.last_before(died)
    late = death >= 0 if observed is None else (death >= 0) & observed
    if late.any():
        row = int(late.argmax())
        n_subjects = len(np.unique(block.timeline.subject[late]))
        raise DataError(
            f"no row may follow a terminal event, but {show_rows(block, [int(death[row]), row])}, "
            f"and `{terminal}` is 1 on the first of them (at least "
            f"{plural(n_subjects, 'subject')} like this). Remove the rows after death; or, if "
            f"`{terminal}` marks every row of those who die, keep it on their last row only"
        )
    return np.asarray(died & (death < 0))
