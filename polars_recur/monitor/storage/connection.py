"""A connection to one DuckDB file, with its lock: to the store itself, or to a private copy."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from polars_recur.monitor.storage import files
from polars_recur.monitor.storage.locks import FileLock

if TYPE_CHECKING:
    import duckdb


class Connection:
    """Closes itself when it is dropped, or when the program ends."""

    def __init__(self, con: duckdb.DuckDBPyConnection, held: ExitStack) -> None:
        self.con = con
        self.close = weakref.finalize(self, _close, held, os.getpid())

    @staticmethod
    def to(path: Path, *, read_only: bool) -> Connection:
        import duckdb

        if path.exists():
            is_open_here(path)  # fails for a file that is no database
        with ExitStack() as held:
            locks = held.enter_context(ExitStack())  # released last, after DuckDB's final writes
            con = held.enter_context(duckdb.connect(path, read_only=read_only))
            locks.callback(FileLock(path, shared=read_only).release)
            con.execute("SET enable_progress_bar = false")
            return Connection(con, held.pop_all())

    @staticmethod
    def to_copy(path: Path, prepare: Callable[[Path], None]) -> Connection:
        """To the last committed state. The copy soon has no name, so no crash leaves it behind."""
        import duckdb

        with ExitStack() as held:
            folder = Path(tempfile.mkdtemp())
            held.callback(shutil.rmtree, folder, ignore_errors=True)
            files.copy_committed(path, copy := folder / "store.duckdb")
            prepare(copy)
            con = held.enter_context(duckdb.connect(copy, read_only=True))
            con.execute("SET enable_progress_bar = false")
            for each in (copy, files.log_of(copy)):
                with suppress(OSError):
                    each.unlink()
            return Connection(con, held.pop_all())


def is_open_here(path: Path) -> bool:
    """Whether this process has a connection that can write the file."""
    import duckdb

    # Without the prefix DuckDB would open a CSV or SQLite file in some other way; a connection
    # that lasted must do without it, or the user could not query the store from this process.
    try:
        duckdb.connect(f"duckdb:{path}", read_only=True).close()
    except duckdb.ResourceInUseException:
        return True
    return False


def _close(held: ExitStack, opener: int) -> None:
    if os.getpid() == opener:  # a forked child must leave its parent's file alone
        held.close()
