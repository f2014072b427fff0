"""Which rows to remove, as a condition in SQL."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from polars_recur.errors import RecurError, check_columns
from polars_recur.io.inputs import Table
from polars_recur.monitor.rows.intake import Intake, frame_of
from polars_recur.options import option


@dataclass(frozen=True)
class Removal:
    """The rows that meet every condition that is given."""

    rows: Table | None = None
    ids: Any = None
    time: Any = None
    after: Any = None
    before: Any = None

    def checked(self) -> "Removal":
        if all(value is None for value in vars(self).values()):
            raise RecurError(
                "say what to remove, with "
                + option("ids", ...)
                + ", "
                + option("rows", ...)
                + " or a time such as "
                + option("after", ...)
            )
        return self

    @contextmanager
    def condition(self, intake: Intake, time: str, key: list[str]) -> Iterator[str]:
        """`key` are the columns by which `rows` name the stored ones."""
        table, wanted = intake.columns.table, []
        if self.rows is not None:
            check_columns(key, (rows := frame_of(self.rows)).schema)
            wanted.append(intake.keys(rows[key]))
        if self.ids is not None:
            wanted.append(intake.id_keys(self.ids))
        if self.time is not None:
            wanted.append(intake.times(time, self.time).to_frame())
        ends = {">": self.after, "<": self.before}
        conditions = [
            table.compare(time, operator, intake.times(time, end))
            for operator, end in ends.items()
            if end is not None
        ]
        with ExitStack() as stack:
            for number, frame in enumerate(wanted):
                stage = table.part(f"leaving_{number}", frame.columns)
                stack.enter_context(intake.db.staged(stage, [frame]))
                conditions.append(f"({table.listed(frame.columns)}) IN (FROM {stage.name})")
            yield " AND ".join(conditions) or "true"
