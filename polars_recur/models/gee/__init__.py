"""GEE."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


class GeeFit:
    def __init__(self, *args: Any) -> None: ...


def gee(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`gee` is not built yet")
