"""The upkeep of a store of `Counts`."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from polars_recur import values
from polars_recur.clock import Stride
from polars_recur.errors import DataError, RecurError
from polars_recur.io import scans
from polars_recur.models.counts import detection
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.morning import Morning
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.rules import AlertRules
from polars_recur.monitor.cases import changes
from polars_recur.monitor.cases.definition import KIND, CaseDefinition
from polars_recur.monitor.cases.log import AlertLog
from polars_recur.monitor.keeper import Keeper, Update, first_of, last_of, period
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.rows.intake import Intake, frame_of
from polars_recur.monitor.rows.jumps import JumpRule
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.rows.snapshot import snapshot
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.database import Database
from polars_recur.options import option

_LEAST_JUMP = 300  # days: a rare disease may pause for months, and a mistyped year is 365
_LOGGED_STEPS = {"day": 28}  # how far back late reports can still raise an alert; otherwise 12
_ROWS_AT_ONCE = 500_000
_FEW_LATEST = 0.1  # of the rows of the date before a gap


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
        for each in (rows, self.log.table, changes.BATCHES):
            db.create(each)
        withdrawn = []
        source = table.source
        batches = (
            [source] if isinstance(source, pl.DataFrame) else scans.batches(source, _ROWS_AT_ONCE)
        )
        for batch in batches:
            batch, leaving = self._without_withdrawn(batch)
            db.insert(rows, batch)
            withdrawn.append(leaving)
        if withdrawn and len(leaving := pl.concat(withdrawn)):
            catalog.add_to_tally(db, catalog.UNERASED, self._delete(Removal(ids=leaving))[0])
        for name in () if allow_jump else self.time_columns:
            times, sizes = self._sizes(name)
            self._rule.check_first(name, self.definition.moments(times), sizes)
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
        batch, leaving = self._without_withdrawn(batch)
        absent = [name for name in before.added if name not in batch.schema]
        if batch.width:
            batch, columns = self._intake().conformed(batch)
            self._widen(columns)
        self._set_date(as_of, allow_jump=allow_jump)
        update, touched = Update(), []
        if len(batch):
            for name in () if allow_jump else self.time_columns:
                new = self.definition.moments(self.definition.ticks(batch[name]))
                self._rule.check_batch(name, self._held(), new)
            done = changes.merge(self.db, self.definition, batch, absent)
            update, touched = Update(done.inserted, done.replaced, done.unchanged), [done.touched]
        if len(leaving):
            removed, times = self._delete(Removal(ids=leaving))
            catalog.add_to_tally(self.db, catalog.UNERASED, removed)
            update, touched = replace(update, removed=removed), [*touched, times]
        if as_of is None and told is not None and (self._latest() or told) > told:
            self._redefine(as_of=None)
        if not log:
            Outline.of(self.table(), self.as_of())
        elif any(map(len, touched)) or as_of is not None:
            self._log_alerts()
        changed = first_of(pl.concat(touched).drop_nulls().sort()) if touched else None
        added = tuple(name for name in self.columns.schema if name not in before.schema)
        return replace(update, changed_from=changed, new_columns=added)

    def remove(self, removal: Removal) -> Update:
        removed, times = self._delete(removal)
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

    def today(self) -> int | None:
        return self._latest() if self.definition.as_of is None else self.definition.as_of

    def morning(self, rules: AlertRules, as_of: Moment | None) -> Morning:
        from polars_recur.charts.morning import ranked

        table, as_of = self.table(), self.as_of() if as_of is None else as_of
        found = Morning.of(table, rules, as_of)
        if as_of is not None or (before := self._before_last_few()) is None:
            return found
        earlier = Morning.of(table, rules, self.definition.moment(before))
        if len(ranked(earlier.alerts, earlier.by, earlier.recent)) <= len(
            ranked(found.alerts, found.by, found.recent)
        ):
            return found
        show = self.definition.calendar.show
        caution = (
            f"After {show(before)} there are only a few rows, up to {show(self.today())}, so these "
            "are the alerts before them. If they are mistyped, remove them; if the cases have "
            "stopped, give today's date with " + option("as_of", ...) + "."
        )
        return replace(earlier, cautions=[caution, *earlier.cautions])

    def status(self) -> dict[str, Any]:
        outline = Outline.of(self.table(), self.as_of())
        times = self.definition.moments(self._sizes(self.definition.keys.time)[0])
        return {
            "n_rows": self.db.count(self.columns.table),
            "n_cases": int(outline.totals["n"].sum()),
            "n_series": outline.series.height,
            "first_time": first_of(times),
            "last_time": last_of(times),
            "as_of": self.definition.moment(self.today()),
        }

    def facts(self) -> dict[str, str]:
        now = self.status()
        facts = {name.title(): f"{now[f'n_{name}']:,}" for name in ("rows", "cases", "series")}
        facts |= {"Step": str(self.stride), **period(now["first_time"], now["last_time"])}
        return facts | ({} if now["as_of"] is None else {"Known as of": str(now["as_of"])})

    def cautions(self) -> list[str]:
        return Outline.of(self.table(), self.as_of()).cautions

    @property
    def _rule(self) -> JumpRule:
        if self.definition.calendar.dated:
            return JumpRule(self.stride, _LEAST_JUMP)
        return JumpRule(self.stride)

    def _sizes(self, name: str) -> tuple[pl.Series, pl.Series]:
        """The distinct ticks of a column, in order, and their numbers of rows."""
        rows, dtype = self.columns.table, self.columns.schema[name]
        query = f"SELECT {rows.quoted(name)}, count(*) FROM {rows.name} GROUP BY 1"
        sizes = self.db.query(query, {"time": dtype, "n": pl.Int64()}).drop_nulls()
        if sizes.is_empty():
            return sizes["n"], sizes["n"]
        tick = self.definition.calendar.ticks(pl.col("time"), dtype).alias("time")
        sizes = sizes.group_by(tick).agg(pl.sum("n")).drop_nulls().sort("time")
        return sizes["time"], sizes["n"]

    def _reports(self) -> tuple[pl.Series, pl.Series]:
        found = self._sizes(self.time_columns[-1])
        return found if len(found[0]) else self._sizes(self.time_columns[0])

    def _latest(self) -> int | None:
        return self._reports()[0].last()  # type: ignore[return-value]

    def _before_last_few(self) -> int | None:
        """The date before an unusual gap, if so little follows that it may all be mistyped."""
        ticks, sizes = self._reports()
        for start in reversed(
            JumpRule(Stride(1, "unit"), least=0, usual_gaps=2, least_steps=1)
            .after(ticks)
            .tolist()[-3:]
        ):
            if sizes[start:].sum() <= max(_FEW_LATEST * sizes[:start].tail(7).sum(), 1):
                return int(ticks[start - 1])
        return None

    def _held(self) -> pl.Series:
        told = pl.Series([self.definition.as_of], dtype=pl.Int64).drop_nulls()
        ticks = pl.concat([*(self._sizes(name)[0] for name in self.time_columns), told])
        return self.definition.moments(ticks.unique().sort())

    def _set_date(self, as_of: Moment | None, *, allow_jump: bool) -> None:
        if as_of is not None:
            tick = self.definition.calendar.tick("as_of", as_of)
            if not allow_jump and len(held := self._held()):
                self._rule.check_batch("as_of", held, self.definition.moments(pl.Series([tick])))
            self.definition = replace(self.definition, as_of=tick)
        self.definition.write(self.db)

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

    def _without_withdrawn(self, batch: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The other rows, and the ids of those that withdraw a case."""
        name, ids = self.definition.withdrawn, self.definition.keys.id
        if name not in batch.schema:
            return batch, pl.DataFrame()
        is_withdrawn = values.binary(batch[name]).fill_null(0) == 1
        leaving = batch.filter(is_withdrawn).select(n for n in ids if n in batch.schema)
        if leaving.width < len(ids) or any(column.has_nulls() for column in leaving):
            raise DataError(f"a row with `{name}` set needs the id of its case; fill it in")
        staying = batch.filter(~is_withdrawn).drop(name)
        return staying if len(staying) else pl.DataFrame(), leaving

    def _delete(self, removal: Removal) -> tuple[int, pl.Series]:
        """How many rows have gone, and their times."""
        keys, rows, intake = self.definition.keys, self.columns.table, self._intake()
        if removal.ids is not None and not keys.id:
            raise RecurError(
                "these cases have no ids, so give the rows to remove, with " + option("rows", ...)
            )
        alike = "true"
        if removal.rows is not None and not keys.id:
            given = frame_of(removal.rows)
            known = {n: intake.column(n, given[n]) for n in given.columns if n in rows.schema}
            if lacks := [n for n in (keys.time, *keys.by) if n not in known]:
                raise DataError(f"the rows to remove need `{lacks[0]}` to name a case; add it")
            alike = changes.remove_like(self.db, self.definition, pl.DataFrame(known))
            removal = replace(removal, rows=None)
        with removal.condition(intake, keys.time, list(keys.id)) as where:
            where = f"{where} AND {alike}"
            gone = self.db.select(rows, f"WHERE {where}", dict.fromkeys([keys.time, *keys.id]))
            self.db.delete(rows, where)
        if len(gone):
            self.db.delete(changes.BATCHES)  # a digest could confirm a guess at a removed row
            self._redefine(columns=self.columns.without(self.db, gone[list(keys.id)]))
        return len(gone), gone[keys.time]

    def _log_alerts(self) -> None:
        """This also has `Counts` check the rows, so that a bad batch is refused."""
        calendar, outline = self.definition.calendar, Outline.of(self.table(), self.as_of())
        if outline.n_steps:
            logged = self.definition.logged
            last = outline.today if logged is None else min(logged, outline.today)
            start = max(int(outline.steps(last)) - _LOGGED_STEPS.get(calendar.unit, 12), 0)
            alerts, _ = detection.alert_table(outline, self.definition.rules, start)
            since = calendar.times(np.array([outline.first + start]))
            issued = max(outline.today, self.today() or outline.today)  # a correction may be later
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
