"""A folder into which files arrive. Each is taken once, in a transaction of its own."""

import hashlib
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import polars as pl

from polars_recur.errors import DataError, RecurError
from polars_recur.monitor.keeper import Keeper, Update
from polars_recur.monitor.open_store import OpenStore
from polars_recur.monitor.storage.catalog import FILES
from polars_recur.options import option

Changed = Literal["report", "take"]

_UNFINISHED = (".partial", ".part", ".tmp", ".crdownload", ".filepart", ".swp", "~")
_CANNOT_REVISE = (
    "it has changed since it was taken, and cases with no ids would be counted twice; put it back "
    "as it was, and send its new cases in another file"
)
_NO_DATA = ("thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Arrival:
    """What became of one file. A `problem` says why it was not taken.

    Examples
    --------
    >>> store = pr.Counts(pl.DataFrame({"time": range(20)})).monitor("feed.duckdb")
    >>> pl.DataFrame({"time": [20, 21]}).write_csv("new.csv")
    >>> with store as monitor:
    ...     [arrival.problem for arrival in monitor.update_from(".", pattern="*.csv")]
    [None]
    """

    file: str
    outcome: Literal["taken", "copy", "changed", "refused"]
    update: Update = field(default_factory=Update)
    problem: str | None = None


@dataclass(frozen=True)
class Inbox:
    store: OpenStore
    read: Callable[[Path], pl.DataFrame]
    send: Callable[[Keeper, pl.DataFrame], Update]
    changed: Changed

    def take_all(self, paths: list[Path]) -> list[Arrival]:
        """A refused file is tried again after the others, which it may have had to follow."""
        found: dict[Path, Arrival | None] = {}
        waiting = paths
        while waiting:
            now = {path: self._take(path) for path in waiting}
            found |= now
            outcomes = [each.outcome if each else None for each in now.values()]
            refused = [p for p, outcome in zip(now, outcomes, strict=True) if outcome == "refused"]
            is_followed = refused and "taken" in outcomes[outcomes.index("refused") :]
            waiting = refused if is_followed else []
        return [arrival for arrival in found.values() if arrival is not None]

    def _take(self, path: Path) -> Arrival | None:
        try:
            digest = digest_of(path)
            with self.store.reading() as keeper:
                named = _taken(keeper, "name", _name(path))
                is_copy = len(_taken(keeper, "sha256", digest)) > 0
            if digest in named["sha256"].tail(1 if self.changed == "take" else len(named)):
                return None
            if len(named) and self.changed == "report":
                return Arrival(_name(path), "changed", problem=_has_changed(named["taken_at"][-1]))
            batch = None if is_copy and named.is_empty() else self.read(path)
            if digest_of(path) != digest:
                raise DataError("it is still being written; it will be tried again next time")
            with self.store.changing() as keeper:
                if batch is not None and len(named) and not keeper.can_revise(batch):
                    return Arrival(_name(path), "changed", problem=_CANNOT_REVISE)
                update = Update() if batch is None else self.send(keeper, batch)
                record(keeper, path, digest, 0 if batch is None else len(batch))
            return Arrival(_name(path), "copy" if batch is None else "taken", update)
        except RecurError as error:
            if isinstance(error.__cause__, OSError) and not isinstance(error, DataError):
                raise  # the store is at fault, not the file
            return Arrival(_name(path), "refused", problem=error.args[0])


def files_in(folder: Path, pattern: str, store: Path, ignore: Collection[Path]) -> list[Path]:
    """In order of name, with `day9` before `day10`."""
    if not folder.is_dir():
        raise DataError(f"there is no folder {folder}; check the path")
    if re.search(r"[/\\]|\*\*", pattern) or not pattern:
        raise RecurError(option("pattern") + f" must be one for names, as `*.csv`; got {pattern!r}")
    ours = {store, Path(f"{store}.wal"), Path(f"{store}.rewriting"), *(p.resolve() for p in ignore)}
    found = (
        path
        for path in folder.glob(pattern)
        if path.is_file()
        and path.resolve() not in ours
        and not path.name.startswith((".", "~$"))
        and not path.name.lower().endswith((*_UNFINISHED, *_NO_DATA))
    )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda at: at[0].zfill(20), path.name))


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from error


def record(keeper: Keeper, path: Path, digest: str, n_rows: int | None) -> None:
    row = {"name": _name(path), "sha256": digest, "n_rows": n_rows, "taken_at": datetime.now(UTC)}
    keeper.db.insert(FILES, pl.DataFrame([row], schema=FILES.schema))


def _name(path: Path) -> str:
    return path.name.encode(errors="backslashreplace").decode()


def _taken(keeper: Keeper, column: str, value: str) -> pl.DataFrame:
    quoted = value.replace("'", "''")
    return keeper.db.select(FILES, f"WHERE {column} = '{quoted}' ORDER BY rowid")


def _has_changed(taken_at: datetime) -> str:
    return (
        f"it has changed since it was taken on {taken_at:%Y-%m-%d}, and the store keeps what it "
        "held then; to take it again, pass " + option("changed", "take")
    )
