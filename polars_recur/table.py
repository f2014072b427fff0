"""What `Panel` and `Intervals` share: each is a recipe, with functions of a recipe as methods."""

import functools
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import polars as pl

from polars_recur.engine.recipe import Recipe
from polars_recur.errors import RecurError

P = ParamSpec("P")
R = TypeVar("R")


class SubjectTable:
    """Subjects' rows and the verbs to apply to them. It never changes, and reads only on demand."""

    _recipe: Recipe

    def collect(self) -> pl.DataFrame:
        """Run the verbs. The rows keep their input order."""
        return self._recipe.collect()

    def lazy(self) -> pl.LazyFrame:
        """The result of `collect` as a LazyFrame, which streams a table too large for memory."""
        return self._recipe.lazy()

    def sink_parquet(self, path: str | Path) -> None:
        """Write the result of `collect` to a Parquet file, without holding it in memory."""
        path = Path(path).expanduser()
        # A failure leaves an earlier file, which may be the source itself, as it was.
        unfinished = Path(f"{path}.{secrets.token_hex(4)}.partial")
        try:
            self.lazy().sink_parquet(unfinished)
            unfinished.replace(path)
        except OSError as error:
            raise RecurError(
                f"cannot write {path} ({error}); check its folder and free space"
            ) from error
        finally:
            unfinished.unlink(missing_ok=True)

    @property
    def schema(self) -> pl.Schema:
        """The names and types of the columns after the verbs."""
        return self._recipe.schema


def as_method(function: Callable[Concatenate[Recipe, P], R]) -> Callable[Concatenate[Any, P], R]:
    """A function of a recipe as a method, with its own signature and docstring."""

    @functools.wraps(function)
    def method(table: SubjectTable, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(table._recipe, *args, **kwargs)

    return method


T = TypeVar("T", bound=SubjectTable)


def as_verb(function: Callable[Concatenate[Recipe, P], Recipe]) -> Callable[Concatenate[T, P], T]:
    """Likewise, for a function that gives a longer recipe."""

    @functools.wraps(function)
    def verb(table: T, /, *args: P.args, **kwargs: P.kwargs) -> T:
        longer = object.__new__(type(table))
        longer._recipe = function(table._recipe, *args, **kwargs)
        return longer

    return verb
