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
from polars_recur.docstrings import documented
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

    Examples
    --------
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
        """Open a store of either kind. It has one writer at a time.

        Parameters
        ----------
        path
            The file.
        read_only
            If a writer has the store, each call then shows its last committed state. Otherwise this
            keeps writers out until it is closed.

        Returns
        -------
        Monitor
            For the store of a `Counts`, a `CountsMonitor`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> store.close()
        >>> with pr.Monitor.open("study.duckdb", read_only=True) as monitor:
        ...     monitor.fit().n_subjects
        20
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

    @documented
    def update(self, rows: Table, *, allow_jump: bool = False) -> Update:
        """Insert rows, or replace those with the same id and time. A bad batch is refused whole.

        Parameters
        ----------
        rows
            They may be of any times and subjects, and may bring new levels and new columns.

        Returns
        -------
        Update
            What was done.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.update(pr.simulate.trial(21).filter(id=21)).changed_from
        0
        """
        batch = frame_of(rows)
        with self._store.changing() as keeper:
            return keeper.update(batch, allow_jump=allow_jump)

    @documented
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

        The files are only read. A bad one changes nothing and stops no other.

        Parameters
        ----------
        folder
            Where the files arrive.
        pattern
            Which of them to take, such as `"*.csv"`.
        changed
            A file that has changed since it was taken is a problem to `"report"`, unless this is
            `"take"`.
        ignore
            Files to pass over.
        reading
            The options of `read_table`.

        Returns
        -------
        list of Arrival
            One for each new or changed file, with any `problem`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> pr.simulate.trial(21).filter(id=21).write_csv("new.csv")
        >>> with store as monitor:
        ...     len(monitor.update_from(".", pattern="*.csv"))
        1
        """

        def send(keeper: Keeper, batch: pl.DataFrame) -> Update:
            return keeper.update(batch, allow_jump=allow_jump)

        return self._take_all(folder, pattern, changed, ignore, reading, send)

    def read_file(self, path: Any, **reading: Any) -> pl.DataFrame:
        """Like `read_table`, but columns that the store holds as text or dates are read so.

        Parameters
        ----------
        path
            The file.
        reading
            The options of `read_table`.

        Returns
        -------
        DataFrame
            Its rows, ready for `update`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> pr.simulate.trial(2).write_csv("new.csv")
        >>> with store as monitor:
        ...     monitor.read_file("new.csv").height
        8
        """
        with self._store.reading() as keeper:
            schema, times = keeper.columns.schema, keeper.time_columns
        return read_batch(path, schema, times, reading)

    def mark_taken(self, path: Location) -> None:
        """Have `update_from` pass over a file whose rows have come in some other way.

        Parameters
        ----------
        path
            The file.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> pr.simulate.trial(20).write_csv("first.csv")
        >>> with store as monitor:
        ...     monitor.mark_taken("first.csv")
        """
        digest = inbox.digest_of(file := as_path(path))
        with self._store.changing() as keeper:
            inbox.record(keeper, file, digest, None)

    def update_contacts(
        self, contacts: Table, *, mutual: bool = False, name: str | None = None
    ) -> None:
        """Replace the whole table of an `exposure(contacts=...)`, and compute all steps again.

        Parameters
        ----------
        contacts, mutual
            As in `exposure`.
        name
            That of the verb's column, if there are several.

        Examples
        --------
        >>> pairs = pl.DataFrame({"id": [1, 2], "contact": [2, 3]})
        >>> panel = pr.Panel(pr.simulate.trial(20)).exposure("y", contacts=pairs)
        >>> with panel.monitor("study.duckdb", "y ~ treated") as monitor:
        ...     monitor.update_contacts(pairs, mutual=True)
        """
        with self._store.changing() as keeper:
            _of_subjects(keeper).replace_contacts(contacts, name, mutual=mutual)

    def remove(self, ids: Any) -> Update:
        """Erase subjects: no byte of their rows stays in the store's files.

        Parameters
        ----------
        ids
            One id or several. An id of several columns is a tuple. One that has no rows changes
            nothing.

        Returns
        -------
        Update
            What was done.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.remove([1, 2]).removed
        8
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
        """Erase the rows that meet every condition given.

        Parameters
        ----------
        rows
            A table that names rows by id and time.
        ids
            One id or several.
        time
            One time.
        after, before
            Times, which are not themselves included.

        Returns
        -------
        Update
            What was done.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.remove_rows(ids=1, after=1).removed
        2
        """
        return self._remove(Removal(rows, ids, time, after, before).checked())

    def backup(self, path: Location) -> Path:
        """Write the last committed state to a new store, which is one file.

        Parameters
        ----------
        path
            The new file.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     path = monitor.backup("copy.duckdb")
        """
        self._store.db.copy_to(target := as_path(path))
        return target

    def fit(self) -> AdditiveFit | LogisticFit:
        """The ordinary fit of the rows stored now, which later updates leave as it is.

        Robust standard errors and residuals need every row, so this reads them all.

        Returns
        -------
        AdditiveFit or LogisticFit
            As the store's model is.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.fit().n_subjects
        20
        """
        with self._store.reading() as keeper:
            return _of_subjects(keeper).fit()

    def coefficients(self) -> pl.DataFrame:
        """Each step's own coefficients. They are kept up to date, so no rows are read.

        Returns
        -------
        DataFrame
            `time, term, estimate, std_error`, for the steps with rows at risk. An estimate is null
            where the fit has none. Only the logistic model has standard errors for single steps.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.coefficients().shape
        (8, 4)
        """
        with self._store.reading() as keeper:
            table = _of_subjects(keeper).tables.coefficients
            return keeper.db.select(table, "ORDER BY time, rowid")

    @documented
    def alerts(
        self, by: str | None = None, *, false_alarm_rate: float = ONCE_A_YEAR
    ) -> pl.DataFrame:
        """Each step's events against those expected from the steps before it.

        Parameters
        ----------
        false_alarm_rate
            The share of a series' steps that are in alert when there is no outbreak.

        Returns
        -------
        DataFrame
            `time`, `group` (with `by`), `n_at_risk, observed, expected, cusum, threshold, alert`. A
            series' first 14 steps are not watched.

        References
        ----------
        Page (1954); Steiner et al. (2000).

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.alerts("treated").height
        8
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
        """What is in alert now. A stray late time does not hide the alerts before it.

        Parameters
        ----------
        by
            Columns whose groups are watched, beside all subjects. By default those that the store
            keeps ready.
        false_alarm_rate
            As in `alerts`.
        steps
            How many of the latest steps count as now.
        since
            Or the time from which all do.

        Returns
        -------
        MorningReport
            It has `alerts`, `cautions` and `save(path)`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.morning(steps=2).alerts.height
        0
        """
        check_whole("steps", steps, least=1)
        with self._store.reading() as keeper:
            groups = [by] if isinstance(by, str) else by
            content = _of_subjects(keeper).morning(groups, false_alarm_rate, steps, since)
        return MorningReport(content, f"Morning report: {self.path.stem}", "Events")

    def report(
        self, path: str | Path, *, by: str | None = None, false_alarm_rate: float = ONCE_A_YEAR
    ) -> Path:
        """Write the morning report, one HTML page.

        Parameters
        ----------
        path
            The file.
        by, false_alarm_rate
            As in `morning`.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     path = monitor.report("today.html")
        """
        return self.morning(by=by, false_alarm_rate=false_alarm_rate).save(path)

    def rows(self) -> pl.LazyFrame:
        """A copy of the stored rows, in order. A large one is kept in a temporary file.

        Returns
        -------
        LazyFrame
            The columns as they were given.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.rows().collect().height
        80
        """
        with self._store.reading() as keeper:
            return keeper.rows()

    def status(self) -> dict[str, Any]:
        """What the store holds.

        Returns
        -------
        dict
            Its counts, its period, and its `kind`.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     monitor.status()["time_column"]
        'time'
        """
        with self._store.reading() as keeper:
            head = {"path": str(self.path), "format_version": catalog.FORMAT}
            return {
                **head,
                **keeper.status(),
                "kind": keeper.kind,
                "time_column": keeper.time_columns[0],
            }

    def summary(self) -> Summary:
        """What the store holds, as it is printed.

        Returns
        -------
        Summary
            Its `text()` is what `print(monitor)` shows.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor:
        ...     "y ~ treated" in monitor.summary().text()
        True
        """
        with self._store.reading() as keeper:
            facts = {"Store": str(self.path), **keeper.facts()}
            return Summary("Monitor", facts, {}, keeper.cautions())

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """Within this, a reader's calls all see one state of the store, whatever a writer does.

        Returns
        -------
        context manager
            For a `with` block.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> with store as monitor, monitor.unchanging():
        ...     status, coefficients = monitor.status(), monitor.coefficients()
        """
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
        """Release the file. Every update has been saved already.

        Examples
        --------
        >>> panel = pr.Panel(pr.simulate.trial(20, dropout="none"))
        >>> store = panel.monitor("study.duckdb", "y ~ treated")
        >>> store.close()
        """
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
