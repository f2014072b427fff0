"""One DuckDB file: who may open it, its transactions, and tables that keep their polars types."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.io import scans
from polars_recur.monitor.storage import files, locks, types
from polars_recur.monitor.storage.connection import Connection, is_open_here
from polars_recur.monitor.storage.failures import explained, is_in_use, writing
from polars_recur.monitor.storage.sql_table import SqlTable

if TYPE_CHECKING:
    import duckdb

_OPENING = threading.RLock()


@dataclass(frozen=True)
class _Stream:
    """Hands DuckDB a frame as a bare Arrow stream, with no detour through pyarrow."""

    frame: pl.DataFrame

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self.frame.__arrow_c_stream__(requested_schema)


class Database:
    """A reader that finds a writer at work reads a copy, to which it does `prepare` first."""

    def __init__(
        self,
        path: Path,
        *,
        read_only: bool = False,
        prepare: Callable[[Path], None] = lambda _: None,
    ) -> None:
        self.path, self.read_only, self._prepare = path.resolve(), read_only, prepare
        self.turn = threading.RLock()
        self._open: Connection | None = None
        self._copied: files.Version | None = None
        try:
            with _OPENING, explained(self.path):
                if locks.is_held(self._marker):
                    raise BlockingIOError
                self._open = Connection.to(self.path, read_only=read_only)
        except RecurError as error:
            if not (read_only and is_in_use(error)):
                raise
            self.read_copy()

    @property
    def closed(self) -> bool:
        return self._open is None

    def close(self) -> None:
        with self.turn, explained(self.path):
            held, self._open = self._open, None
            if held is not None:
                held.close()

    def read_copy(self) -> None:
        """From now on read a private copy, and hold no lock."""
        version = files.version_of(self.path)
        with self.turn, writing(self.path):
            copy = Connection.to_copy(self.path, self._prepare)
            self.close()
            self._open, self._copied = copy, version

    def catch_up(self) -> bool:
        """If this is a copy and the store has changed, copy it again. Says whether it did."""
        if self.closed or self._copied is None or files.version_of(self.path) in (self._copied, ()):
            return False
        self.read_copy()
        return True

    @contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        """All of the work or none of it, and one thread at a time."""
        import duckdb

        with self.turn, explained(self.path):
            con = self._connection
            if writes:
                self.check_writable()
            try:
                con.begin()
                yield
                con.commit()
            except BaseException:
                with suppress(duckdb.Error):  # a failed commit has rolled back already
                    con.rollback()
                raise

    def check_writable(self) -> None:
        if self._connection and self.read_only:
            raise RecurError(f"{self.path} is open to read; open it without `read_only=True`")

    def copy_to(self, path: Path) -> None:
        """Write the committed state to a new file, which needs no log beside it."""
        with self.turn, files.new_file(path) as partial, writing(path):
            if self.read_only and not self.closed:
                partial.touch()
                shutil.copymode(self.path, partial)
                partial.chmod(partial.stat().st_mode | 0o600)
                files.copy_committed(self.path, partial)
                with closing(Database(partial)) as copy:
                    copy.execute("CHECKPOINT")
            else:
                self._write_afresh(partial)

    def rewrite(self, finish: Callable[[Database], None]) -> bool:
        """Replace the file by one with the same tables and no trace of deleted rows.

        `finish` changes the new file before it takes the old one's place. Returns False, with the
        old file still in place, if the user has a connection of their own to it.
        """
        with self.turn, writing(self.path), self._marked():
            self.execute("CHECKPOINT")  # the old file's log must not outlive it
            files.delete_leftovers(self.path)
            with files.unfinished(self.path) as partial:
                self._write_afresh(partial)
                with closing(Database(partial)) as fresh:
                    finish(fresh)
                    fresh.execute("CHECKPOINT")
                self.close()
                try:
                    if is_alone := not is_open_here(self.path):
                        files.put_in_place(partial, self.path)
                finally:
                    self._open = Connection.to(self.path, read_only=False)
        return is_alone

    def execute(self, statement: str) -> list[Any]:
        return self._connection.execute(statement).fetchall()

    def create(self, table: SqlTable, *, temporary: bool = False) -> None:
        columns = (f"{table.quoted(n)} {types.sql_type(t)}" for n, t in table.schema.items())
        self.execute(f"CREATE {'TEMP' * temporary} TABLE {table.name} ({', '.join(columns)})")

    def drop(self, table: SqlTable) -> None:
        self.execute(f"DROP TABLE {table.name}")

    def insert(self, table: SqlTable, frame: pl.DataFrame) -> None:
        if frame.is_empty():
            return
        # polars cannot compute on a column whose name reads as a pattern, so they are numbered.
        typed = enumerate(table.schema.items())
        columns = (types.as_type(frame[name].alias(f"c{i}"), dtype) for i, (name, dtype) in typed)
        numbered = pl.DataFrame(list(map(types.to_stored, columns)))
        self._connection.from_arrow(_Stream(numbered)).insert_into(table.name)

    def delete(self, table: SqlTable, where: str = "true") -> int:
        return int(self.execute(f"DELETE FROM {table.name} WHERE {where}")[0][0])

    def count(self, table: SqlTable, where: str = "true") -> int:
        return int(self.execute(f"SELECT count(*) FROM {table.name} WHERE {where}")[0][0])

    def probe(self, tables: Iterable[SqlTable]) -> None:
        """Fail if a table or a column is missing."""
        probes = (f"EXISTS (SELECT {t.listed(t.schema)} FROM {t.name} LIMIT 0)" for t in tables)
        self.execute(f"SELECT {', '.join(probes)}")

    @contextmanager
    def staged(self, table: SqlTable, frames: Iterable[pl.DataFrame]) -> Iterator[None]:
        """A temporary table of these frames. After a failure, the rollback removes it."""
        self.create(table, temporary=True)
        for frame in frames:
            self.insert(table, frame)
        yield
        self.drop(table)

    def select(self, table: SqlTable, rest: str = "", columns: Iterable[str] = ()) -> pl.DataFrame:
        """Some columns, by default all. `rest` is what follows `FROM table`."""
        schema = {name: table.schema[name] for name in list(columns) or table.schema}
        return self.query(f"SELECT {table.listed(schema)} FROM {table.name} {rest}", schema)

    def distinct(self, table: SqlTable, column: str, where: str = "true") -> pl.Series:
        """A column's values, sorted, without null."""
        name = table.quoted(column)
        query = f"SELECT DISTINCT {name} FROM {table.name} WHERE {name} IS NOT NULL AND {where}"
        return self.query(query, {column: table.schema[column]}).to_series().sort()

    def query(self, query: str, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        return _restored(pl.DataFrame(self._connection.sql(query)), schema)

    def pieces(
        self, table: SqlTable, rest: str, schema: Mapping[str, pl.DataType], n_rows: int
    ) -> Iterator[pl.DataFrame]:
        """Like `select`, for a table larger than memory."""
        relation = self._connection.sql(f"SELECT {table.listed(schema)} FROM {table.name} {rest}")
        for piece in scans.each_batch(scans.scan_arrow(relation), n_rows):
            yield _restored(piece, schema)

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        if self._open is None:
            raise RecurError(
                f"the monitor is closed; reopen it with Monitor.open({str(self.path)!r})"
            )
        return self._open.con

    @property
    def _marker(self) -> Path:
        return Path(f"{self.path}.rewriting")

    @contextmanager
    def _marked(self) -> Iterator[None]:
        """Keeps others out for the moment in which neither the old file nor the new is locked."""
        with files.unfinished(self.path) as marker:
            marker.touch()
            lock = locks.FileLock(marker)
            marker.replace(self._marker)
        try:
            yield
        finally:
            self._marker.unlink(missing_ok=True)
            lock.release()

    def _write_afresh(self, target: Path) -> None:
        [(name,)] = self.execute("SELECT current_database()")
        quoted, file = name.replace('"', '""'), str(target).replace("'", "''")
        self.execute(f"ATTACH '{file}' AS recur_copy (TYPE duckdb)")
        try:
            shutil.copymode(self.path, target)
            self.execute(f'COPY FROM DATABASE "{quoted}" TO recur_copy')
            self.execute("CHECKPOINT recur_copy")
        finally:
            self.execute("DETACH recur_copy")


@contextmanager
def new_database(path: Path) -> Iterator[Database]:
    """A database that appears at `path` only when it is complete, and never over another file."""
    with files.new_file(path) as partial, closing(Database(partial)) as database:
        with database.transaction(writes=True):
            yield database
        with explained(path):
            database.execute("CHECKPOINT")


def _restored(stored: pl.DataFrame, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    pairs = zip(stored, schema.items(), strict=True)
    return pl.DataFrame(
        {name: types.from_stored(types.nameless(column), dtype) for column, (name, dtype) in pairs}
    )
