"""The options that choose a model, and those that choose a table of its results.

A method of `Panel` or `Intervals` that returns a fit is a model, and a method of that fit that
returns a frame is a table.
"""

import argparse
import inspect
from collections import abc
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import polars as pl

from polars_recur.cli import keywords, source
from polars_recur.cli.keywords import Function, keywords_of, result_of
from polars_recur.cli.parsers import Parser, given, python_name
from polars_recur.errors import RecurError, suggestion
from polars_recur.intervals import Intervals
from polars_recur.models.fit import Fit
from polars_recur.panel import Panel

# Tables that a fit holds as attributes, which its class does not show.
_HELD = ("skipped", "imputation", "hazard", "imputed", "posterior")
_OF_EVERY_COMMAND = ("se", "t0", "level", "draws", "seed", "bandwidth")


def methods() -> list[tuple[str, Function]]:
    """Those of both kinds of table."""
    found = (pair for kind in (Panel, Intervals) for pair in vars(kind).items())
    return [(name, each) for name, each in found if inspect.isfunction(each) and name[0] != "_"]


@cache
def _models() -> list[tuple[str, Function]]:
    fitters = ((name, each) for name, each in methods() if "formula" in keywords_of(each))
    results = ((name, each, result_of(each)) for name, each in fitters)
    return [
        (name, each)
        for name, each, kind in results
        if inspect.isclass(kind) and issubclass(kind, Fit)
    ]


@cache
def _tables(kind: type) -> dict[str, Function]:
    members = {name: inspect.getattr_static(kind, name) for name in dir(kind) if name[0] != "_"}
    getters = {n: getattr(m, "fget", None) or getattr(m, "func", m) for n, m in members.items()}
    return {
        name: each for name, each in getters.items() if inspect.isfunction(each) and _is_table(each)
    }


def _is_table(function: Function) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return (
        result_of(function) in (pl.DataFrame, pl.Series)
        and not any(each.kind == each.VAR_POSITIONAL for each in parameters)
        and not any(
            k.is_required and abc.Mapping in k.kinds for k in keywords_of(function).values()
        )
    )


def _all_tables() -> list[tuple[str, Function]]:
    return [pair for _, model in _models() for pair in _tables(result_of(model)).items()]


def add_model_options(parser: Parser) -> None:
    group = parser.add_argument_group("the model")
    names = list(dict(_models()))
    about = f"{', '.join(names)} (default: additive, or with --start proportional)"
    group.add_argument("--model", type=python_name, choices=names, metavar="NAME", help=about)
    keywords.add_flags(parser, group, _models(), skip=["formula"])


def add_table_options(parser: Parser, *, every_option: bool = False) -> None:
    group = parser.add_argument_group("the result")
    names = sorted({*dict(_all_tables()), *_HELD})
    about = f"the table to give, by its Python name: {', '.join(names)} (default: tidy)"
    group.add_argument("--table", type=python_name, choices=names, metavar="NAME", help=about)
    known = {name for _, each in _all_tables() for name in keywords_of(each)}
    skip = () if every_option else known - set(_OF_EVERY_COMMAND)
    keywords.add_flags(parser, group, _all_tables(), skip)


def chosen_model(options: argparse.Namespace) -> Function:
    """The function that fits. An option that it and the table would ignore is refused."""
    options.model = options.model or (
        "proportional" if source.has_intervals(options) else "additive"
    )
    model, words = (
        source.method_for(options, options.model, f"`{options.model}`"),
        keywords.chosen(options),
    )
    of_tables = {
        name for _, each in _tables(result_of(model)).items() for name in keywords_of(each)
    }
    keywords.refuse_unused(set(words) - of_tables, [model], f"the {options.model} model")
    options.used = set(keywords_of(model))
    if (options.table or "tidy") not in _HELD:
        _table_function(result_of(model), options)
    return model


def table_choices(options: argparse.Namespace) -> dict[str, Any]:
    """What the user said about the table, if anything."""
    words = _table_words(options).items()
    return given(options, ["table"]) | {name: " ".join(each) for name, each in words}


def chosen_table(fit: Fit, options: argparse.Namespace) -> pl.DataFrame:
    function = _table_function(type(fit), options, held=[n for n in _HELD if n in vars(fit)])
    found = getattr(fit, options.table or "tidy")
    if callable(found):
        read = partial(source.read_beside, options)
        found = found(**keywords.arguments(function, keywords.chosen(options), read))
    return pl.DataFrame(found)


def _table_words(options: argparse.Namespace) -> dict[str, list[str]]:
    used = getattr(options, "used", ())
    return {name: each for name, each in keywords.chosen(options).items() if name not in used}


def _table_function(kind: type, options: argparse.Namespace, held: Iterable[str] = ()) -> Function:
    name = options.table or "tidy"
    available: dict[str, Function] = {**dict.fromkeys(held, lambda fit: None), **_tables(kind)}
    if name not in available:
        raise RecurError(f"this model has no table `{name}`; {suggestion(name, available)}")
    what = f"this model's `{name}` table"
    keywords.refuse_unused(_table_words(options), [available[name]], what)
    keywords.require(available[name], keywords.chosen(options), what)
    return available[name]
