"""The verbs that users call. Each adds steps to a recipe."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from polars_recur.design import steps
from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError
from polars_recur.frames.options import Unobserved


def lag(
    recipe: Recipe,
    col: str,
    lags: int | Iterable[int] = 1,
    *,
    fill: float | str | None = None,
    name: str | None = None,
) -> Recipe:
    """Add `{col}_lag{k}`: the value k steps earlier by the clock, or `fill` if not observed then.

    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.lag("ill", [1, 3]).select("ill_lag1", "ill_lag3").rows()
    [(None, None), (0, None), (None, 1)]
    """
    each = list(lags) if isinstance(lags, Iterable) else [lags]
    if not each:
        raise RecurError("`lags` is empty; give a number of steps, or a list such as [1, 2]")
    if name is not None and len(each) > 1:
        raise RecurError("`name=` names one column; call `lag` once for each lag")
    for k in each:
        recipe = recipe.then(steps.Lag(col, name or f"{col}_lag{k}", k, fill))
    return recipe


def rate(
    recipe: Recipe,
    col: str,
    *,
    recent: int = 0,
    decay: float = 0.0,
    at_risk: str | None = None,
    fill: float | None = 0.0,
    name: str | None = None,
) -> Recipe:
    """Add `{col}_rate`: the weighted mean of the subject's earlier observed values.

    The last `recent` steps have weight 1, which then falls by a factor exp(-`decay`) a step, so
    `decay=float("inf")` gives a moving window. Only rows where `at_risk` is true count. With no
    history the rate is `fill`.

    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.rate("ill")["ill_rate"].to_list()
    [0.0, 0.0, 0.5]
    """
    return recipe.then(steps.Rate(col, name or f"{col}_rate", recent, decay, at_risk, fill))


def count(
    recipe: Recipe, col: str, *, recent: int = 0, decay: float = 0.0, name: str | None = None
) -> Recipe:
    """Add `{col}_count`: the sum of the subject's earlier values, weighted as in `rate`.

    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [1, 1, 0]})
    >>> diary.recur.count("ill", recent=3, decay=float("inf"))["ill_count"].to_list()
    [0.0, 1.0, 1.0]
    """
    return recipe.then(steps.Count(col, name or f"{col}_count", recent, decay))


def since(recipe: Recipe, col: str, *, name: str | None = None) -> Recipe:
    """Add `{col}_since`: steps since the subject's last earlier event, null before the first.

    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> diary.recur.since("ill")["ill_since"].to_list()
    [None, None, 3]
    """
    return recipe.then(steps.Since(col, name or f"{col}_since"))


def episodes(
    recipe: Recipe,
    col: str,
    *,
    clear: int = 3,
    unobserved: Unobserved = "clear",
    name: str | None = None,
) -> Recipe:
    """Add `{col}_onset`, `{col}_at_risk` and `{col}_episode`; `name` replaces `{col}` in them.

    A subject is at risk when observed with no event in the `clear` steps before, and an onset is
    an event while at risk. With `unobserved="unknown"` an episode ends only after `clear`
    consecutive steps that were observed to be clear. `{col}_episode` counts the onsets so far.

    >>> diary = pl.DataFrame({"id": 1, "time": range(6), "ill": [1, 0, 1, 0, 0, 1]})
    >>> diary.recur.episodes("ill", clear=2)["ill_onset"].to_list()
    [1, 0, 0, 0, 0, 1]
    """
    return recipe.then(steps.Episodes(col, name or col, clear, unobserved))


def with_columns(recipe: Recipe, *exprs: Any, **named_exprs: Any) -> Recipe:
    """Add or replace columns, as in polars. Each expression must look at one row at a time.

    Unlike polars, it reads NaN as null, unless the expression uses `is_nan` or `fill_nan`.

    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "age": [11, 12]})
    >>> pr.Panel(diary).with_columns(infant=pl.col("age") < 12).collect()["infant"].to_list()
    [True, False]
    """
    named = [_expression(value).alias(name) for name, value in named_exprs.items()]
    return recipe.then(steps.WithColumns((*_expressions(exprs), *named)))


def filter(recipe: Recipe, *predicates: Any, **constraints: Any) -> Recipe:
    """Keep some rows, as in polars. Earlier steps still see all rows; later ones do not.

    NaN is read as in `with_columns`.

    >>> diary = pl.DataFrame({"id": [1, 1], "time": [1, 2], "ill": [1, 0]})
    >>> pr.Panel(diary).lag("ill").filter(pl.col("time") > 1).collect().rows()
    [(1, 2, 0, 1)]
    """
    equalities = [pl.col(name) == value for name, value in constraints.items()]
    if not (predicates or equalities):
        raise RecurError('`filter` needs a condition, such as pl.col("age") < 24')
    return recipe.then(steps.Filter((*_expressions(predicates), *equalities)))


def _expressions(arguments: tuple[Any, ...]) -> list[pl.Expr]:
    if len(arguments) == 1 and isinstance(arguments[0], Iterable):
        if isinstance(arguments[0], str | pl.Series):
            return [_expression(arguments[0])]
        arguments = tuple(arguments[0])
        if not all(isinstance(item, pl.Expr | str) for item in arguments):
            raise RecurError(
                "a panel takes expressions, not a value for each row; add the values to the table "
                "as a column before making the panel"
            )
    return [_expression(item) for item in arguments]


def _expression(value: Any) -> pl.Expr:
    if isinstance(value, pl.Expr):
        return value
    return pl.col(value) if isinstance(value, str) else pl.lit(value)
