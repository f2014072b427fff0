"""One DuckDB file: opening it safely, transactions, and tables that keep their polars types."""

from __future__ import annotations

import secrets
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from polars_recur.errors import DataError, RecurError
from polars_recur.monitor.storage import types

if TYPE_CHECKING:
    import duckdb

# DuckDB's lock keeps out other processes only, so this process keeps its own account.
_WRITERS: weakref.WeakValueDictionary[Path, Database] = weakref.WeakValueDictionary()
_OPENING = threading.Lock()
_UNWRITABLE = ("not write", "not open", "no space", "fsync")
_LOCKED = ("lock on file", "used by another process", "already open")


@dataclass(frozen=True)
class SqlTable:
    """A table of the store. `schema` has the names and types that polars sees."""

    name: str
    schema: Mapping[str, pl.DataType]

    @cached_property
    def stored_names(self) -> dict[str, str]:
        """DuckDB ignores case, so of `ill` and `Ill` the second is stored as `Ill_`."""
        names, taken = {}, {""}
        for name in self.schema:
            stored = name.replace("\0", "")
            while stored.lower() in taken:
                stored += "_"
            taken.add(stored.lower())
            names[name] = stored
        return names

    def quoted(self, column: str) -> str:
        return '"' + self.stored_names[column].replace('"', '""') + '"'

    def listed(self, columns: Iterable[str]) -> str:
        return ", ".join(map(self.quoted, columns))

    def compare(self, column: str, operator: str, time: pl.Series) -> str:
        """A condition on a column of times, against the one value in `time`."""
        stored = types.to_stored(time)
        text = stored.dt.to_string() if stored.dtype.is_temporal() else stored.cast(pl.String)
        return f"{self.quoted(column)} {operator} '{text.item()}'::{types.sql_type(time.dtype)}"


@dataclass(frozen=True)
class _Stream:
    """Hands DuckDB a frame as a bare Arrow stream, with no detour through pyarrow."""

    frame: pl.DataFrame

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self.frame.__arrow_c_stream__(requested_schema)


