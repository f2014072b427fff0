"""The interval-censored model works in memory, so it refuses a table that would not fit."""

from dataclasses import dataclass

from polars_recur.design.recipe import Recipe
from polars_recur.design.split import count_rows
from polars_recur.design.steps import Filter
from polars_recur.errors import DataError

_BYTES_A_CELL = 25
_WORKING_COLUMNS = 10
_FAR_BEYOND = 5  # rows after an event are not held, so a table may well exceed the limit


def needed_gb(n_visits: int, n_columns: int) -> float:
    return n_visits * (n_columns + _WORKING_COLUMNS) * _BYTES_A_CELL / 1e9


@dataclass(frozen=True)
class Capacity:
    memory_gb: float

    def check_visits(self, n_visits: int, n_columns: int) -> None:
        """Refuse too many visits, attended or missed, for a design of this width."""
        if (needed := needed_gb(n_visits, n_columns)) > self.memory_gb:
            raise self._refusal(
                f"at least {n_visits:,} visits (missed ones included) need about {needed:,.3g} GB",
                "correct a mistyped time, pass the true spacing as `every=`",
            )

    def check_source(self, recipe: Recipe, n_columns: int) -> None:
        """Refuse a table far beyond the limit from its row count, before its rows are read."""
        if any(isinstance(step, Filter) for step in recipe.steps):
            return
        n_rows = count_rows(recipe.source.lazy())
        if (needed := needed_gb(n_rows, n_columns)) > _FAR_BEYOND * self.memory_gb:
            raise self._refusal(
                f"the table's {n_rows:,} rows would need about {needed:,.3g} GB",
                "filter out the rows after each subject's first event",
            )

    def _refusal(self, evidence: str, remedy: str) -> DataError:
        return DataError(
            f"`interval_logistic` works in memory, up to {self.memory_gb:g} GB, but {evidence}; "
            f"{remedy}, fit a sample of the subjects, or raise `memory_gb=`"
        )
