"""A row for every step."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


def grid(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`grid` is not built yet")
