"""The upkeep of a store of `Counts`."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur.clock import Stride
from polars_recur.io import scans
from polars_recur.models.counts import detection
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.morning import Morning
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.rules import AlertRules
from polars_recur.monitor.cases import changes, withdrawals
from polars_recur.monitor.cases.dates import CaseDates
from polars_recur.monitor.cases.definition import KIND, CaseDefinition
from polars_recur.monitor.cases.log import AlertLog
from polars_recur.monitor.keeper import Keeper, Update, first_of, last_of, period
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.rows.intake import Intake
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.rows.snapshot import snapshot
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.database import Database
from polars_recur.options import option

_LOGGED_STEPS = {"day": 28}  # how far back late reports can still raise an alert; otherwise 12
_ROWS_AT_ONCE = 500_000


class CaseKeeper(Keeper):
    kind = KIND

    def __init__(self, db: Database, definition: CaseDefinition) -> None:
        self.db, self.definition = db, definition

    @staticmethod
    def read(db: Database, recipe: dict[str, Any]) -> "CaseKeeper":
        keeper = CaseKeeper(db, CaseDefinition.read(recipe))
        db.probe([keeper.columns.table, keeper.log.table, changes.BATCHES])
        return keeper

    def fill(self, table: CaseTable, as_of: Moment | None, *, allow_jump: bool) -> None:
        """Make the tables of a new store."""
        db, rows = self.db, self.columns.table
        catalog.create(db)
        self.definition.write(db)
        for each in (rows, self.log.table, changes.BATCHES):
            db.create(each)
        withdrawn = []
        source = table.source
        batches = (
            [source] if isinstance(source, pl.DataFrame) else scans.batches(source, _ROWS_AT_ONCE)
        )
        for batch in batches:
            batch, leaving = withdrawals.split(self.definition, batch)
            db.insert(rows, batch)
            withdrawn.append(leaving)
        if withdrawn and len(leaving := pl.concat(withdrawn)):
            catalog.add_to_tally(db, catalog.UNERASED, len(self._delete(Removal(ids=leaving))))
        if not allow_jump:
            self._dates.check_first()
        self._set_date(as_of, allow_jump=True)
        self._log_alerts()

    @property
    def columns(self) -> RawColumns:
        return self.definition.columns

    @property
    def time_columns(self) -> list[str]:
        return self.definition.time_columns

    @property
    def stride(self) -> Stride:
        return self.definition.stride

    @property
    def log(self) -> AlertLog:
        by = {name: self.columns.schema[name] for name in self.definition.keys.by}
        return AlertLog(self.db, by, pl.Date() if self.definition.calendar.dated else pl.Int64())

    def update(
        self,
        batch: pl.DataFrame,
        *,
        allow_jump: bool,
        as_of: Moment | None = None,
        log: bool = True,
    ) -> Update:
        """Without `log`, more batches are to come before anything is issued."""
        before, told = self.columns, self.definition.as_of
        batch, leaving = withdrawals.split(self.definition, batch)
        absent = [name for name in before.added if name not in batch.schema]
        if batch.width:
            batch, columns = self._intake().conformed(batch)
            self._widen(columns)
        self._set_date(as_of, allow_jump=allow_jump)
        update, touched = Update(), []
        if len(batch):
            for name in () if allow_jump else self.time_columns:
                self._dates.check_new(name, self.definition.ticks(batch[name]))
            done = changes.merge(self.db, self.definition, batch, absent)
            update, touched = Update(done.inserted, done.replaced, done.unchanged), [done.touched]
        if len(leaving):
            removed = len(times := self._delete(Removal(ids=leaving)))
            catalog.add_to_tally(self.db, catalog.UNERASED, removed)
            update, touched = replace(update, removed=removed), [*touched, times]
        if as_of is None and told is not None and (self._dates.latest() or told) > told:
            self._redefine(as_of=None)
        if not log:
            Outline.of(self.table(), self.as_of())
        elif any(map(len, touched)) or as_of is not None:
            self._log_alerts()
        changed = first_of(pl.concat(touched).drop_nulls().sort()) if touched else None
        added = tuple(name for name in self.columns.schema if name not in before.schema)
        return replace(update, changed_from=changed, new_columns=added)

    def can_revise(self, batch: pl.DataFrame) -> bool:
        if self.definition.row_key:
            return True
        rows, columns = self._intake().conformed(batch)
        return columns is self.columns and changes.holds_all(self.db, self.definition, rows)

    def remove(self, removal: Removal) -> Update:
        removed = len(times := self._delete(removal))
        if removed:
            self._log_alerts()
        return Update(removed=removed, changed_from=first_of(times.drop_nulls().sort()))

    def rows(self) -> pl.LazyFrame:
        keys = self.definition.keys
        order = dict.fromkeys([*self.time_columns, *keys.by, *keys.id])
        return snapshot(self.db, self.columns.table, order)

    def table(self) -> CaseTable:
        """A copy of the columns that are counted."""
        keys = self.definition.keys
        counted = snapshot(self.db, self.columns.table, (), columns=dict.fromkeys(keys.columns))
        return CaseTable.of(counted, keys)

    def as_of(self) -> Any:
        return self.definition.moment(self.definition.as_of)

    def morning(self, rules: AlertRules, as_of: Moment | None) -> Morning:
        from polars_recur.charts.morning import ranked

        table, as_of = self.table(), self.as_of() if as_of is None else as_of
        found = Morning.of(table, rules, as_of)
        if as_of is not None or (before := self._dates.before_last_few()) is None:
            return found
        earlier = Morning.of(table, rules, self.definition.moment(before))
        if len(ranked(earlier.alerts, earlier.by, earlier.recent)) <= len(
            ranked(found.alerts, found.by, found.recent)
        ):
            return found
        last, today = map(self.definition.calendar.show, (before, self._dates.today()))
        caution = (
            f"After {last} there are only a few rows, up to {today}, so these are the alerts "
            "before them. If they are mistyped, remove them; if the cases have stopped, give "
            "today's date with " + option("as_of", ...) + "."
        )
        return replace(earlier, cautions=[caution, *earlier.cautions])

    def status(self) -> dict[str, Any]:
        outline = Outline.of(self.table(), self.as_of())
        times = self.definition.moments(self._dates.sizes(self.definition.keys.time)[0])
        return {
            "n_rows": self.db.count(self.columns.table),
            "n_cases": int(outline.totals["n"].sum()),
            "n_series": outline.series.height,
            "first_time": first_of(times),
            "last_time": last_of(times),
            "as_of": self.definition.moment(self._dates.today()),
        }

    def facts(self) -> dict[str, str]:
        now = self.status()
        facts = {name.title(): f"{now[f'n_{name}']:,}" for name in ("rows", "cases", "series")}
        facts |= {"Step": str(self.stride), **period(now["first_time"], now["last_time"])}
        return facts | ({} if now["as_of"] is None else {"Known as of": str(now["as_of"])})

    def cautions(self) -> list[str]:
        return Outline.of(self.table(), self.as_of()).cautions

    @property
    def _dates(self) -> CaseDates:
        return CaseDates(self.db, self.definition)

    def _set_date(self, as_of: Moment | None, *, allow_jump: bool) -> None:
        if as_of is not None:
            tick = self.definition.calendar.tick("as_of", as_of)
            if not allow_jump:
                self._dates.check_new("as_of", pl.Series([tick]))
            self._redefine(as_of=tick)

    def _redefine(self, **changed: Any) -> None:
        self.definition = replace(self.definition, **changed)
        self.definition.write(self.db)

    def _widen(self, columns: RawColumns) -> None:
        if columns is not self.columns:
            log = RawColumns(self.log.table.schema)
            self.columns.alter(self.db, columns)
            self._redefine(columns=columns)
            if log.retyped(RawColumns(self.log.table.schema)):
                entries = self.db.select(
                    replace(self.log.table, schema=log.schema), "ORDER BY rowid"
                )
                self.db.drop(self.log.table)
                self.db.create(self.log.table)
                self.db.insert(self.log.table, entries)

    def _delete(self, removal: Removal) -> pl.Series:
        """Returns the time of each row that has gone."""
        keys, gone = (
            self.definition.keys,
            withdrawals.delete(self.definition, self._intake(), removal),
        )
        if len(gone):
            self.db.delete(changes.BATCHES)  # a digest could confirm a guess at a removed row
            self._redefine(columns=self.columns.without(self.db, gone[list(keys.id)]))
        return gone[keys.time]

    def _log_alerts(self) -> None:
        """This also has `Counts` check the rows, so that a bad batch is refused."""
        calendar, outline = self.definition.calendar, Outline.of(self.table(), self.as_of())
        if not outline.n_steps:
            return
        logged, told = self.definition.logged, self.definition.as_of
        last = outline.today if logged is None else min(logged, outline.today)
        if told is None or logged is None or told >= logged:  # a past date retracts nothing
            start = max(int(outline.steps(last)) - _LOGGED_STEPS.get(calendar.unit, 12), 0)
            alerts, _ = detection.alert_table(outline, self.definition.rules, start)
            since = calendar.times(np.array([outline.first + start]))
            issued = max(
                outline.today, self._dates.today() or outline.today
            )  # a correction may be later
            self.log.record(alerts, since, self.definition.moment(issued))
        self._redefine(logged=outline.today)

    def _intake(self) -> Intake:
        keys, rows = self.definition.keys, self.columns.table
        return Intake(
            self.db,
            self.columns,
            ids=keys.id,
            labels=[*keys.id, *keys.by],
            fixed=[name for name in self.time_columns if self.columns.schema[name] != pl.Null],
            on_wall=self.time_columns,
            made=(),
            known=lambda name, _: self.db.distinct(rows, name),
        )
