"""`Monitor`: an open store."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, get_args

import polars as pl

from polars_recur.charts.look import Look, chart, labels_of
from polars_recur.charts.summary import Summary
from polars_recur.charts.time_scale import TimeScale
from polars_recur.charts.words import Words
from polars_recur.errors import RecurError, check_choice, check_whole, warn
from polars_recur.io.inputs import Table
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.monitor import inbox
from polars_recur.monitor.inbox import Arrival, Changed, Inbox
from polars_recur.monitor.keeper import Keeper, Update
from polars_recur.monitor.morning import MorningReport
from polars_recur.monitor.open_store import OpenStore
from polars_recur.monitor.rows.intake import frame_of
from polars_recur.monitor.rows.reading import read_batch
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.files import as_path
from polars_recur.monitor.subjects import alerts, cautions
from polars_recur.monitor.subjects.keeper import SubjectKeeper

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

ONCE_A_YEAR = 1 / 365

Location = str | os.PathLike[str]


class Monitor:
    """A model that takes new rows as they arrive. Make one with `Panel.monitor`.

    Each change is one transaction: after an error or a crash, the store is as it was before.

    >>> diary = pr.simulate.cohort(200, 30, seed=1, effects={"Intercept": 0.1})
    >>> path = "study.duckdb"
    >>> pr.Panel(diary, id="child", time="day").monitor(path, "ill ~ poor").close()
    >>> with pr.Monitor.open(path) as monitor:
    ...     _ = monitor.remove([1, 2])
    ...     monitor.fit().n_subjects, monitor.alerts().height
    (198, 30)
    """

    _kinds: ClassVar[dict[str, type[Monitor]]] = {}

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            Monitor._kinds[kind] = cls

    def __init__(self, store: OpenStore) -> None:
        if not isinstance(store, OpenStore):
            raise RecurError("make a monitor with `panel.monitor(...)` or `Monitor.open(path)`")
        self._store = store

    @classmethod
    def open(cls, path: Location, *, read_only: bool = False) -> Monitor:
        """Open a store of either kind. That of a `Counts` gives a `CountsMonitor`.

        A store has one writer. One that is opened `read_only` while a writer has it shows the last
        committed state at each call; otherwise it keeps writers out until it is closed.
        """
        store = OpenStore.open(as_path(path), read_only=read_only)
        with store.reading() as keeper:
            plain = Monitor if cls in cls._kinds.values() else cls
            return cls._kinds.get(keeper.kind, plain)(store)

    @property
    def path(self) -> Path:
        """The store's file."""
        return self._store.db.path

    @property
    def schema(self) -> pl.Schema:
        """The names and types of the stored rows' columns."""
        with self._store.reading() as keeper:
            return pl.Schema(keeper.columns.schema)

    @property
    def cautions(self) -> list[str]:
        """Each reason to doubt what the monitor shows, such as a jump in time."""
        with self._store.reading() as keeper:
            return keeper.cautions()

    def update(self, rows: Table, *, allow_jump: bool = False) -> Update:
        """Insert rows, or replace those with the same id and time, and say what was done.

        The rows may be of any times and subjects, and may bring new levels and new columns. A bad
        batch is refused whole, as is a time far from all the others, unless `allow_jump`.
        """
        batch = frame_of(rows)
        with self._store.changing() as keeper:
            return keeper.update(batch, allow_jump=allow_jump)

    def update_from(
        self,
        folder: Location,
        *,
        pattern: str = "*",
        changed: Changed = "report",
        allow_jump: bool = False,
        ignore: Collection[Location] = (),
        **reading: Any,
    ) -> list[Arrival]:
        """Take each file of a folder that has not been taken, in order of name.

        A bad file changes nothing and stops no other: its `Arrival` has the `problem`. So does a
        file that has `changed` since it was taken, unless that is `"take"`. The files are only
        read, with the options of `read_table`.
        """

        def send(keeper: Keeper, batch: pl.DataFrame) -> Update:
            return keeper.update(batch, allow_jump=allow_jump)

        return self._take_all(folder, pattern, changed, ignore, reading, send)

    def read_file(self, path: Any, **reading: Any) -> pl.DataFrame:
        """Like `read_table`, but columns that the store holds as text or dates are read so."""
        with self._store.reading() as keeper:
            schema, times = keeper.columns.schema, keeper.time_columns
        return read_batch(path, schema, times, reading)

    def mark_taken(self, path: Location) -> None:
        """Have `update_from` pass over a file whose rows have come in some other way."""
        digest = inbox.digest_of(file := as_path(path))
        with self._store.changing() as keeper:
            inbox.record(keeper, file, digest, None)

    def update_contacts(
        self, contacts: Table, *, mutual: bool = False, name: str | None = None
    ) -> None:
        """Replace the whole table of an `exposure(contacts=...)`, and compute all steps again.

        `name` is that of its column, if there are several.
        """
        with self._store.changing() as keeper:
            _of_subjects(keeper).replace_contacts(contacts, name, mutual=mutual)

    def remove(self, ids: Any) -> Update:
        """Erase one subject or several: no byte of their rows stays in the store's files.

        An id of several columns is a tuple. An id that has no rows changes nothing.
        """
        return self._remove(Removal(ids=[None] if ids is None else ids))

    def remove_rows(
        self,
        rows: Table | None = None,
        *,
        ids: Any = None,
        time: Any = None,
        after: Any = None,
        before: Any = None,
    ) -> Update:
        """Erase the rows that meet every condition given. `rows` names some by id and time."""
        return self._remove(Removal(rows, ids, time, after, before).checked())

    def backup(self, path: Location) -> Path:
        """Write the last committed state to a new store, which is one file, and return its path."""
        self._store.db.copy_to(target := as_path(path))
        return target

    def fit(self) -> AdditiveFit | LogisticFit:
        """The ordinary fit of the rows stored now, which later updates leave as it is.

        Robust errors and residuals need every row, so this reads them all.
        """
        with self._store.reading() as keeper:
            return _of_subjects(keeper).fit()

    def coefficients(self) -> pl.DataFrame:
        """`time`, `term`, `estimate` and `std_error` of each step with rows at risk.

        They are kept up to date, so no rows are read. An estimate is null where the fit has none;
        only the logistic model has errors for single steps.
        """
        with self._store.reading() as keeper:
            table = _of_subjects(keeper).tables.coefficients
            return keeper.db.select(table, "ORDER BY time, rowid")

    def alerts(
        self, by: str | None = None, *, false_alarm_rate: float = ONCE_A_YEAR
    ) -> pl.DataFrame:
        """Each step's `observed` events against those `expected` from the steps before it.

        The other columns are `time`, `group` (a value of `by`, if given), `n_at_risk`, `cusum`,
        `threshold` and `alert`. With no outbreak, each series is in alert on about
        `false_alarm_rate` of its steps. Its first 14 steps are not watched.
        """
        with self._store.reading() as keeper:
            subjects = _of_subjects(keeper)
            for caution in cautions.of_outcome(subjects.tables):
                warn(caution)
            table = alerts.alerts(subjects.tables, [] if by is None else [by], false_alarm_rate)[by]
        return table[["time", *["group"] * (by is not None), *alerts.COLUMNS]]

    def morning(
        self,
        *,
        by: str | Sequence[str] | None = None,
        false_alarm_rate: float = ONCE_A_YEAR,
        steps: int = 1,
        since: Any = None,
    ) -> MorningReport:
        """What is in alert now: its `alerts`, its `cautions`, and `save(path)`.

        Now is the last `steps`, or all steps `since` a time. A stray late time does not hide the
        alerts before it. The series are all subjects, and the groups of `by`: by default, of each
        column that the store keeps ready.
        """
        check_whole("steps", steps, least=1)
        with self._store.reading() as keeper:
            groups = [by] if isinstance(by, str) else by
            content = _of_subjects(keeper).morning(groups, false_alarm_rate, steps, since)
        return MorningReport(content, f"Morning report: {self.path.stem}", "Events")

    def report(
        self, path: str | Path, *, by: str | None = None, false_alarm_rate: float = ONCE_A_YEAR
    ) -> Path:
        """Write the morning report, one HTML page, and return its path."""
        return self.morning(by=by, false_alarm_rate=false_alarm_rate).save(path)

    def rows(self) -> pl.LazyFrame:
        """A copy of the stored rows, in order. A large one is kept in a temporary file."""
        with self._store.reading() as keeper:
            return keeper.rows()

    def status(self) -> dict[str, Any]:
        """What the store holds: its counts, its period, and its `kind`."""
        with self._store.reading() as keeper:
            head = {"path": str(self.path), "format_version": catalog.FORMAT}
            return {
                **head,
                **keeper.status(),
                "kind": keeper.kind,
                "time_column": keeper.time_columns[0],
            }

    def summary(self) -> Summary:
        """The same, as it is printed."""
        with self._store.reading() as keeper:
            facts = {"Store": str(self.path), **keeper.facts()}
            return Summary("Monitor", facts, {}, keeper.cautions())

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """Within this, a reader's calls all see one state of the store, whatever a writer does."""
        with self._store.reading():
            yield

    @property
    def plot(self) -> MonitorPlots:
        """Charts of the alerts. Those of the model are under `fit().plot`."""
        return MonitorPlots(self, self._time_scale)

    def _time_scale(self) -> TimeScale:
        with self._store.reading() as keeper:
            keys = _of_subjects(keeper).definition.recipe.keys
        return TimeScale(keys.time, keys.stride)

    def close(self) -> None:
        """Release the file. Every update has been saved already."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Monitor of {self.path}, closed" if self._store.db.closed else self.summary().text()

    def _take_all(
        self,
        folder: Location,
        pattern: str,
        changed: Changed,
        ignore: Collection[Location],
        reading: dict[str, Any],
        send: Callable[[Keeper, pl.DataFrame], Update],
    ) -> list[Arrival]:
        check_choice("changed", changed, get_args(Changed))
        paths = inbox.files_in(as_path(folder), pattern, self.path, list(map(as_path, ignore)))
        self._store.db.check_writable()
        box = Inbox(self._store, lambda path: self.read_file(path, **reading), send, changed)
        arrivals = box.take_all(paths)
        self._store.erase()
        return arrivals

    def _remove(self, removal: Removal) -> Update:
        with self._store.db.turn:
            with self._store.changing() as keeper:
                update = keeper.remove(removal)
                catalog.add_to_tally(keeper.db, catalog.UNERASED, update.removed)
            self._store.erase()
        return update


class MonitorPlots:
    """Altair charts of a monitor."""

    def __init__(self, monitor: Monitor, time: Callable[[], TimeScale]) -> None:
        self._monitor, self._time = monitor, time

    @chart(like=Monitor.alerts)
    def alerts(
        self, by: str | None = None, *, false_alarm_rate: float = ONCE_A_YEAR, **look: Unpack[Look]
    ) -> Chart:
        """Observed and expected events beside the CUSUM, with a row for each group of `by`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.cohort(100, 40), id="child", time="day")
        >>> with panel.monitor("diary.duckdb", "ill ~ poor") as monitor:
        ...     chart = monitor.plot.alerts()
        """
        from polars_recur.charts.alerts import alerts
        from polars_recur.charts.canvas import Canvas

        table = self._monitor.alerts(by, false_alarm_rate=false_alarm_rate)
        return alerts(Canvas(look, Words(labels_of(look)), self._time()), table, by=by)


def _of_subjects(keeper: Keeper) -> SubjectKeeper:
    if not isinstance(keeper, SubjectKeeper):
        raise RecurError("a monitor of `Counts` has no model of subjects; ask for its `alerts`")
    return keeper
