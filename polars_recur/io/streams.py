"""LazyFrames over another library's Python source, which may give its rows only once."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from io import BytesIO

import polars as pl

from polars_recur.errors import DataError, listing
from polars_recur.io.scans import batches, is_sliced, leaves, scan
from polars_recur.io.turns import turn

_BATCH_ROWS = 250_000
_BYTES_IN_MEMORY = 64 << 20


def rereadable(frame: pl.LazyFrame) -> pl.LazyFrame:
    """A frame that gives all of its rows each time, also while another is being read."""
    sources = leaves(frame)
    return (
        scan(_PythonSource(frame, sources).pieces, frame.collect_schema())
        if "python" in sources
        else frame
    )


class _Copy:
    """Frames put aside, in a temporary file if they are large."""

    def __init__(self, frames: Iterable[pl.DataFrame], columns: list[str]) -> None:
        self.columns = columns
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._places: list[tuple[int, int]] = []
        self._height = 0
        for frame in frames:
            content = frame.write_ipc(None).getbuffer()
            self._places.append((self._file.tell(), self._file.write(content)))
            self._height += frame.height

    def repeats(self, earlier: "_Copy") -> bool:
        """Whether it has the same rows, as far as the columns of both can tell."""
        shared = [name for name in self.columns if name in earlier.columns]
        return bool(shared) and self.digest(shared) == earlier.digest(shared)

    def digest(self, names: list[str]) -> int:
        return sum(int((frame[names].hash_rows() % 2**32).sum()) for frame in self)

    def __len__(self) -> int:
        return self._height

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for start, size in self._places:
            with self._lock:
                self._file.seek(start)
                content = self._file.read(size)
            yield pl.read_ipc(BytesIO(content))


class _PythonSource:
    """Nothing says whether a source can be read again, so each reading is kept for the next."""

    def __init__(self, frame: pl.LazyFrame, sources: list[str]) -> None:
        self._frame, self._sources = frame, sources
        # Joined to another table, or cut short, a stream gives rows again, but not the same ones.
        self._empties = len(sources) == 1 and not is_sliced(frame)
        self._kept: _Copy | None = None
        self._is_cut_short = False
        self._lock = threading.Lock()

    def pieces(self, wanted: list[str] | None) -> Iterator[pl.DataFrame]:
        # To count the rows, or to look at one column, is not all that will be asked.
        is_probe = wanted is None or len(set(wanted)) < 2
        names = [n for n in self._frame.collect_schema() if is_probe or n in (wanted or ())]
        with self._lock:
            return iter(self._copy(names))

    def _copy(self, names: list[str]) -> _Copy:
        kept = self._kept
        lacking = [name for name in names if kept is None or name not in kept.columns]
        if kept and not lacking and not self._empties:
            return kept
        fresh = self._read(names)
        if not kept or (fresh and (self._empties or fresh.repeats(kept))):
            self._kept = fresh
        elif lacking:
            raise DataError(
                f"the table's source can be read only once, and was read without {listing(lacking)}"
                "; make the source again, and `.collect()` it or write it to a file first"
            )
        assert self._kept is not None
        return self._kept

    def _read(self, names: list[str]) -> _Copy:
        if self._is_cut_short:
            raise DataError(
                "an earlier reading of the table's source was cut short, so it may now give only "
                "the rest of its rows; make the source and the table again"
            )
        self._is_cut_short = True
        with turn(needed="ours" not in self._sources):  # ours take their own turns
            copy = _Copy(batches(self._frame.select(names), _BATCH_ROWS), names)
        self._is_cut_short = False
        return copy
