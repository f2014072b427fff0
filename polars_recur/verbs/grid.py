"""The `grid` verb: a row for every step of follow-up."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_recur.docstrings import documented
from polars_recur.engine.block import Block
from polars_recur.engine.follow_up import End, Schedule, check_end, end_columns, is_seen
from polars_recur.engine.recipe import Same, Verb
from polars_recur.engine.stores import Blocks
from polars_recur.engine.visits import with_every_step
from polars_recur.verbs.history import add_columns

_STATUS = pl.Series(["observed", "missed", "dropout", None])


@documented
def grid(recipe: Same, col: str, *, end: End = None, name: str | None = None) -> Same:
    """Add a row for every step from a subject's first observed time to `end`, and `status`.

    The status is observed where `col` has a value, missed in a gap that ends in a return, and
    dropout after the last value. Added rows are null but for the keys. Rows outside the span are
    kept, with a null status.

    Parameters
    ----------
    col
        The outcome, which is null where it was not observed.

    Returns
    -------
    Panel
        A new panel, with those rows and that column.

    Examples
    --------
    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 3], "ill": [0, 1]})
    >>> diary.recur.grid("ill", end=4)["status"].to_list()
    ['observed', 'missed', 'observed', 'dropout']
    """
    return recipe.then(Grid(col, end, name or "status"))


@dataclass(frozen=True)
class Grid(Verb):
    col: str
    end: End
    name: str

    keyword = "grid"

    @property
    def reach(self) -> float:
        return 0

    def reads(self) -> Collection[str]:
        return [self.col, *end_columns(self.end)]

    def writes(self, schema: pl.Schema) -> Mapping[str, Collection[str]]:
        return {self.name: self.reads()}

    def apply(self, block: Block) -> Block:
        check_end(block, self.end)
        return add_columns(block, pl.Series(self.name, dtype=pl.String))

    def run(self, blocks: Blocks[Block]) -> Blocks[Block]:
        blocks = blocks.hold()
        return blocks.map(partial(_with_status, Schedule.of(blocks, self.col, self.end), self.name))


def _with_status(schedule: Schedule, name: str, block: Block) -> Block:
    spans = schedule.spans(block)
    block = with_every_step(block, spans.first, spans.end)
    subject, step = block.timeline.subject, block.timeline.step
    code = np.where(is_seen(block, schedule.col), 0, 1 + (step > spans.last[subject]))
    code[(step < spans.first[subject]) | (step > spans.end[subject])] = 3
    return add_columns(block, _STATUS[code].alias(name))
