"""Transition model."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


class TransitionFit:
    def __init__(self, *args: Any) -> None: ...


def transition(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`transition` is not built yet")
