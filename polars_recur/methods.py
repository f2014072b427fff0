"""Functions of a recipe, or of a table of cases, as methods that show their true signatures."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Self, TypeAlias, TypeVar

from polars_recur.engine.recipe import Recipe
from polars_recur.io.scratch import discarding_on_failure
from polars_recur.models.counts.cases import CaseTable

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# mypy and pyright read this. Jedi knows no ParamSpec, and the quotes send it on to `in_place_of`.
Taking: TypeAlias = "Callable[Concatenate[T, P], R]"

SELF = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)


def as_method(function: Taking[Recipe, P, R]) -> Taking[Any, P, R]:
    """A function of a recipe as a method of `Panel` or `Intervals`."""

    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with discarding_on_failure():
            return function(self._recipe, *args, **kwargs)

    return in_place_of(function, method)


def as_verb(function: Taking[Recipe, P, Recipe]) -> Taking[T, P, T]:
    """Likewise, for a function that gives a longer recipe: the method gives a new table."""

    def verb(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        longer = object.__new__(type(self))
        longer._recipe = function(self._recipe, *args, **kwargs)
        return longer

    return in_place_of(function, verb, return_annotation=Self)  # type: ignore[return-value]


def on_cases(function: Taking[CaseTable, P, R]) -> Taking[Any, P, R]:
    """A function of a table of cases as a method of `Counts`."""

    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._table, *args, **kwargs)

    return in_place_of(function, method)


def in_place_of(function: F, method: Any, **changes: Any) -> F:
    """`method`, with the name, docstring and signature of `function`, but `self` first.

    The `changes` are those of `inspect.Signature.replace`.
    """
    signature = inspect.signature(function).replace(**changes)
    first, *others = signature.parameters.values()
    functools.update_wrapper(method, function, updated=())
    method.__signature__ = signature.replace(parameters=[SELF.replace(kind=first.kind), *others])
    method.__annotations__ = {each.name: each.annotation for each in others}
    method.__annotations__["return"] = signature.return_annotation
    return method  # type: ignore[no-any-return]
