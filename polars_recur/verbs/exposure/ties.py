"""Who is exposed to whom. An event belongs to the place where its subject was at that time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.engine.block import Block
from polars_recur.engine.keys import numbered, run_starts
from polars_recur.engine.stores import Blocks
from polars_recur.engine.threads import for_each_block
from polars_recur.errors import DataError
from polars_recur.solvers.arrays import Floats, Ints, Numbers
from polars_recur.solvers.exposure.groups import OthersInGroup
from polars_recur.solvers.exposure.ledger import Earlier, Entries, Fading
from polars_recur.solvers.exposure.network import Sent
from polars_recur.solvers.sorting import stable_order

_ROWS_A_PASS = 2**16  # few enough to stay in the processor's cache
_ROWS_A_THREAD = 2**20
_LINKS_A_PASS = 1_000_000

# From the sums of the others' values, and for a rate of their observed steps, to the column.
Finish: TypeAlias = Callable[[Sequence[Earlier]], Floats]


class Ties(ABC):
    """Its frames have `subject`, `step` and the columns of `places`; sources have `value` too."""

    needs_place = True  # whether a row with no place has an unknown exposure, rather than none

    @abstractmethod
    def places(self, block: Block) -> pl.DataFrame:
        """Where each row is, under names of its own. It checks the columns."""

    @abstractmethod
    def exposures(
        self, sources: Sequence[pl.DataFrame], rows: pl.DataFrame, fading: Fading, finish: Finish
    ) -> Floats:
        """Each row's exposure to the sources' `value`. No frame has a null."""

    def cautions(self, blocks: Blocks[Block]) -> list[str]:
        return []

    def roams(self, blocks: Blocks[Block]) -> bool:
        """Whether subjects have so many places that those far apart in time should not meet."""
        return False


def stays_of(rows: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """The distinct rows in order, and each row's number among them. Runs make it quick."""
    starts = run_starts(rows)
    if len(starts) == 0:
        return rows, starts
    runs = rows[starts] if len(starts) < len(rows) else rows
    key = numbered(runs[:, :1])
    if runs.width > 1:
        place = numbered(runs[:, 1:])
        key = key * (int(place.max()) + 1) + place
    order = stable_order(key)
    is_new = np.diff(key[order], prepend=-1) != 0
    number = np.empty(len(runs), dtype=np.int64)
    number[order] = is_new.cumsum() - 1
    return runs[order[is_new]], np.repeat(number, np.diff(starts, append=len(rows)))


def _entries(source: pl.DataFrame, series: Numbers) -> Entries:
    return Entries(series, source["step"].to_numpy(), source["value"].to_numpy())


def _split_like(numbers: Ints, frames: Sequence[pl.DataFrame]) -> list[Ints]:
    return np.split(numbers, np.cumsum([len(frame) for frame in frames])[:-1])


def _looked_up(sums: Sequence[Any], series: Ints, step: Numbers, finish: Finish) -> Floats:
    found = np.empty(len(step))
    for start in range(0, len(step), _ROWS_A_PASS):
        some = slice(start, start + _ROWS_A_PASS)
        steps = step[some].astype(np.int64)
        found[some] = finish([each.earlier(series[some], steps) for each in sums])
    return found


@dataclass(frozen=True)
class Groups(Ties):
    """The others who have the same values of some columns."""

    columns: Sequence[str]

    def places(self, block: Block) -> pl.DataFrame:
        for name in self.columns:
            if (dtype := block.frame.schema[name]).is_nested() or dtype == pl.Object:
                raise DataError(
                    f"a group is named by a number or text, but `{name}` is {dtype}; for subjects "
                    "in several groups at once, list their pairs in a table of contacts"
                )
        return pl.DataFrame(
            values.without_nan(block.frame[name]).alias(f"group_{index}")
            for index, name in enumerate(self.columns)
        )

    def exposures(
        self, sources: Sequence[pl.DataFrame], rows: pl.DataFrame, fading: Fading, finish: Finish
    ) -> Floats:
        keys = rows.drop("step").columns
        frames = [rows, *sources]
        members, number = stays_of(pl.concat(frame[keys] for frame in frames))
        member, *of_sources = _split_like(number, frames)
        group, step = numbered(members.drop("subject")), rows["step"].to_numpy()
        sums = [
            OthersInGroup(_entries(source, series), group, fading, len(rows))
            for source, series in zip(sources, of_sources, strict=True)
        ]

        def part(index: int) -> Floats:
            some = slice(index * _ROWS_A_THREAD, (index + 1) * _ROWS_A_THREAD)
            return _looked_up(sums, member[some], step[some], finish)

        return np.concatenate(list(for_each_block(part, -(-len(rows) // _ROWS_A_THREAD))))


@dataclass(frozen=True)
class Links:
    """Weights [receivers, senders], made for a few receivers at a time."""

    of: Callable[[slice], Any]  # gives a sparse matrix
    a_receiver: float  # about how many links one has


class Network(Ties):
    """Ties that link each receiver with some senders. Each is a subject at a place."""

    @abstractmethod
    def links(self, receivers: pl.DataFrame, senders: pl.DataFrame) -> Links: ...

    def receiving(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The columns that tell receivers apart."""
        return rows.drop("step")

    def exposures(
        self, sources: Sequence[pl.DataFrame], rows: pl.DataFrame, fading: Fading, finish: Finish
    ) -> Floats:
        receivers, receiver = stays_of(self.receiving(rows))
        senders, number = stays_of(pl.concat(frame.drop("step", "value") for frame in sources))
        links = self.links(receivers, senders)
        sent = [
            Sent(_entries(source, series), len(senders))
            for source, series in zip(sources, _split_like(number, sources), strict=True)
        ]
        work = max(1.0, links.a_receiver, *(each.most_received(links.a_receiver) for each in sent))
        size = max(1, int(_LINKS_A_PASS / work))
        order = stable_order(receiver)
        receiver, step = receiver[order], rows["step"].to_numpy()[order]

        def part(index: int) -> Floats:
            first, last = index * size, (index + 1) * size
            some = slice(*np.searchsorted(receiver, [first, last]))
            weights, steps = links.of(slice(first, last)), step[some]
            sums = [each.through(weights, fading, len(steps)) for each in sent]
            return _looked_up(sums, receiver[some] - first, steps, finish)

        found = np.empty(len(rows))
        found[order] = np.concatenate(list(for_each_block(part, -(-len(receivers) // size))))
        return found
