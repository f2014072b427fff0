"""An open store of either kind: reading it, changing it, and erasing what has been removed."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from polars_recur.errors import DataError, RecurError, warn
from polars_recur.monitor.cases.keeper import CaseKeeper
from polars_recur.monitor.keeper import Keeper
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.failures import damaged
from polars_recur.monitor.subjects import format_1
from polars_recur.monitor.subjects.keeper import SubjectKeeper

_KEEPERS: dict[str, Callable[[Database, dict[str, Any]], Keeper]] = {
    SubjectKeeper.kind: SubjectKeeper.read,
    CaseKeeper.kind: CaseKeeper.read,
}


class OpenStore:
    def __init__(self, db: Database, keeper: Keeper | None = None) -> None:
        self.db, self._keeper, self._in_transaction = db, keeper, False
        if keeper is not None:
            keeper.follow(db)

    @staticmethod
    def open(path: Path, *, read_only: bool) -> "OpenStore":
        """A writer brings an older store up to date. A reader does that to a private copy."""
        if not path.is_file():
            raise DataError(f"there is no store at {path}; check the path, or make a new monitor")
        store = OpenStore(db := Database(path, read_only=read_only, prepare=_migrate_copy))
        try:
            if not read_only:
                _migrate(db)
            elif _is_old(db):
                db.read_copy()
            with store.reading():
                pass
            if not read_only:
                store.finish_erasing()
        except BaseException:
            db.close()
            raise
        return store

    @contextmanager
    def reading(self) -> Iterator[Keeper]:
        """The last committed state. It stays the same for as long as this lasts, nested or not."""
        with self.db.turn:
            if self._in_transaction:
                yield self._current()
                return
            if self.db.catch_up():
                self._keeper = None
            with self._transaction(writes=False):
                yield self._current()

    @contextmanager
    def changing(self) -> Iterator[Keeper]:
        with self.db.turn:
            if self._in_transaction:
                raise RecurError(
                    "a monitor cannot be changed within `unchanging()`; leave it first"
                )
            try:
                with self._transaction(writes=True):
                    yield self._current()
            except BaseException:
                self._keeper = None  # it may remember what has been rolled back
                raise

    def close(self) -> None:
        self.db.close()
        self._keeper = None

    def erase(self) -> None:
        """DuckDB leaves deleted rows in its file, so write a new one, if any have been removed."""
        with self.db.turn:
            with self.reading():
                if not catalog.tally(self.db, catalog.UNERASED):
                    return
            try:
                is_done = self.db.rewrite(lambda new: catalog.clear_tally(new, catalog.UNERASED))
            except RecurError as error:
                raise RecurError(
                    f"rows have been removed, but not yet erased from the file's free space, as "
                    f"{error}. The next removal, or the next opening, will try again"
                ) from error.__cause__
            if not is_done:
                warn(
                    f"removed rows are still in the free space of {self.db.path}, as this program "
                    "has another connection to it; close that, and open the monitor again"
                )

    def finish_erasing(self) -> None:
        """After a crash or a full disk, which must not keep the store shut."""
        try:
            self.erase()
        except RecurError as error:
            warn(str(error))

    @contextmanager
    def _transaction(self, *, writes: bool) -> Iterator[None]:
        with self.db.transaction(writes=writes):
            self._in_transaction = True
            try:
                yield
            finally:
                self._in_transaction = False

    def _current(self) -> Keeper:
        if self._keeper is None:
            with _recipe_explained(self.db):
                catalog.check_complete(self.db)
                recipe = catalog.read_recipe(self.db)
                self._keeper = _KEEPERS[recipe["kind"]](self.db, recipe)
        return self._keeper


def _is_old(db: Database) -> bool:
    with db.transaction(writes=False):
        return catalog.format_of(db) < catalog.FORMAT


def _migrate(db: Database) -> None:
    if _is_old(db):
        with db.transaction(writes=True), _recipe_explained(db):
            format_1.migrate(db)


def _migrate_copy(copy: Path) -> None:
    with closing(Database(copy)) as db:
        _migrate(db)


@contextmanager
def _recipe_explained(db: Database) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(db.path, f"its recipe cannot be read: {error!r}") from error
