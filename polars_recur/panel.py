"""`Panel`: a long table, its keys, and the steps to take on it."""

from __future__ import annotations

import functools
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, get_args

import polars as pl

from polars_recur.design import verbs
from polars_recur.design.block import Duplicates, Keys
from polars_recur.design.grid import grid
from polars_recur.design.recipe import Recipe
from polars_recur.errors import RecurError, check_choice, check_columns, check_whole
from polars_recur.frames.clock import Every, stride_for
from polars_recur.frames.inputs import Table, as_source
from polars_recur.models import describe, dropout
from polars_recur.models.additive import additive
from polars_recur.models.daily.logistic import logistic
from polars_recur.models.daily.windows import compare_windows
from polars_recur.models.gee import gee
from polars_recur.models.interval import interval_logistic
from polars_recur.models.transition import transition
from polars_recur.monitor import monitor

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Recipe, P], R]) -> Callable[Concatenate[Panel, P], R]:
    """A function of a recipe as a method, with its own signature and docstring."""

    @functools.wraps(function)
    def method(panel: Panel, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(panel._recipe, *args, **kwargs)

    return method


def _verb(
    function: Callable[Concatenate[Recipe, P], Recipe],
) -> Callable[Concatenate[Panel, P], Panel]:
    """Likewise, for a function that gives a longer recipe."""

    @functools.wraps(function)
    def verb(panel: Panel, /, *args: P.args, **kwargs: P.kwargs) -> Panel:
        longer = object.__new__(type(panel))
        longer._recipe = function(panel._recipe, *args, **kwargs)
        return longer

    return verb


class Panel:
    """A table with one row per subject and time, and the steps to take on it.

    A panel never changes: each verb returns a new one. No rows are read until a fit or `collect`.

    `id` and `time` name the key columns. A step is `every` units of time (days, for dates), or a
    duration such as `"1w"`. `duplicates` says what a repeated (id, time) pair is: an `"error"`, or
    a reason to keep only its `"first"` or `"last"` row. A large table is worked on in blocks of
    whole subjects of about `block_rows` rows, on the workers of a Dask `client` if one is given.

    >>> diary = pl.DataFrame({"id": [1, 1, 1], "time": [1, 2, 5], "ill": [0, 1, 0]})
    >>> pr.Panel(diary).lag("ill").rate("ill").collect().rows()
    [(1, 1, 0, None, 0.0), (1, 2, 1, 0, 0.0), (1, 5, 0, None, 0.5)]
    """

    def __init__(
        self,
        frame: Table,
        *,
        id: str = "id",
        time: str = "time",
        every: Every = 1,
        duplicates: Duplicates = "error",
        block_rows: int | None = None,
        client: Any = None,
    ) -> None:
        source = as_source(frame)
        schema = source.collect_schema()
        check_columns([id, time], schema)
        check_choice("duplicates", duplicates, get_args(Duplicates))
        if id == time:
            raise RecurError(f"`id` and `time` must be different columns; both are `{id}`")
        if block_rows is not None:
            check_whole("block_rows", block_rows, least=1)
        keys = Keys(id, time, stride_for(time, schema[time], every), duplicates)
        self._recipe = Recipe.start(source, keys, block_rows, client)

    lag = _verb(verbs.lag)
    rate = _verb(verbs.rate)
    count = _verb(verbs.count)
    since = _verb(verbs.since)
    episodes = _verb(verbs.episodes)
    grid = _verb(grid)
    ipw = _verb(dropout.ipw)
    with_columns = _verb(verbs.with_columns)
    filter = _verb(verbs.filter)

    additive = _method(additive)
    logistic = _method(logistic)
    compare_windows = _method(compare_windows)
    gee = _method(gee)
    transition = _method(transition)
    interval_logistic = _method(interval_logistic)
    weighting = _method(dropout.weighting)
    monitor = _method(monitor)

    missing_patterns = _method(dropout.missing_patterns)
    prevalence = _method(describe.prevalence)
    incidence = _method(describe.incidence)
    rates = _method(describe.rates)
    mean_count = _method(describe.mean_count)
    observation_pattern = _method(describe.observation_pattern)
    timelines = _method(describe.timelines)
    lorelogram = _method(describe.lorelogram)

    @property
    def plot(self) -> describe.PanelPlots:
        """Charts of the descriptives, under the same names and with the same options."""
        return describe.PanelPlots(self._recipe)

    def collect(self) -> pl.DataFrame:
        """Run the steps. The rows keep their input order."""
        return self._recipe.collect()

    def lazy(self) -> pl.LazyFrame:
        """The result of `collect` as a LazyFrame, which streams a table too large for memory."""
        return self._recipe.lazy()

    def sink_parquet(self, path: str | Path) -> None:
        """Write the result of `collect` to a Parquet file, without holding it in memory."""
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
        """The names and types of the columns after the steps."""
        return self._recipe.schema

    def __repr__(self) -> str:
        keys = self._recipe.keys
        head = f"Panel by `{keys.id}` and `{keys.time}`, in steps of {keys.stride}"
        steps = (f"  {step}" for step in self._recipe.steps)
        return "\n".join([head, *steps, f"Columns: {', '.join(self.schema)}"])
