"""How a model that makes a row for each missed visit keeps within the user's `memory_gb`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polars_recur.engine.block import Block
from polars_recur.engine.disk.store import Room
from polars_recur.engine.pieces import cut
from polars_recur.engine.stores import Blocks
from polars_recur.errors import DataError
from polars_recur.options import option
from polars_recur.solvers.arrays import Ints

_PIECE_BYTES = 5e8
_PIECES_AT_ONCE = 8  # with what is held of the others
_SPARSEST = 100  # visits for each row; beyond this the times or their spacing must be wrong


@dataclass(frozen=True)
class Extent:
    """The visits, attended or missed, that some subjects' rows stand for."""

    n_rows: int
    n_visits: int
    longest: int  # of one subject

    @staticmethod
    def of(block: Block, visits: Ints) -> "Extent":
        return Extent(len(block.frame), int(visits.sum()), int(visits.max(initial=0)))

    def __add__(self, other: "Extent") -> "Extent":
        longest = max(self.longest, other.longest)
        return Extent(self.n_rows + other.n_rows, self.n_visits + other.n_visits, longest)


@dataclass(frozen=True)
class Budget:
    memory_gb: float
    visit_bytes: int  # what the model needs for a visit while it works on it

    def pieces(self, blocks: Blocks[Block], visits: Callable[[Block], Ints]) -> Blocks[Block]:
        """Pieces that fit, by each subject's `visits`. If not all fit at once, they go to disk."""
        extent = blocks.sum(partial(_extent, visits))
        fitting = self.check(extent)
        most = np.ceil(min(_PIECE_BYTES / self.visit_bytes, fitting / _PIECES_AT_ONCE))
        room = Room(self.memory_gb * 1e9 / 2) if extent.n_visits > fitting else None
        return cut(blocks, visits, max(int(most), 1), room)

    def check(self, extent: Extent) -> float:
        """How many visits fit at once. Refuses what no cutting would help."""
        fitting = self.memory_gb * 1e9 / self.visit_bytes
        if extent.longest > fitting:
            raise self._refusal("one subject's visits must fit", extent.longest)
        if extent.n_visits > max(fitting, _SPARSEST * extent.n_rows):
            rule = f"a table with under 1 visit in {_SPARSEST} attended must fit"
            raise self._refusal(rule, extent.n_visits)
        return fitting

    def _refusal(self, rule: str, n_visits: int) -> DataError:
        return DataError(
            f"{rule} in {self.memory_gb:g} GB of memory, but {n_visits:,} visits (missed ones "
            f"included) need about {n_visits * self.visit_bytes / 1e9:,.3g} GB; correct a mistyped "
            "time, pass the true spacing as "
            + option("every", ...)
            + ", or raise "
            + option("memory_gb", ...)
        )


def _extent(visits: Callable[[Block], Ints], block: Block) -> Extent:
    return Extent.of(block, visits(block))
