"""A model that works in memory refuses a table that would not fit, before it starts."""

from dataclasses import dataclass

from polars_recur.engine.recipe import ROWS, Recipe
from polars_recur.engine.split import count_rows
from polars_recur.errors import DataError, check_number
from polars_recur.io.relation import Relation
from polars_recur.options import option
from polars_recur.verbs.lineage import lineage


@dataclass(frozen=True)
class Capacity:
    """The user's limit, and what a model needs for each visit."""

    model: str
    memory_gb: float
    working_bytes: int
    column_bytes: int  # for each column of the design

    def __post_init__(self) -> None:
        check_number("memory_gb", self.memory_gb, least=0)

    def needed_gb(self, n_visits: int, n_columns: int) -> float:
        return n_visits * (self.working_bytes + n_columns * self.column_bytes) / 1e9

    def check_visits(self, n_visits: int, n_columns: int) -> None:
        """Refuse too many visits, attended or missed, for a design of this width."""
        if (needed := self.needed_gb(n_visits, n_columns)) > self.memory_gb:
            raise self._refusal(
                f"at least {n_visits:,} visits (missed ones included) need about {needed:,.3g} GB",
                "correct a mistyped time, pass the true spacing as " + option("every", ...),
            )

    def check_source(self, recipe: Recipe, n_columns: int, *, unused: str, slack: int = 1) -> None:
        """Refuse a table of over `slack` times the limit from its row count, before it is read.

        `unused` names the rows that the model would not hold.
        """
        if ROWS in lineage(recipe).made:
            return
        if isinstance(recipe.source, Relation):  # to count would run the query twice
            return
        n_rows = count_rows(recipe.source.lazy())
        if (needed := self.needed_gb(n_rows, n_columns)) > slack * self.memory_gb:
            raise self._refusal(
                f"the table's {n_rows:,} rows would need about {needed:,.3g} GB",
                f"filter out the rows {unused}",
            )

    def _refusal(self, evidence: str, remedy: str) -> DataError:
        return DataError(
            f"`{self.model}` works in memory, up to {self.memory_gb:g} GB, but {evidence}; "
            + remedy
            + ", fit a sample of the subjects, or raise "
            + option("memory_gb", ...)
        )
