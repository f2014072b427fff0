"""`Panel.monitor` and `Counts.monitor`, which make a store."""

from collections.abc import Sequence
from typing import Any

from polars_recur.docstrings import documented
from polars_recur.engine.recipe import Recipe
from polars_recur.errors import check_columns
from polars_recur.models.additive.result import Singular
from polars_recur.models.counts.calendar import Moment
from polars_recur.models.counts.cases import CaseTable
from polars_recur.models.counts.rules import AlertRules
from polars_recur.monitor.cases.definition import CaseDefinition
from polars_recur.monitor.cases.keeper import CaseKeeper
from polars_recur.monitor.of_counts import CountsMonitor
from polars_recur.monitor.open_store import OpenStore
from polars_recur.monitor.storage.database import Database, new_database
from polars_recur.monitor.storage.files import as_path
from polars_recur.monitor.subjects.definition import Definition, Model, Settings
from polars_recur.monitor.subjects.keeper import SubjectKeeper
from polars_recur.monitor.surveillance import Location, Monitor


@documented
def monitor(
    recipe: Recipe,
    path: Location,
    formula: str,
    *,
    model: Model = "additive",
    at_risk: str | None = None,
    weights: str | None = None,
    singular: Singular = "skip",
    firth: bool = False,
    baseline: int = 90,
    by: str | Sequence[str] = (),
    allow_jump: bool = False,
) -> Monitor:
    """Store the panel's verbs and rows in a new DuckDB file, to be updated step by step.

    Parameters
    ----------
    path
        The file.
    model
        `"additive"` or `"logistic"`.
    singular
        As in `additive`.
    firth
        As in `logistic`.
    baseline
        Alerts allow for who is at risk by the fits of so many of the latest steps.
    by
        Columns of groups whose alerts are kept ready.

    Returns
    -------
    Monitor
        It is open. Close it, or use it in a `with` block.

    Examples
    --------
    >>> diary = pr.simulate.cohort(200, 30, seed=1, effects={"Intercept": 0.1})
    >>> panel = pr.Panel(diary.filter(pl.col("day") < 30), id="child", time="day").rate("ill")
    >>> path = "study.duckdb"
    >>> with panel.monitor(path, "ill ~ poor + dynamic(ill_rate)") as monitor:
    ...     monitor.update(diary.filter(day=30)).changed_from
    30
    """
    target, groups = as_path(path), [by] if isinstance(by, str) else list(by)
    check_columns(groups, recipe.schema)
    settings = Settings(formula, model, at_risk, weights, singular, firth, baseline)
    definition = Definition.of(recipe, settings)
    with new_database(target) as db:
        keeper = SubjectKeeper(db, definition)
        keeper.fill(recipe, groups, allow_jump=allow_jump)
    return Monitor(OpenStore(Database(target), keeper))


@documented
def counts_monitor(
    table: CaseTable,
    /,
    path: Location,
    *,
    as_of: Moment | None = None,
    withdrawn: str | None = None,
    allow_jump: bool = False,
    **options: Any,
) -> CountsMonitor:
    """Store the cases in a new DuckDB file, to be updated as reports arrive.

    Parameters
    ----------
    path
        The file.
    as_of
        Today's date.
    withdrawn
        A yes/no column with which a row withdraws the case of its `id`.
    options
        Those of `alerts`, such as `false_alarm_rate`. The log of alerts follows them.

    Returns
    -------
    CountsMonitor
        It is open. Close it, or use it in a `with` block.

    Examples
    --------
    >>> cases = pl.DataFrame({"case": ["a", "b", "c"], "time": [1, 1, 2]})
    >>> path = "cases.duckdb"
    >>> with pr.Counts(cases, id="case").monitor(path) as monitor:
    ...     _ = monitor.update(pl.DataFrame({"case": ["b", "d"], "time": [2, 3]}))
    ...     monitor.remove("a").removed, monitor.collect().rows()
    (1, [(2, 2), (3, 1)])
    """
    target, definition = as_path(path), CaseDefinition.of(table, AlertRules.of(options), withdrawn)
    with new_database(target) as db:
        CaseKeeper(db, definition).fill(table, as_of, allow_jump=allow_jump)
    return CountsMonitor(OpenStore.open(target, read_only=False))
