"""Temporary files with no name, so that they are gone however the process ends."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polars_recur.errors import RecurError

Bytes = NDArray[np.uint8]

_of_call: ContextVar["weakref.WeakSet[Scratch] | None"] = ContextVar("of_call", default=None)


class Scratch:
    """A file that threads add to and read from. It is made by the first write."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: Any = None
        self._lost: str | None = None  # why, once it has been given up
        if (opened := _of_call.get()) is not None:
            opened.add(self)

    @property
    def is_lost(self) -> bool:
        return self._lost is not None

    def write(self, content: bytes | memoryview) -> range:
        """The bytes that it takes in the file."""
        with self._using("writing to"):
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start, unwritten = self._file.seek(0, os.SEEK_END), memoryview(content)
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            return range(start, start + len(content))

    def read(self, extents: Iterable[range]) -> Bytes:
        """The bytes of each extent in turn."""
        extents = list(extents)
        content = np.empty(sum(map(len, extents)), np.uint8)
        unfilled = content.data
        with self._using("reading from"):
            for extent in extents:
                self._file.seek(extent.start)
                left = len(extent)
                while left:
                    if not (count := self._file.readinto(unfilled[:left])):
                        raise OSError("the file is cut short")
                    unfilled, left = unfilled[count:], left - count
        return content

    def discard(self) -> None:
        with self._lock:
            self._lose("the work that these temporary files were for has stopped; run it again")

    @contextmanager
    def _using(self, doing: str) -> Iterator[None]:
        with self._lock:
            if self._lost is not None:
                raise RecurError(self._lost)
            try:
                yield
            except OSError as error:
                self._lose(
                    f"a table this large needs temporary disk space, but {doing} {_folder()} "
                    f"failed ({error.strerror or error}); free some space, or point TMPDIR to a "
                    "larger disk"
                )
                raise RecurError(self._lost) from error

    def _lose(self, reason: str) -> None:
        self._lost = self._lost or reason
        if self._file is not None:
            self._file.close()


def _folder() -> str:
    try:
        return tempfile.gettempdir()
    except OSError:  # it looks for one that it can write to
        return "the temporary folder"


@contextmanager
def discarding_on_failure() -> Iterator[None]:
    """Free the files begun in here at once: a notebook keeps a traceback, and all that it holds."""
    outer, opened = _of_call.get(), weakref.WeakSet[Scratch]()
    token = _of_call.set(opened)
    try:
        yield
    except BaseException:
        for scratch in list(opened):
            scratch.discard()
        raise
    finally:
        _of_call.reset(token)
        if outer is not None:
            outer.update(opened)
