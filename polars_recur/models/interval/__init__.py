"""Interval-censored model."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


class IntervalFit:
    def __init__(self, *args: Any) -> None: ...


def interval_logistic(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`interval_logistic` is not built yet")
