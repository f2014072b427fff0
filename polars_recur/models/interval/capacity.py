"""The interval-censored model works in memory, so it refuses a table that would not fit."""

from polars_recur.design.recipe import Recipe
from polars_recur.design.split import count_rows
from polars_recur.design.steps import Filter
from polars_recur.errors import DataError

MOST_CELLS = 200_000_000
_WORKING_COLUMNS = 10
_FAR_BEYOND = 5  # rows after an event are not held, so a table may well exceed the limit


def most_visits(n_columns: int) -> int:
    return MOST_CELLS // (n_columns + _WORKING_COLUMNS)


def check_visits(n_visits: int, n_columns: int) -> None:
    """Refuse too many visits, attended or missed, for a design of this width."""
    if n_visits > most_visits(n_columns):
        raise DataError(
            f"{_rule(n_columns)}, but the subjects' follow-up has at least {n_visits:,}, counting "
            "missed ones; correct a mistyped time, pass the true spacing as `every=`, or fit a "
            "sample of the subjects"
        )


def check_source(recipe: Recipe, n_columns: int) -> None:
    """Refuse a table far beyond the limit from its row count, before its rows are read."""
    if any(isinstance(step, Filter) for step in recipe.steps):
        return
    n_rows = count_rows(recipe.source.lazy())
    if n_rows > _FAR_BEYOND * most_visits(n_columns):
        raise DataError(
            f"{_rule(n_columns)}, but the table has {n_rows:,} rows; filter out those after each "
            "subject's first event, or fit a sample of the subjects"
        )


def _rule(n_columns: int) -> str:
    return (
        "`interval_logistic` works in memory and takes at most "
        f"{most_visits(n_columns):,} visits with this formula"
    )
