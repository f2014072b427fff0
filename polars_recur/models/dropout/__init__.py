"""Dropout."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


class Weighting:
    def __init__(self, *args: Any) -> None: ...


def ipw(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`ipw` is not built yet")


def weighting(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`weighting` is not built yet")


def missing_patterns(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`missing_patterns` is not built yet")
