"""What a monitor asks of its store, whichever kind it is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import polars as pl

from polars_recur.clock import Stride
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.storage.database import Database


@dataclass(frozen=True)
class Update:
    """What `Monitor.update` or `Monitor.remove` did, in rows.

    `changed_from` is the earliest time whose rows changed, or None if nothing did. `dropped` rows
    repeated another of their batch, under `duplicates=`.

    Examples
    --------
    >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
    >>> store = panel.monitor("study.duckdb", "y ~ treated")
    >>> with store as monitor:
    ...     monitor.remove(1).removed
    4
    """

    inserted: int = 0
    replaced: int = 0
    unchanged: int = 0
    removed: int = 0
    changed_from: Any = None
    dropped: int = 0
    new_columns: tuple[str, ...] = ()


class Keeper(ABC):
    """Keeps a store's tables in step with its rows. Each call is made within a transaction.

    It may remember what it has read, so after a failed change it must be read again.
    """

    kind: ClassVar[str]
    db: Database

    def follow(self, db: Database) -> None:
        """Go on with the same store, which has been opened again."""
        self.db = db

    @property
    @abstractmethod
    def columns(self) -> RawColumns: ...

    @property
    @abstractmethod
    def time_columns(self) -> list[str]:
        """The time, and then any other column that must hold times."""

    @property
    @abstractmethod
    def stride(self) -> Stride: ...

    @abstractmethod
    def update(self, batch: pl.DataFrame, *, allow_jump: bool) -> Update: ...

    def can_revise(self, batch: pl.DataFrame) -> bool:
        """Whether a new version of an earlier batch would take its place, and not add to it."""
        return True

    @abstractmethod
    def remove(self, removal: Removal) -> Update:
        """Also forget whatever else in the store told of those rows."""

    @abstractmethod
    def rows(self) -> pl.LazyFrame: ...

    @abstractmethod
    def status(self) -> dict[str, Any]: ...

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """The lines of a summary."""

    @abstractmethod
    def cautions(self) -> list[str]: ...


def period(first: Any, last: Any) -> dict[str, str]:
    return {} if first is None else {"Period": f"{first} to {last}"}


def first_of(times: pl.Series) -> Any:
    """As text if Python has no such date."""
    return _value(times.head(1))


def last_of(times: pl.Series) -> Any:
    return _value(times.tail(1))


def _value(time: pl.Series) -> Any:
    if time.dtype in (pl.Date, pl.Datetime) and not time.dt.year().is_between(1, 9999).all():
        time = time.cast(pl.String)
    return time.first()
