"""Descriptives."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError
from polars_recur.models.describe.shares import incidence as incidence
from polars_recur.models.describe.shares import prevalence as prevalence


class PanelPlots:
    def __init__(self, *args: Any) -> None: ...


def rates(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`rates` is not built yet")


def mean_count(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`mean_count` is not built yet")


def observation_pattern(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`observation_pattern` is not built yet")


def timelines(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`timelines` is not built yet")


def lorelogram(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`lorelogram` is not built yet")