class Database:
    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        import duckdb

        self.path, self.read_only = path.resolve(), read_only
        self._lock = threading.RLock()
        with _OPENING, self._explained():
            if self.path in _WRITERS:
                raise _in_use(path) from BlockingIOError()
            if self.path.exists():
                # Without the prefix DuckDB would open a CSV or SQLite file in some other way; with
                # it, the user could not query the store from this process.
                with suppress(duckdb.ResourceInUseException):
                    duckdb.connect(f"duckdb:{self.path}", read_only=True).close()
            self._con: duckdb.DuckDBPyConnection | None
            self._con = duckdb.connect(self.path, read_only=read_only)
            self._con.execute("SET enable_progress_bar = false")
            if not read_only:
                _WRITERS[self.path] = self

    @property
    def closed(self) -> bool:
        return self._con is None

    def close(self) -> None:
        with self._lock, self._explained():
            con, self._con = self._con, None
            if con is not None:
                _WRITERS.pop(self.path, None)
                con.close()

    @contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        """All of the work or none of it, and one thread at a time."""
        import duckdb

        with self._lock, self._explained():
            con = self._connection
            if writes and self.read_only:
                raise RecurError(f"{self.path} is open to read; open it without `read_only=True`")
            try:
                con.begin()
                yield
                con.commit()
            except BaseException:
                with suppress(duckdb.Error):  # a failed commit has rolled back already
                    con.rollback()
                raise

    def execute(self, statement: str) -> list[Any]:
        return self._connection.execute(statement).fetchall()

    def create(self, table: SqlTable, *, temporary: bool = False) -> None:
        columns = (f"{table.quoted(n)} {types.sql_type(t)}" for n, t in table.schema.items())
        self.execute(f"CREATE {'TEMP' * temporary} TABLE {table.name} ({', '.join(columns)})")

    def insert(self, table: SqlTable, frame: pl.DataFrame) -> None:
        if frame.is_empty():
            return
        columns = (types.as_type(types.nameless(frame[n]), t) for n, t in table.schema.items())
        numbered = pl.DataFrame({f"c{i}": types.to_stored(c) for i, c in enumerate(columns)})
        self._connection.from_arrow(_Stream(numbered)).insert_into(table.name)

    def delete(self, table: SqlTable, where: str) -> int:
        return int(self.execute(f"DELETE FROM {table.name} WHERE {where}")[0][0])

    @contextmanager
    def staged(self, table: SqlTable, frames: Iterable[pl.DataFrame]) -> Iterator[None]:
        """A temporary table of these frames. After a failure, the rollback removes it."""
        self.create(table, temporary=True)
        for frame in frames:
            self.insert(table, frame)
        yield
        self.execute(f"DROP TABLE {table.name}")

    def select(self, table: SqlTable, rest: str = "", columns: Iterable[str] = ()) -> pl.DataFrame:
        """Some columns, by default all. `rest` is what follows `FROM table`."""
        schema = {name: table.schema[name] for name in list(columns) or table.schema}
        return self.query(f"SELECT {table.listed(schema)} FROM {table.name} {rest}", schema)

    def query(self, query: str, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        return _restored(pl.DataFrame(self._connection.sql(query)), schema)

    def pieces(self, table: SqlTable, rest: str, n_rows: int) -> Iterator[pl.DataFrame]:
        """Like `select`, for a table larger than memory."""
        stream = pl.scan_arrow_c_stream(self._connection.sql(f"FROM {table.name} {rest}"))
        for piece in stream.collect_batches(chunk_size=n_rows):
            yield _restored(piece, table.schema)

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        if self._con is None:
            raise RecurError(
                f"the monitor is closed; reopen it with Monitor.open({str(self.path)!r})"
            )
        return self._con

    @contextmanager
    def _explained(self) -> Iterator[None]:
        import duckdb

        try:
            yield
        except duckdb.InterruptException as error:
            raise KeyboardInterrupt from error
        except duckdb.OutOfMemoryException as error:
            raise MemoryError(str(error)) from error
        except (duckdb.Error, pl.exceptions.ComputeError) as error:
            reason = str(error).split("\n")[0]
            shared = duckdb.ConnectionException | duckdb.ResourceInUseException
            if isinstance(error, shared) or any(words in reason for words in _LOCKED):
                raise _in_use(self.path) from BlockingIOError(reason)
            failed_commit = isinstance(error, duckdb.TransactionException)
            if failed_commit or any(words in reason.lower() for words in _UNWRITABLE):
                raise _unwritable(self.path, reason) from OSError(reason)
            if isinstance(error, duckdb.Error) or "corrupt" in reason.lower():
                raise damaged(self.path, reason) from error
            raise


@contextmanager
def new_database(path: Path) -> Iterator[Database]:
    """A database that appears at `path` only when it is complete, and never over another file."""
    _refuse_existing(path)
    unfinished = Path(f"{path}.{secrets.token_hex(4)}.partial")
    try:
        database = Database(unfinished)
        try:
            with database.transaction(writes=True):
                yield database
            database.execute("CHECKPOINT")
        finally:
            database.close()
        _refuse_existing(path)
        _publish(unfinished, path)
    finally:
        for leftover in (unfinished, Path(f"{unfinished}.wal")):
            leftover.unlink(missing_ok=True)


def damaged(path: Path, reason: str) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a monitor's store ({reason}); restore a copy, or make a "
        "new monitor from the source rows"
    )


def _publish(unfinished: Path, path: Path) -> None:
    try:
        try:
            path.hardlink_to(unfinished)
        except OSError:  # not every file system has links; claiming the name is the next best
            path.touch(exist_ok=False)
            unfinished.replace(path)
    except OSError as error:
        raise _unwritable(path, str(error)) from error


def _refuse_existing(path: Path) -> None:
    # DuckDB would replay the log of an earlier store into the new one.
    for each in (path, Path(f"{path}.wal")):
        if each.exists() or each.is_symlink():
            raise RecurError(
                f"{each} already exists, and a monitor never overwrites a file; open it with "
                "`Monitor.open`, or choose another path"
            )
    if not path.parent.is_dir():
        raise RecurError(f"there is no folder {path.parent}; make it, or choose another path")


def _in_use(path: Path) -> RecurError:
    return RecurError(
        f"{path} is locked: it is in use by another monitor or program, and a store has one writer "
        "at a time; close that one, or try again later"
    )


def _unwritable(path: Path, reason: str) -> RecurError:
    return RecurError(f"cannot write {path} ({reason}); check its permissions and the free space")


def _restored(stored: pl.DataFrame, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    pairs = zip(stored, schema.items(), strict=True)
    return pl.DataFrame(
        {name: types.from_stored(types.nameless(column), dtype) for column, (name, dtype) in pairs}
    )
