"""The dates that a store of cases holds, as ticks, and the checks on new ones."""

from dataclasses import dataclass

import polars as pl

from polars_recur.clock import Stride
from polars_recur.monitor.cases.definition import CaseDefinition
from polars_recur.monitor.rows.jumps import JumpRule
from polars_recur.monitor.storage.database import Database

_LEAST_JUMP = 300  # days: a rare disease may pause for months, and a mistyped year is 365
_PAUSE = JumpRule(Stride(1, "unit"), least=0, least_steps=1, usual_gaps=2)
_FEW = 0.1  # of the rows of the seven dates before a pause


@dataclass(frozen=True)
class CaseDates:
    db: Database
    definition: CaseDefinition

    def sizes(self, name: str) -> tuple[pl.Series, pl.Series]:
        """The distinct ticks of a column, in order, and their numbers of rows."""
        rows = self.definition.columns.table
        query = f"SELECT {rows.quoted(name)}, count(*) FROM {rows.name} GROUP BY 1"
        sizes = self.db.query(query, {"time": rows.schema[name], "n": pl.Int64()}).drop_nulls()
        if sizes.is_empty():
            return sizes["n"], sizes["n"]
        tick = self.definition.calendar.ticks(pl.col("time"), rows.schema[name]).alias("time")
        sizes = sizes.group_by(tick).agg(pl.sum("n")).drop_nulls().sort("time")
        return sizes["time"], sizes["n"]

    def latest(self) -> int | None:
        """Of any report."""
        ticks, _ = self._reports()
        return int(ticks[-1]) if len(ticks) else None

    def today(self) -> int | None:
        return self.latest() if self.definition.as_of is None else self.definition.as_of

    def before_last_few(self) -> int | None:
        """The date before an unusual pause, if so little follows that it may all be mistyped."""
        ticks, sizes = self._reports()
        for start in reversed(_PAUSE.after(ticks).tolist()[-3:]):
            if sizes[start:].sum() <= max(_FEW * float(sizes[:start].tail(7).sum()), 1):
                return int(ticks[start - 1])
        return None

    def check_first(self) -> None:
        for name in self.definition.time_columns:
            ticks, sizes = self.sizes(name)
            self._rule.check_first(name, self.definition.moments(ticks), sizes)

    def check_new(self, name: str, ticks: pl.Series) -> None:
        definition = self.definition
        told = pl.Series([definition.as_of], dtype=pl.Int64).drop_nulls()
        held = pl.concat([*(self.sizes(each)[0] for each in definition.time_columns), told])
        moments = definition.moments
        self._rule.check_batch(name, moments(held.unique().sort()), moments(ticks))

    @property
    def _rule(self) -> JumpRule:
        stride = self.definition.stride
        return JumpRule(stride, _LEAST_JUMP) if self.definition.calendar.dated else JumpRule(stride)

    def _reports(self) -> tuple[pl.Series, pl.Series]:
        found = self.sizes(self.definition.time_columns[-1])
        return found if len(found[0]) else self.sizes(self.definition.keys.time)
