"""Descriptives."""

from typing import Any

from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError


class PanelPlots:
    def __init__(self, *args: Any) -> None: ...


def prevalence(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`prevalence` is not built yet")


def incidence(recipe: Recipe, *args: Any, **kwargs: Any) -> Any:
    raise RecurError("`incidence` is not built yet")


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
