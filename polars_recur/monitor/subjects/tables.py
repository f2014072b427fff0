"""The tables of a panel's store. docs/monitor_format.md describes them for readers in SQL."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from polars_recur.clock import Clock
from polars_recur.monitor.storage.database import Database
from polars_recur.monitor.storage.failures import damaged
from polars_recur.monitor.storage.sql_table import FLAG, REAL, TEXT, WHOLE, SqlTable
from polars_recur.monitor.subjects.carry import State, advance
from polars_recur.monitor.subjects.definition import Definition

GROUPINGS = SqlTable("groupings", {"number": WHOLE, "name": TEXT})
TOTALS = {"n_at_risk": WHOLE, "n_events": WHOLE} | dict.fromkeys(
    ["weight", "observed", "fitted", "predicted", "dispersion", "skew"], REAL
)


@dataclass(frozen=True, eq=False)
class SubjectTables:
    db: Database
    definition: Definition

    def create_derived(self) -> None:
        """The tables that follow from the raw rows. Only `subjects` is filled."""
        for table in (self.subjects, *self.by_time()):
            self.db.create(table)
        self.list_subjects()
        self.db.execute(
            "CREATE OR REPLACE VIEW cumulative AS SELECT time, term, sum(coalesce(estimate, 0)) "
            "OVER (PARTITION BY term ORDER BY time) AS estimate FROM coefficients"
        )

    def drop_derived(self) -> None:
        for table in (self.subjects, *self.by_time()):
            self.db.drop(table)

    def check_complete(self) -> None:
        self.db.probe([self.rows, self.subjects, self.jumps, *self.by_time()])
        ((held, counted),) = self.db.execute(
            "SELECT (SELECT count(*) FROM raw_rows), (SELECT coalesce(sum(n_rows), 0) FROM days)"
        )
        if held != counted:
            raise damaged(self.db.path, f"it has {held:,} rows, but results for {counted:,}")

    @property
    def rows(self) -> SqlTable:
        return self.definition.columns.table

    @cached_property
    def subjects(self) -> SqlTable:
        return self.rows.part("subjects", self.definition.subject_columns)

    @cached_property
    def jumps(self) -> SqlTable:
        """Those that the user has said are real."""
        return SqlTable("jumps", dict.fromkeys(["before", "after"], self.days.schema["time"]))

    @cached_property
    def days(self) -> SqlTable:
        return self._by_time("days", n_rows=WHOLE, **TOTALS)

    @cached_property
    def coefficients(self) -> SqlTable:
        return self._by_time("coefficients", term=TEXT, estimate=REAL, std_error=REAL)

    @cached_property
    def predictors(self) -> SqlTable:
        columns = {"position": WHOLE, "centre": REAL, "slope": REAL}
        return self._by_time("predictors", weight=REAL, logit=FLAG, **columns)

    @cached_property
    def levels(self) -> dict[str, SqlTable]:
        """By the name of each categorical factor."""
        schema = self.definition.recipe.schema
        return {
            factor.name: self._by_time(f"levels_{number}", level=schema[factor.columns[0]])
            for number, factor in enumerate(self.definition.categorical, start=1)
        }

    @cached_property
    def checkpoints(self) -> SqlTable:
        return self._by_time("checkpoints")

    @cached_property
    def states(self) -> list[SqlTable]:
        recipe = self.definition.recipe
        _, state = advance(self.first_state(), recipe.verbs, recipe.without_verbs().empty)
        tables = enumerate(state.tables(), start=1)
        return [self._by_time(f"state_{number}", **table.schema) for number, table in tables]

    def groups(self, number: int, by: str) -> SqlTable:
        return self._by_time(f"groups_{number}", group=self.definition.recipe.schema[by], **TOTALS)

    def groupings(self) -> dict[str, SqlTable]:
        """The tables of totals by group, by the name of the group column."""
        return {by: self.groups(number, by) for number, by in self.db.select(GROUPINGS).rows()}

    def add_grouping(self, by: str) -> SqlTable:
        number = len(self.groupings()) + 1
        self.db.insert(GROUPINGS, pl.DataFrame({"number": number, "name": by}))
        self.db.create(table := self.groups(number, by))
        return table

    def by_time(self) -> list[SqlTable]:
        """The derived tables in which a row depends on no later time."""
        results = [self.days, self.coefficients, self.predictors, *self.levels.values()]
        return [*results, *self.groupings().values(), self.checkpoints, *self.states]

    def list_subjects(self) -> None:
        self.db.delete(self.subjects)
        listed = self.rows.listed(self.subjects.schema)
        self.db.execute(
            f"INSERT INTO subjects SELECT DISTINCT {listed} FROM {self.rows.name} ORDER BY ALL"
        )

    def sizes(self) -> pl.DataFrame:
        """The `time` and `n_rows` of each step that has rows."""
        return self.db.select(self.days, "ORDER BY time", ["time", "n_rows"])

    def step_start(self, time: pl.Series, later: int = 0) -> pl.Series:
        """The earliest time of this one's step, or of a later step. A month has many times."""
        keys = self.definition.keys
        if keys.stride.of != "month" and not later:
            return time
        return Clock(time.alias(keys.time), keys.stride).starts(pl.Series([later]))

    def rows_after(self, times: pl.Series) -> str:
        """A condition that a raw row's step is later than those of these sorted times."""
        keys = self.definition.keys
        if times.is_empty():
            return "true"
        if keys.stride.of == "month":
            return self.rows.compare(keys.time, ">=", self.step_start(times.tail(1), later=1))
        return self.rows.compare(keys.time, ">", times.tail(1))

    def first_state(self) -> State:
        return State(self.definition.recipe.empty.ids)

    def save_state(self, time: pl.Series, state: State) -> None:
        """Keep the state after all rows up to and including the step of `time`."""
        self.db.insert(self.checkpoints, time.to_frame("time"))
        for table, frame in zip(self.states, state.tables(), strict=True):
            self.db.insert(table, frame.with_columns(time=time.new_from_index(0, len(frame))))

    def load_state(self, time: pl.Series) -> State:
        where = f"WHERE {self.checkpoints.compare('time', '=', time)}"
        tables = [self.db.select(table, where, list(table.schema)[1:]) for table in self.states]
        return State.of_tables(tables, self.definition.recipe.empty.ids)

    def drop_state(self, time: pl.Series) -> None:
        for table in (self.checkpoints, *self.states):
            self.db.delete(table, table.compare("time", "=", time))

    def _by_time(self, name: str, /, **columns: pl.DataType) -> SqlTable:
        return SqlTable(name, {"time": self.rows.schema[self.definition.keys.time], **columns})
