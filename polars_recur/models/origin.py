"""How a fit was called, and the labels of its table: text that holds no data and no address."""

import dataclasses
import functools
import inspect
import json
import numbers
from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta
from typing import Any, ParamSpec, TypeVar

import polars as pl

from polars_recur.charts.description import Origin
from polars_recur.engine.intervals import IntervalKeys
from polars_recur.engine.keys import id_columns
from polars_recur.engine.recipe import Recipe, Verb
from polars_recur.io.file_labels import labels_for
from polars_recur.labels import Labels
from polars_recur.models.fit import Fit, with_origin
from polars_recur.verbs.lag import Lag
from polars_recur.verbs.row_wise import RowWise

_MOST_ITEMS = 20


P = ParamSpec("P")
F = TypeVar("F", bound=Fit)


def recorded(model: Callable[P, F]) -> Callable[P, F]:
    """Have a model's function, whose first argument is the recipe or table, note its call."""
    signature = inspect.signature(model)

    @functools.wraps(model)
    def fit_and_record(*args: P.args, **kwargs: P.kwargs) -> F:
        fit = model(*args, **kwargs)
        (_, table), *given = signature.bind(*args, **kwargs).arguments.items()
        named = {n: v for n, v in given if signature.parameters[n].kind.name == "KEYWORD_ONLY"}
        first = [value for name, value in given if name not in named]
        if isinstance(table, Recipe):
            origin = of_recipe(table).then(written(model.__name__, *first, **named))
        else:
            id, time = named.get("id", "id"), named.get("time", "time")
            call = written(f"pr.{model.__name__}", _FRAME, *first, **named)
            origin = Origin((call,), labels_for(table, id_columns(id), time))
        return with_origin(fit, origin)

    return fit_and_record


def of_recipe(recipe: Recipe) -> Origin:
    return Origin((_table(recipe), *map(_verb, recipe.verbs)), labels_of_table(recipe))


def labels_of_table(recipe: Recipe) -> Labels:
    """Those of the file that it came from, for the columns that no verb has changed."""
    changed = [name for verb in recipe.verbs for name in verb.writes(recipe.schema)]
    return labels_for(recipe.source, recipe.keys.id, recipe.keys.time, without=changed)


class _Name(str):
    """Written without quotes."""


_FRAME = _Name("frame")


def written(function: str, /, *args: object, **kwargs: object) -> str:
    """A call as Python. Options that are None are left out."""
    named = (f"{name}={_value(value)}" for name, value in kwargs.items() if value is not None)
    return f"{function}({', '.join([*map(_value, args), *named])})"


def _value(value: Any) -> str:
    """Anything that might hold data, such as a frame or a long list, is an ellipsis."""
    match value:
        case _Name():
            return str(value)
        case str():
            return json.dumps(value, ensure_ascii=False)
        case numbers.Real():
            return f'float("{value}")' if value in (float("inf"), float("-inf")) else str(value)
        case None | date() | timedelta():
            return repr(value)
        case list() | tuple() | range() if len(value) <= _MOST_ITEMS:
            return f"[{', '.join(map(_value, value))}]"
        case Mapping() if len(value) <= _MOST_ITEMS:
            return f"{{{', '.join(f'{_value(k)}: {_value(v)}' for k, v in value.items())}}}"
    return "..."


def _table(recipe: Recipe) -> str:
    keys = recipe.keys
    id = keys.id[0] if len(keys.id) == 1 else keys.id
    if isinstance(keys, IntervalKeys):
        ends = {"start": keys.start, "stop": keys.time}
        return written("pr.Intervals", _FRAME, id=id, **ends, cluster=keys.cluster)
    return written(
        "pr.Panel",
        _FRAME,
        id=id,
        time=keys.time,
        every=None if keys.stride.every in (1, "1d") else keys.stride.every,
        cluster=keys.cluster,
        duplicates=None if keys.duplicates == "error" else keys.duplicates,
    )


def _verb(verb: Verb) -> str:
    if isinstance(verb, RowWise):  # an expression may name a subject, or hold a whole column
        return f"{verb.keyword}(...)"
    options = dict(_options(verb))
    if isinstance(verb, Lag):
        options["lags"] = [options.pop("k")]
    first = [options.pop(name) for name in ("col", "formula") if name in options]
    return written(verb.keyword, *first, **options)


def _options(verb: Any) -> Iterator[tuple[str, object]]:
    for field in dataclasses.fields(verb):
        value = getattr(verb, field.name)
        if field.repr or isinstance(value, pl.DataFrame):
            yield field.name, value
