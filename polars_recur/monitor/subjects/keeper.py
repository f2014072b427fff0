"""The upkeep of a panel's store."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from polars_recur.clock import Stride
from polars_recur.design.daily import DailyDesign
from polars_recur.design.study import Study
from polars_recur.engine.keys import labels
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError, collecting_warnings, plural, warn
from polars_recur.io.inputs import Table
from polars_recur.models.additive.result import AdditiveFit
from polars_recur.models.counts.morning import Morning
from polars_recur.models.fit import with_origin
from polars_recur.models.logistic.result import LogisticFit
from polars_recur.models.origin import of_recipe, written
from polars_recur.monitor.keeper import Keeper, Update, first_of, last_of, period
from polars_recur.monitor.rows.columns import RawColumns
from polars_recur.monitor.rows.intake import Intake
from polars_recur.monitor.rows.jumps import SETTLED, JumpRule
from polars_recur.monitor.rows.removal import Removal
from polars_recur.monitor.rows.snapshot import snapshot
from polars_recur.monitor.storage import catalog
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.subjects import alerts, cautions, changes, replay
from polars_recur.monitor.subjects.definition import KIND, Definition
from polars_recur.monitor.subjects.levels import check_references
from polars_recur.monitor.subjects.tables import GROUPINGS, SubjectTables
from polars_recur.options import option
from polars_recur.values import is_text
from polars_recur.verbs.exposure.contacts import contact_table


class SubjectKeeper(Keeper):
    kind = KIND

    def __init__(self, db: Database, definition: Definition) -> None:
        self.db, self.tables = db, SubjectTables(db, definition)
        self._head: replay.Head | None = None
        self._subjects: pl.DataFrame | None = None

    @staticmethod
    def read(db: Database, recipe: dict[str, Any]) -> "SubjectKeeper":
        keeper = SubjectKeeper(db, Definition.read(db, recipe))
        keeper.tables.check_complete()
        return keeper

    def fill(self, recipe: Recipe, groups: Sequence[str], *, allow_jump: bool) -> None:
        """Make the tables of a new store, from a panel's rows."""
        db, tables, time = self.db, self.tables, self.definition.keys.time
        catalog.create(db)
        self.definition.write(db)
        for table in (tables.rows, tables.jumps, GROUPINGS):
            db.create(table)
        catalog.add_to_tally(db, catalog.REPEATS, changes.load(db, tables.rows, recipe))
        if not allow_jump:
            query = (
                f"SELECT {tables.rows.quoted(time)}, count(*) FROM raw_rows GROUP BY 1 ORDER BY 1"
            )
            sizes = db.query(query, {"time": tables.days.schema["time"], "n": pl.Int64()})
            self._rule.check_first(time, *sizes)
        if None in self.definition.selection.formula.knots.values():
            tables = self._place_knots()
        tables.create_derived()
        for name in dict.fromkeys(groups):
            tables.add_grouping(name)
        self._head = replay.refresh(tables, None, None)
        check_references(tables)
        if allow_jump:
            self._accept_jumps()
        for caution in self.cautions():
            warn(caution)

    def follow(self, db: Database) -> None:
        self.db, self.tables = db, replace(self.tables, db=db)

    @property
    def definition(self) -> Definition:
        return self.tables.definition

    @property
    def columns(self) -> RawColumns:
        return self.definition.columns

    @property
    def time_columns(self) -> list[str]:
        return [self.definition.keys.time]

    @property
    def stride(self) -> Stride:
        return self.definition.keys.stride

    def update(self, batch: pl.DataFrame, *, allow_jump: bool) -> Update:
        time, before = self.definition.keys.time, self.columns
        absent = [name for name in before.added if name not in batch.schema]
        batch, columns = self._intake().conformed(batch)
        held = self.tables.sizes()["time"] if self._head is None else self._head.times
        held = held.cast(columns.schema[time])
        is_void = columns is not before and self._redefine(
            replace(self.definition, columns=columns)
        )
        update, changed = Update(), held.clear()
        if len(batch):
            if not allow_jump:
                self._rule.check_batch(time, held, batch[time])
            block = changes.arranged(self.tables, batch, held)
            done = changes.upsert(self.tables, block, held, absent)
            self._subjects = changes.enrol(self.tables, self._enrolled(), block.subjects)
            changed = done.changed
            update = Update(done.inserted, done.replaced, done.unchanged, 0, first_of(changed))
            update = replace(update, dropped=block.n_repeats)
            catalog.add_to_tally(self.db, catalog.REPEATS, block.n_repeats * len(changed))
        if is_void or len(changed):
            self._head = replay.refresh(self.tables, None if is_void else changed, self._head)
            if len(held) < SETTLED:  # the first rows may have been too few to tell
                for caution in self.cautions():
                    warn(caution)
        if allow_jump:
            self._accept_jumps()
        return replace(
            update, new_columns=tuple(n for n in columns.schema if n not in before.schema)
        )

    def remove(self, removal: Removal) -> Update:
        tables, keys = self.tables, self.definition.keys
        ids, intake = list(keys.id), self._intake()
        asked = None if removal.ids is None else intake.id_keys(removal.ids)
        chosen = removal if asked is None else replace(removal, ids=asked)
        with chosen.condition(intake, keys.time, [*ids, keys.time]) as where:
            changed = changes.earliest(tables, f"{tables.rows.name} WHERE {where}")
            removed = self.db.delete(tables.rows, where)
        tables.list_subjects()
        self._subjects = None
        # A subject with no rows may still be named, as a contact or in an Enum.
        left = self._enrolled()[ids]
        gone = left.clear() if asked is None else asked.join(left, on=ids, how="anti").unique()
        verbs = tuple(verb.without(labels(gone)) for verb in self.definition.verbs)
        columns, is_void = self.columns.without(self.db, gone), False
        if verbs != self.definition.verbs or columns != self.columns:
            is_void = self._redefine(replace(self.definition, verbs=verbs, columns=columns))
            catalog.add_to_tally(self.db, catalog.UNERASED, 1)
        if is_void or removed:
            self._head = replay.refresh(self.tables, None if is_void else changed, self._head)
        return Update(removed=removed, changed_from=first_of(changed))

    def replace_contacts(self, contacts: Table, name: str | None, *, mutual: bool) -> None:
        definition, verbs = self.definition, list(self.definition.verbs)
        found = [
            i
            for i, v in enumerate(verbs)
            if "contacts" in v.tables and name in (None, v.options["name"])
        ]
        if len(found) != 1:
            raise RecurError(
                f"the monitor has {len(found)} such exposures by contacts; choose one that it was "
                "made with, by its " + option("name", ...)
            )
        pairs = contact_table(contacts, definition.keys, definition.recipe.schema, mutual=mutual)
        verbs[found[0]] = verbs[found[0]].with_table("contacts", pairs)
        self._redefine(replace(definition, verbs=tuple(verbs)))
        self._head = replay.refresh(self.tables, None, None)

    def rows(self) -> pl.LazyFrame:
        keys = self.definition.keys
        return snapshot(
            self.db, self.tables.rows, [*keys.id, keys.time], self.definition.block_rows
        )

    def fit(self) -> AdditiveFit | LogisticFit:
        definition, settings = self.definition, self.definition.settings
        study = Study.of(replace(definition.recipe, source=self.rows()), definition.selection)
        n_repeats = study.tally.n_repeats + catalog.tally(self.db, catalog.REPEATS)
        daily = DailyDesign.of(replace(study, tally=replace(study.tally, n_repeats=n_repeats)))
        selection, is_additive = definition.selection, settings.model == "additive"
        call = written(
            "monitor",
            ...,
            selection.formula.text,
            model=settings.model,
            at_risk=selection.at_risk,
            weights=selection.weights,
            **({"singular": settings.singular} if is_additive else {"firth": settings.firth}),
        )
        origin = of_recipe(definition.recipe).then(call).then("fit()")
        if is_additive:
            return with_origin(AdditiveFit(daily, settings.singular), origin)
        return with_origin(LogisticFit(daily, settings.firth), origin)

    def morning(
        self, by: Sequence[str] | None, false_alarm_rate: float, steps: int, since: Any
    ) -> Morning:
        tables, columns = self.tables, ["time", "n_at_risk"]
        times, sizes = self.db.select(tables.days, "WHERE n_at_risk > 0 ORDER BY time", columns)
        recent = self._rule.n_latest(times, sizes, self.db.select(tables.jumps), steps)
        if since is not None:
            first = self._intake().times(self.definition.keys.time, since).sort().head(1)
            recent = int((times >= tables.step_start(first)).sum()) if len(first) else 0
        unit, groups = self.stride.noun, list(tables.groupings() if by is None else by)
        judged = alerts.alerts(tables, groups, false_alarm_rate)
        found = [alerts.labelled(table, name) for name, table in judged.items()]
        facts = self.facts() | {"Series": "; ".join(["All", *(f"Alerts by {n}" for n in groups)])}
        facts["False alarms"] = f"1 in {1 / false_alarm_rate:,.0f} {unit}s, in each series"
        if len(times) < alerts.steps_a_year(self.stride):
            facts["False alarms"] += "; more while a season rises for the first time"
        table = pl.concat(found).sort("time", maintain_order=True)
        return Morning(table, ("series",), unit, recent, None, facts, self.cautions())

    def status(self) -> dict[str, Any]:
        days, settings = self.db.select(self.tables.days, "ORDER BY time"), self.definition.settings
        return {
            "model": settings.model,
            "formula": settings.formula,
            "n_subjects": self.db.count(self.tables.subjects),
            "n_rows": days["n_rows"].sum(),
            "n_events": days["n_events"].sum(),
            "n_days": len(days),
            "first_time": first_of(days["time"]),
            "last_time": last_of(days["time"]),
            "n_clusters": self._n_clusters(),
            "n_repeats": catalog.tally(self.db, catalog.REPEATS),
        }

    def facts(self) -> dict[str, str]:
        now, cluster = self.status(), self.definition.keys.cluster
        facts = {"Model": now["model"], "Formula": now["formula"]}
        facts |= {name.title(): f"{now[f'n_{name}']:,}" for name in ("subjects", "rows", "events")}
        if cluster is not None:
            facts["Clusters"] = f"{now['n_clusters']:,}, by `{cluster}`"
        if now["n_repeats"]:
            repeats = plural(now["n_repeats"], "row")
            facts["Rows left out"] = f"{repeats} with a repeated subject and time"
        return facts | period(now["first_time"], now["last_time"])

    def cautions(self) -> list[str]:
        tables, sizes = self.tables, self.tables.sizes()
        of_times = [*cautions.of_jumps(tables, sizes), *cautions.of_spacing(tables, sizes)]
        return [*cautions.of_outcome(tables), *of_times]

    @property
    def _rule(self) -> JumpRule:
        return JumpRule(self.stride)

    def _place_knots(self) -> SubjectTables:
        """Once, on the first rows, so that a coefficient means the same on every later day."""
        definition = self.definition
        if not self.db.count(self.tables.rows):
            raise RecurError(
                "a monitor places a spline's knots on its first rows, and there are none; list "
                "the knots, ends included, as in spline(x, knots=[0, 6, 12, 36])"
            )
        with collecting_warnings():  # filling the store gives them
            study = Study.of(replace(definition.recipe, source=self.rows()), definition.selection)
        self._redefine(replace(definition, knots=study.coding.formula.knots))
        return self.tables

    def _accept_jumps(self) -> None:
        times = self.tables.sizes()["time"]
        after = self._rule.after(times)
        self.db.delete(self.tables.jumps)
        jumps = pl.DataFrame({"before": times[after - 1], "after": times[after]})
        self.db.insert(self.tables.jumps, jumps)

    def _enrolled(self) -> pl.DataFrame:
        if self._subjects is None:
            self._subjects = self.db.select(self.tables.subjects)
        return self._subjects

    def _n_clusters(self) -> int:
        keys = self.definition.keys
        return self._enrolled().n_unique(keys.id if keys.cluster is None else keys.cluster)

    def _intake(self) -> Intake:
        definition, keys = self.definition, self.definition.keys
        outcome = definition.selection.formula.outcome
        is_plain = outcome is not None and outcome.arithmetic is None
        has_other_text = any(
            is_text(t) and n not in definition.used for n, t in self.columns.schema.items()
        )
        return Intake(
            self.db,
            self.columns,
            ids=keys.id,
            labels={*definition.used, *(self.tables.groupings() if has_other_text else ())},
            fixed=[keys.time, *(outcome.columns if outcome and is_plain else ())],
            on_wall=[keys.time] if keys.stride.of != "second" else [],
            made=[name for name in definition.recipe.schema if name not in self.columns.schema],
            known=self._known,
        )

    def _known(self, name: str, given: pl.Series) -> pl.Series:
        """The latest rows usually have all of a batch's labels, which spares reading the rest."""
        if name in self.tables.subjects.schema:
            return self._enrolled()[name].unique()
        rows = self.tables.rows
        if self._head is not None:
            recent = self.db.distinct(rows, name, self.tables.rows_after(self._head.times[:-2]))
            if given.drop_nulls().is_in(recent.cast(pl.String).implode()).all():
                return recent
        return self.db.distinct(rows, name)

    def _redefine(self, later: Definition) -> bool:
        """Says whether the results are void, and so have been deleted."""
        tables, before = self.tables, self.definition
        is_void = later.verbs != before.verbs or bool(before.columns.retyped(later.columns))
        if is_void:
            jumps = self.db.select(tables.jumps)
            self.db.drop(tables.jumps)
            tables.drop_derived()
        before.columns.alter(self.db, later.columns)
        later.write(self.db)
        self.tables, self._head, self._subjects = SubjectTables(self.db, later), None, None
        if is_void:
            self.db.create(self.tables.jumps)
            self.db.insert(self.tables.jumps, jumps)
            self.tables.create_derived()
        return is_void
