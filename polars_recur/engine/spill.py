"""Blocks on disk, for tables larger than memory."""

import os
import pickle
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import polars as pl

from polars_recur.engine.stores import LocalStore
from polars_recur.engine.threads import for_each_block
from polars_recur.errors import RecurError
from polars_recur.progress import progress

R = TypeVar("R")

_PART = "__recur_part__"


class _Scratch:
    """A temporary file with no name, so it is gone however the process ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._failure: OSError | None = None
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from error
        weakref.finalize(self, self._file.close)

    def write(self, item: Any) -> list[range]:
        """Store an item, and return the bytes that its parts take. Arrays are not copied."""
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(item, protocol=5, buffer_callback=arrays.append)
        parts = [memoryview(rest), *(array.raw() for array in arrays)]
        with self._lock:
            if self._failure is not None:
                raise _no_room(self._failure)
            try:
                return [self._append(part) for part in parts]
            except OSError as error:
                self._failure = error
                self._file.close()  # frees the space at once, even if the traceback is kept
                raise _no_room(error) from error

    def read(self, extents: list[range]) -> Any:
        rest, *arrays = parts = [np.empty(len(extent), np.uint8).data for extent in extents]
        with self._lock:
            self._file.seek(extents[0].start)
            for unfilled in parts:
                while unfilled:
                    unfilled = unfilled[self._file.readinto(unfilled) :]
        return pickle.loads(rest, buffers=arrays)

    def _append(self, data: memoryview) -> range:
        start = self._file.seek(0, os.SEEK_END)
        while data:
            data = data[self._file.write(data) :]
        return range(start, self._file.tell())


def _no_room(error: OSError) -> RecurError:
    return RecurError(
        f"a table this large needs temporary disk space, but writing to {tempfile.gettempdir()} "
        f"failed ({error.strerror}); free some space, or point TMPDIR to a larger disk"
    )


@dataclass(frozen=True)
class _Piece:
    scratch: _Scratch
    extents: list[range]
    n_rows: int = 0

    def read(self) -> Any:
        return self.scratch.read(self.extents)


@dataclass(frozen=True)
class DiskStore(LocalStore):
    items: Sequence[Sequence[_Piece]]  # an item is stored whole, or as a frame in pieces

    @staticmethod
    def regroup(frames: Iterable[pl.DataFrame], part: pl.Expr) -> "DiskStore":
        """One item for each value of `part`, in its order. Rows keep their order within it."""
        pieces = _dealt(frames, part)
        return DiskStore([pieces[key] for key in sorted(pieces)])

    @staticmethod
    def regroup_as_learnt(
        frames: Iterable[pl.DataFrame],
        part: Callable[[], pl.Expr],
        stale: Callable[[], Iterable[int]],
        n_rows: int,
    ) -> "DiskStore":
        """Likewise, where `part` changes as the frames are read.

        The parts that end up `stale` are dealt again, `n_rows` at a time, by the last rule.
        """
        pieces = _dealt((each.with_columns(part().alias(_PART)) for each in frames), pl.col(_PART))
        for key in [(each,) for each in stale() if (each,) in pieces]:
            for target, earlier in _dealt(_batches(pieces.pop(key), n_rows), part()).items():
                pieces[target] = earlier + pieces[target]
        return DiskStore([pieces[key] for key in sorted(pieces)])

    def resized(self, n_rows: int, part_of: Callable[[int], pl.Expr]) -> "DiskStore":
        """Frames of about `n_rows`: small ones joined, and large ones split into so many parts."""
        fitting: list[Sequence[_Piece]] = []
        for pieces in progress(self.items, "Splitting", len(self)):
            n_parts = round(_n_rows(pieces) / n_rows)
            if n_parts > 1:
                fitting += DiskStore.regroup(_batches(pieces, n_rows), part_of(n_parts)).items
            else:
                fitting.append(pieces)
        return DiskStore([list(chain(*run)) for run in _runs(fitting, _n_rows, n_rows)])

    def __len__(self) -> int:
        return len(self.items)

    def item(self, index: int) -> Any:
        pieces = [piece.read() for piece in self.items[index]]
        return pieces[0] if len(pieces) == 1 else pl.concat(pieces, rechunk=True)

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        return for_each_block(lambda index: function(self.item(index)), len(self))

    def keep(self, function: Callable[[Any], Any]) -> "DiskStore":
        scratch = _Scratch()
        written = self.each(lambda item: scratch.write(function(item)))
        return DiskStore([[_Piece(scratch, extents)] for extents in written])


def _dealt(frames: Iterable[pl.DataFrame], part: pl.Expr) -> dict[Any, list[_Piece]]:
    scratch = _Scratch()
    pieces: dict[Any, list[_Piece]] = defaultdict(list)
    for frame in frames:
        for key, rows in split_by(frame, part).items():
            pieces[key].append(_Piece(scratch, scratch.write(rows), len(rows)))
    return pieces


def _n_rows(pieces: Sequence[_Piece]) -> int:
    return sum(piece.n_rows for piece in pieces)


def _runs(items: Iterable[R], size: Callable[[R], int], most: int) -> Iterator[list[R]]:
    """Neighbours together, for as long as their sizes add up to at most `most`."""
    run: list[R] = []
    total = 0
    for item in items:
        if run and total + size(item) > most:
            yield run
            run, total = [], 0
        run.append(item)
        total += size(item)
    yield run


def _batches(pieces: Sequence[_Piece], n_rows: int) -> Iterator[pl.DataFrame]:
    for run in _runs(pieces, lambda piece: piece.n_rows, n_rows):
        yield pl.concat(piece.read() for piece in run)


def split_by(frame: pl.DataFrame, part: pl.Expr) -> dict[Any, pl.DataFrame]:
    labelled = frame.with_columns(part.alias(_PART))
    return labelled.partition_by(_PART, include_key=False, as_dict=True)
