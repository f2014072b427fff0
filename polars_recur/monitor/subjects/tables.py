"""The tables of a store, in format 1. docs/monitor.md describes them for readers in SQL."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from polars_recur.errors import DataError
from polars_recur.monitor.storage.database import Database, SqlTable, damaged
from polars_recur.monitor.subjects.carry import State, advance
from polars_recur.monitor.subjects.definition import Definition

FORMAT = 1

_TEXT, _WHOLE, _REAL, _FLAG = pl.String(), pl.Int64(), pl.Float64(), pl.Boolean()
_MONITOR = SqlTable("monitor", {"format_version": pl.Int32(), "recipe": _TEXT})
_GROUPINGS = SqlTable("groupings", {"number": _WHOLE, "name": _TEXT})
COUNTS = {"n_at_risk": _WHOLE, "n_events": _WHOLE} | dict.fromkeys(
    ["weight", "observed", "fitted", "predicted", "dispersion", "skew"], _REAL
)


@dataclass(frozen=True, eq=False)
class SubjectTables:
    db: Database
    definition: Definition

    @staticmethod
    def create(db: Database, definition: Definition) -> "SubjectTables":
        store = SubjectTables(db, definition)
        for table in (_MONITOR, _GROUPINGS, store.rows, *store.derived([])):
            db.create(table)
        recipe = definition.to_json(store.rows.stored_names)
        db.insert(_MONITOR, pl.DataFrame({"format_version": FORMAT, "recipe": recipe}))
        db.execute(
            "CREATE VIEW cumulative AS SELECT time, term, sum(coalesce(estimate, 0)) "
            "OVER (PARTITION BY term ORDER BY time) AS estimate FROM coefficients"
        )
        return store

    @staticmethod
    def read(db: Database) -> "SubjectTables":
        # Only this column is promised for every later format.
        found = db.execute("SELECT max(format_version) FROM monitor")[0][0]
        if str(found).isdecimal() and int(found) > FORMAT:
            raise DataError(
                f"{db.path} has format {found}, which is newer than format {FORMAT} that this "
                "version reads; upgrade polars-recur"
            )
        try:
            ((_, recipe),) = db.select(_MONITOR, f"WHERE format_version = {FORMAT}").rows()
            store = SubjectTables(db, Definition.from_json(recipe))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise damaged(db.path, f"its recipe cannot be read: {error!r}") from error
        store._check_complete()
        return store

    @cached_property
    def rows(self) -> SqlTable:
        return SqlTable("raw_rows", self.definition.schema)

    @cached_property
    def days(self) -> SqlTable:
        return self._by_time("days", n_rows=_WHOLE, **COUNTS)

    @cached_property
    def coefficients(self) -> SqlTable:
        return self._by_time("coefficients", term=_TEXT, estimate=_REAL, std_error=_REAL)

    @cached_property
    def predictors(self) -> SqlTable:
        columns = {"position": _WHOLE, "centre": _REAL, "slope": _REAL}
        return self._by_time("predictors", weight=_REAL, logit=_FLAG, **columns)

    @cached_property
    def levels(self) -> SqlTable:
        return self._by_time("levels_used", factor=_TEXT, level=_WHOLE)

    @cached_property
    def checkpoints(self) -> SqlTable:
        return self._by_time("checkpoints")

    @cached_property
    def states(self) -> list[SqlTable]:
        recipe = self.definition.recipe
        _, state = advance(self.first_state(), recipe.verbs, recipe.empty)
        tables = enumerate(state.tables(), start=1)
        return [self._by_time(f"state_{number}", **table.schema) for number, table in tables]

    def groups(self, number: int, by: str) -> SqlTable:
        return self._by_time(f"groups_{number}", group=self.definition.recipe.schema[by], **COUNTS)

    def groupings(self) -> dict[str, SqlTable]:
        """The tables of counts by group, by the name of the group column."""
        return {by: self.groups(number, by) for number, by in self.db.select(_GROUPINGS).rows()}

    def add_grouping(self, by: str) -> SqlTable:
        number = len(self.groupings()) + 1
        self.db.insert(_GROUPINGS, pl.DataFrame({"number": number, "name": by}))
        self.db.create(table := self.groups(number, by))
        return table

    def derived(self, groups: list[SqlTable]) -> list[SqlTable]:
        """The tables that follow from the raw rows. In each, a row depends on no later time."""
        results = [self.days, self.coefficients, self.predictors, self.levels, *groups]
        return [*results, self.checkpoints, *self.states]

    def first_state(self) -> State:
        return State.at_start(self.definition.recipe.empty.ids, len(self.definition.recipe.verbs))

    def save_state(self, time: pl.Series, state: State) -> None:
        """Keep the state after all rows up to and including `time`."""
        self.db.insert(self.checkpoints, time.to_frame("time"))
        for table, frame in zip(self.states, state.tables(), strict=True):
            self.db.insert(table, frame.with_columns(time=time.new_from_index(0, len(frame))))

    def load_state(self, time: pl.Series) -> State:
        where = f"WHERE {self.checkpoints.compare('time', '=', time)}"
        tables = [self.db.select(table, where, list(table.schema)[1:]) for table in self.states]
        return State.of_tables(tables, self.definition.recipe.empty.ids.clear())

    def drop_state(self, time: pl.Series) -> None:
        for table in (self.checkpoints, *self.states):
            self.db.delete(table, table.compare("time", "=", time))

    def _by_time(self, name: str, /, **columns: pl.DataType) -> SqlTable:
        return SqlTable(
            name, {"time": self.definition.schema[self.definition.recipe.keys.time], **columns}
        )

    def _check_complete(self) -> None:
        tables = [self.rows, *self.derived(list(self.groupings().values()))]
        probes = (f"(SELECT {t.listed(t.schema)} FROM {t.name} LIMIT 0)" for t in tables)
        self.db.execute(f"SELECT {', '.join(f'EXISTS {probe}' for probe in probes)}")
        ((held, counted),) = self.db.execute(
            "SELECT (SELECT count(*) FROM raw_rows), (SELECT coalesce(sum(n_rows), 0) FROM days)"
        )
        if held != counted:
            raise damaged(self.db.path, f"it has {held:,} rows, but results for {counted:,}")
