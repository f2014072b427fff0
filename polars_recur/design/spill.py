"""Blocks on disk, for tables larger than memory."""

import os
import pickle
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.progress import progress

R = TypeVar("R")

_PART = "__recur_part__"


class _Scratch:
    """A temporary file with no name, so it is gone however the process ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from error
        weakref.finalize(self, self._file.close)

    def write(self, item: Any) -> range:
        """Store an item, and return the bytes that it takes."""
        data = memoryview(pickle.dumps(item, protocol=5))
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError as error:
                self._file.close()  # frees the space at once, even if the traceback is kept
                raise _no_room(error) from error
            return range(start, self._file.tell())

    def read(self, extent: range) -> Any:
        data = bytearray(len(extent))
        with self._lock:
            self._file.seek(extent.start)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.readinto(rest) :]
        return pickle.loads(data)


def _no_room(error: OSError) -> RecurError:
    return RecurError(
        f"a table this large needs temporary disk space, but writing to {tempfile.gettempdir()} "
        f"failed ({error.strerror}); free some space, or point TMPDIR to a larger disk"
    )


@dataclass(frozen=True)
class DiskStore:
    scratch: _Scratch
    extents: Sequence[Sequence[range]]  # an item is stored whole, or as a frame in pieces

    @staticmethod
    def regroup(frames: Iterable[pl.DataFrame], part: pl.Expr) -> "DiskStore":
        """One item for each value of `part`, in its order. Rows keep their order within it."""
        scratch = _Scratch()
        pieces: dict[Any, list[range]] = defaultdict(list)
        for frame in frames:
            for key, piece in split_by(frame, part).items():
                pieces[key].append(scratch.write(piece))
        return DiskStore(scratch, [pieces[key] for key in sorted(pieces)])

    def __len__(self) -> int:
        return len(self.extents)

    def each(self, function: Callable[[Any], R]) -> Iterator[R]:
        results = (function(self._read(extents)) for extents in self.extents)
        return progress(results, "Blocks", len(self))

    def keep(self, function: Callable[[Any], Any]) -> "DiskStore":
        scratch = _Scratch()
        return DiskStore(scratch, [[scratch.write(item)] for item in self.each(function)])

    def _read(self, extents: Sequence[range]) -> Any:
        pieces = [self.scratch.read(extent) for extent in extents]
        return pieces[0] if len(pieces) == 1 else pl.concat(pieces, rechunk=True)


def split_by(frame: pl.DataFrame, part: pl.Expr) -> dict[Any, pl.DataFrame]:
    labelled = frame.with_columns(part.alias(_PART))
    return labelled.partition_by(_PART, include_key=False, as_dict=True)
