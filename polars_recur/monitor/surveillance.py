"""`Monitor`, and `Panel.monitor` which makes one."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from polars_recur.charts.summary import Summary
from polars_recur.design.daily import DailyDesign
from polars_recur.design.study import Study
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import DataError, RecurError, check_columns
from polars_recur.io.inputs import Table
from polars_recur.models.additive.result import AdditiveFit, Singular
from polars_recur.models.fit import Fit
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.monitor.storage.database import Database, new_database
from polars_recur.monitor.subjects import alerts, changes, replay
from polars_recur.monitor.subjects.changes import Change, Update
from polars_recur.monitor.subjects.definition import Definition, Model, Settings
from polars_recur.monitor.subjects.snapshot import snapshot
from polars_recur.monitor.subjects.tables import FORMAT, SubjectTables

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart

ONCE_A_YEAR = 1 / 365


def monitor(
    recipe: Recipe,
    path: str | os.PathLike[str],
    formula: str,
    *,
    model: Model = "additive",
    at_risk: str | None = None,
    weights: str | None = None,
    singular: Singular = "skip",
    firth: bool = False,
    baseline: int = 90,
    by: str | Sequence[str] = (),
) -> Monitor:
    """Store the panel's steps and rows in a new DuckDB file, to be updated day by day.

    The model's options are those of `additive` and `logistic`. Alerts compare each day with the
    `baseline` days before it. `by` names group columns whose alerts are kept ready from the start.

    >>> diary = pr.simulate.cohort(200, 30, seed=1, effects={"Intercept": 0.1})
    >>> panel = pr.Panel(diary.filter(pl.col("day") < 30), id="child", time="day").rate("ill")
    >>> path = getfixture("tmp_path") / "study.duckdb"
    >>> with panel.monitor(path, "ill ~ poor + dynamic(ill_rate)") as monitor:
    ...     monitor.update(diary.filter(day=30)).changed_from
    30
    """
    target, groups = _path(path), [by] if isinstance(by, str) else list(by)
    check_columns(groups, recipe.schema)
    definition = Definition.of(
        recipe, Settings(formula, model, at_risk, weights, singular, firth, baseline)
    )
    with new_database(target) as db:
        store, head = SubjectTables.create(db, definition), None
        if len(first := changes.load(store, recipe)):
            head = replay.refresh(store, first, None)
        for name in groups:
            alerts.counts(store, name)
    made = Monitor.open(target)
    made._head = head
    return made


class Monitor:
    """A model that takes new rows as they arrive. Make one with `Panel.monitor`.

    Each change is one transaction: after an error or a crash, the store is as it was before.

    >>> diary = pr.simulate.cohort(200, 30, seed=1, effects={"Intercept": 0.1})
    >>> path = getfixture("tmp_path") / "study.duckdb"
    >>> pr.Panel(diary, id="child", time="day").monitor(path, "ill ~ poor").close()
    >>> with pr.Monitor.open(path) as monitor:
    ...     _ = monitor.remove([1, 2])
    ...     monitor.fit().n_subjects, monitor.alerts().height
    (198, 30)
    """

    def __init__(self, store: SubjectTables) -> None:
        if not isinstance(store, SubjectTables):
            raise RecurError("make a monitor with `panel.monitor(...)` or `Monitor.open(path)`")
        self._store = store
        self._head: replay.Head | None = None
        self._changing = threading.Lock()

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, read_only: bool = False) -> Self:
        """Open a store. It can have one writer, or else any number that are `read_only`."""
        file = _path(path)
        if not file.is_file():
            raise DataError(f"there is no store at {file}; check the path, or make a new monitor")
        db = Database(file, read_only=read_only)
        try:
            with db.transaction(writes=False):
                return cls(SubjectTables.read(db))
        except BaseException:
            db.close()
            raise

    @property
    def path(self) -> Path:
        """The store's file."""
        return self._store.db.path

    def update(self, rows: Table) -> Update:
        """Insert rows, or replace those with the same id and time, and say what was done.

        The rows have the columns that the panel began with, and may be of any times and subjects.
        A bad batch is refused whole.
        """
        return self._change(lambda store: changes.upsert(store, changes.checked_batch(store, rows)))

    def remove(self, ids: Any) -> Update:
        """Remove all rows of one subject or of several. An id that has none changes nothing."""
        return self._change(lambda store: changes.remove(store, ids))

    def fit(self) -> AdditiveFit | LogisticFit:
        """The ordinary fit of the rows stored now, which later updates leave as it is.

        Robust errors and residuals need every row, so this reads them all.
        """
        definition = self._store.definition
        daily = DailyDesign.of(
            Study.of(replace(definition.recipe, source=self.rows()), definition.selection)
        )
        if definition.settings.model == "additive":
            return AdditiveFit(daily, definition.settings.singular)
        return LogisticFit(daily, definition.settings.firth)

    def coefficients(self) -> pl.DataFrame:
        """`time`, `term`, `estimate` and `std_error` of each day with rows at risk.

        They are kept up to date, so no rows are read. An estimate is null where the fit has none;
        only the logistic model has errors for single days.
        """
        store = self._store
        with store.db.transaction(writes=False):
            return store.db.select(store.coefficients, "ORDER BY time, rowid")

    def alerts(
        self, by: str | None = None, *, false_alarm_rate: float = ONCE_A_YEAR
    ) -> pl.DataFrame:
        """Each day's `observed` events against those `expected` from the earlier days' fits.

        The other columns are `time`, `group` (a value of `by`, if given), `n_at_risk`, `cusum`,
        `threshold` and `alert`. With no change in incidence, each series raises an alert on about
        `false_alarm_rate` of its days. Its first 14 days are not watched.
        """
        alerts.check_rate(false_alarm_rate)
        with self._store.db.transaction(writes=False):
            counts = alerts.counts(self._store, by)
        return alerts.alerts(
            counts, self._store.definition.settings.baseline, float(false_alarm_rate)
        )

    def report(
        self, path: str | Path, *, by: str | None = None, false_alarm_rate: float = ONCE_A_YEAR
    ) -> Path:
        """Write the fit's HTML report with the alerts in it, and return its path."""
        return self._report(self.fit(), path, by, false_alarm_rate)

    def rows(self) -> pl.LazyFrame:
        """A copy of the stored rows, by id and time. A large one is kept in a temporary file."""
        with self._store.db.transaction(writes=False):
            return snapshot(self._store)

    def status(self) -> dict[str, Any]:
        """The model, and the counts of subjects, rows, events and days, with the period."""
        store, settings = self._store, self._store.definition.settings
        subject = store.rows.quoted(store.definition.recipe.keys.id[0])
        with store.db.transaction(writes=False):
            days = store.db.select(store.days, "ORDER BY time")
            [(n_subjects,)] = store.db.execute(f"SELECT count(DISTINCT {subject}) FROM raw_rows")
        return {
            "path": str(self.path),
            "format_version": FORMAT,
            "model": settings.model,
            "formula": settings.formula,
            "n_subjects": n_subjects,
            "n_rows": days["n_rows"].sum(),
            "n_events": days["n_events"].sum(),
            "n_days": len(days),
            "first_time": days["time"].first(),
            "last_time": days["time"].last(),
        }

    @property
    def plot(self) -> MonitorPlots:
        """Charts of the alerts. Those of the model are under `fit().plot`."""
        return MonitorPlots(self)

    def close(self) -> None:
        """Release the file. Every update has been saved already."""
        self._head = None
        self._store.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"Monitor of {self.path}, closed" if self._store.db.closed else self._summary().text()
        )

    def _summary(self) -> Summary:
        now = self.status()
        facts = {"Store": now["path"], "Model": now["model"], "Formula": now["formula"]}
        facts |= {name.title(): f"{now[f'n_{name}']:,}" for name in ("subjects", "rows", "events")}
        if now["n_days"]:
            facts["Period"] = f"{now['first_time']} to {now['last_time']}"
        return Summary("Monitor", facts, {})

    def _report(
        self,
        fit: Fit,
        path: str | Path,
        by: str | None = None,
        false_alarm_rate: float = ONCE_A_YEAR,
    ) -> Path:
        from polars_recur.charts.report import page

        tables, charts = {}, {}
        for each in dict.fromkeys([None, by]):
            title = "Alerts" if each is None else f"Alerts by {each}"
            raised = self.alerts(each, false_alarm_rate=false_alarm_rate).filter("alert")
            tables[f"{title}, latest first"] = raised.drop("alert").reverse()
            charts[title] = self.plot.alerts(each, false_alarm_rate=false_alarm_rate)
        summary = fit._full_summary()
        summary = replace(summary, tables={**tables, **summary.tables})
        Path(path).write_text(page(summary, charts | fit._charts()), encoding="utf-8")
        return Path(path)

    def _change(self, apply: Callable[[SubjectTables], Change]) -> Update:
        with self._changing:
            with self._store.db.transaction(writes=True):
                update, changed = apply(self._store)
                if changed.is_empty():
                    return update
                # Until the commit has returned, it is not known which head the file matches.
                head, self._head = self._head, None
                head = replay.refresh(self._store, changed, head)
            self._head = head
        return update


class MonitorPlots:
    """Altair charts of a monitor."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def alerts(self, by: str | None = None, *, false_alarm_rate: float = ONCE_A_YEAR) -> Chart:
        """Observed and expected events beside the CUSUM, with a row for each group of `by`."""
        from polars_recur.charts.alerts import alerts

        table = self._monitor.alerts(by, false_alarm_rate=false_alarm_rate)
        return alerts(table, time=self._monitor._store.definition.recipe.keys.time, by=by)


def _path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise RecurError(f"`path` must be the path of a file; got a {type(path).__name__}")
    return Path(path).expanduser()
