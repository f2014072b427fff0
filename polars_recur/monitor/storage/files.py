"""A store as files: making one appear whole, and copying one that is being written."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polars_recur.errors import RecurError
from polars_recur.monitor.storage.failures import writing

_HEADER_BYTES = 3 * 4096  # DuckDB rewrites these at each checkpoint, and at no other time
_ATTEMPTS = 20

Version = tuple[object, ...]


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise RecurError(f"`path` must be the path of a file; got a {type(path).__name__}")
    return Path(path).expanduser()


def log_of(path: Path) -> Path:
    return Path(f"{path}.wal")


@contextmanager
def unfinished(path: Path) -> Iterator[Path]:
    """A free name beside `path`. Whatever still has it afterwards is deleted."""
    partial = Path(f"{path}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
    finally:
        for leftover in (partial, log_of(partial)):
            leftover.unlink(missing_ok=True)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A place to write. The file appears at `path` when it is complete, and never over another."""
    _refuse_existing(path)
    with unfinished(path) as partial:
        yield partial
        _refuse_existing(path)
        with writing(path):
            try:
                path.hardlink_to(partial)
            except OSError:  # not every file system has links; claiming the name is the next best
                path.touch(exist_ok=False)
                partial.replace(path)


def put_in_place(partial: Path, path: Path) -> None:
    """Replace a file in one step that outlasts a loss of power."""
    with suppress(OSError, AttributeError):  # only some users, and some systems, can do this
        os.chown(partial, -1, path.stat().st_gid)
        os.chown(partial, path.stat().st_uid, -1)
    partial.replace(path)
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def delete_leftovers(path: Path) -> None:
    """What killed processes left beside a store: unfinished copies, and DuckDB's scratch files."""
    for leftover in path.parent.glob(f"{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial*"):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)
    scratch = Path(f"{path}.tmp")
    for leftover in scratch.glob("duckdb_temp*"):
        leftover.unlink()
    with suppress(OSError):
        scratch.rmdir()


def version_of(path: Path) -> Version:
    """Changes with every commit."""
    found: list[object] = []
    for each in (path, log_of(path)):
        with suppress(FileNotFoundError):
            status = each.stat()
            found += [status.st_ino, status.st_size, status.st_mtime_ns]
    return tuple(found)


def copy_committed(path: Path, target: Path) -> None:
    """Copy a store while its writer goes on. Opening the copy drops any unfinished change.

    Between checkpoints DuckDB only adds to its log and fills free blocks. So if no checkpoint ends
    meanwhile, the log and then the file are what a crash would have left.
    """
    for _ in range(_ATTEMPTS):
        before = _checkpoint_of(path)
        log_of(target).unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            shutil.copyfile(log_of(path), log_of(target))
        shutil.copyfile(path, target)
        if _checkpoint_of(path) == before:
            return
    raise BlockingIOError


def _checkpoint_of(path: Path) -> tuple[int, bytes]:
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_ino, file.read(_HEADER_BYTES)


def _refuse_existing(path: Path) -> None:
    # DuckDB would replay the log of an earlier store into the new one.
    for each in (path, log_of(path)):
        if each.exists() or each.is_symlink():
            raise RecurError(
                f"{each} already exists, and a monitor never overwrites a file; open it with "
                "`Monitor.open`, or choose another path"
            )
    if not path.parent.is_dir():
        raise RecurError(f"there is no folder {path.parent}; make it, or choose another path")
