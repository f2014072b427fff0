"""DuckDB's errors, in the words of someone who keeps a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from polars_recur.errors import DataError, RecurError

_UNWRITABLE = ("not write", "not open", "no space", "fsync")
_LOCKED = ("lock on file", "used by another process", "already open")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.InterruptException as error:
        raise KeyboardInterrupt from error
    except duckdb.OutOfMemoryException as error:
        raise MemoryError(str(error)) from error
    except BlockingIOError as error:
        raise in_use(path) from error
    except (duckdb.Error, pl.exceptions.ComputeError) as error:
        reason = str(error).split("\n")[0]
        shared = duckdb.ConnectionException | duckdb.ResourceInUseException
        if isinstance(error, shared) or any(words in reason for words in _LOCKED):
            raise in_use(path) from BlockingIOError(reason)
        failed_commit = isinstance(error, duckdb.TransactionException)
        if failed_commit or any(words in reason.lower() for words in _UNWRITABLE):
            raise unwritable(path, reason) from OSError(reason)
        if isinstance(error, duckdb.Error) or "corrupt" in reason.lower():
            raise damaged(path, reason) from error
        raise


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Like `explained`, for work that also makes or moves files."""
    try:
        with explained(path):
            yield
    except OSError as error:
        raise unwritable(path, error.strerror or str(error)) from error


def is_in_use(error: RecurError) -> bool:
    return isinstance(error.__cause__, BlockingIOError)


def damaged(path: Path, reason: str) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a monitor's store ({reason}); restore a backup, or make a "
        "new monitor from the source rows"
    )


def in_use(path: Path) -> RecurError:
    return RecurError(
        f"{path} is locked: it is in use by another monitor or program, and a store has one writer "
        "at a time; close that one, or try again later"
    )


def unwritable(path: Path, reason: str) -> RecurError:
    return RecurError(f"cannot write {path} ({reason}); check its permissions and the free space")
