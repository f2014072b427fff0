"""The options that choose a model, and those that choose a table of its results."""

import argparse
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from polars_recur.cli.messages import flag
from polars_recur.cli.parsers import Parser, given, literal
from polars_recur.errors import RecurError, suggestion
from polars_recur.models.fit import Fit
from polars_recur.panel import Panel

_MODELS = ("additive", "logistic", "gee", "transition", "interval_logistic")
_COLUMN = {"metavar": "COLUMN"}
_WHOLE = {"type": int, "metavar": "N"}
_NUMBER = {"type": float, "metavar": "X"}
_SWITCH = {"action": "store_const", "const": True}
# The library checks each value, and its signatures say which models take which option.
_MODEL_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "at_risk": ("a binary column of the rows to use", _COLUMN),
    "weights": ("a column of weights, such as ipw", _COLUMN),
    "singular": ("skip a day with an aliased term, or drop only that term", {"metavar": "RULE"}),
    "firth": ("Firth's penalty, for finite estimates", _SWITCH),
    "family": ("the outcome's distribution, such as binomial or poisson", {"metavar": "NAME"}),
    "corr": ("the working correlation, such as exchangeable", {"metavar": "NAME"}),
    "cases": ("use the available visits, or only complete subjects", {"metavar": "RULE"}),
    "offset": ("a column added to the linear predictor", _COLUMN),
    "end": ("the last planned time, or a column of it", {"type": literal, "metavar": "TIME"}),
    "missing_formula": ("the terms of the missingness models", {"metavar": "FORMULA"}),
    "order": ("how many earlier outcomes are terms", _WHOLE),
    "status": ("a column of observed, missed and dropout", _COLUMN),
    "eta": ("fix the outcome's effect on missingness", _NUMBER),
    "ordinal": ("a covariate to impute as ordinal; may repeat", {"action": "append", **_COLUMN}),
    "ridge": ("the ridge penalty", _NUMBER),
    "baseline": ("the first visit only enrols the event-free, and is not at risk", _SWITCH),
    "memory_gb": ("the most memory to take, in GB", _NUMBER),
    "max_iterations": ("when to give up", _WHOLE),
}
RENAMED = {"missing": "missing_formula"}  # --missing belongs to the reader.
_IN_PYTHON = {own: python for python, own in RENAMED.items()}
_TABLES = (
    *("tidy", "cumulative", "increments", "constants", "bands", "paths", "test_effects"),
    *("test_supremum", "coefficients", "smoothed", "skipped", "residuals", "diagnostics"),
    *("test_fit", "odds_ratios", "rate_ratios", "influence", "test_eta", "posterior"),
    *("sensitivity", "event_probabilities", "hazard", "imputed", "imputation"),
)
_TABLE_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "se": (
        "the kind of standard error: robust, model or, for few clusters, jackknife",
        {"metavar": "KIND"},
    ),
    "t0": ("the fitted day that diagnostics start at (default: 10)", _WHOLE),
    "level": ("of the intervals (default: 0.95)", {"type": float, "metavar": "P"}),
    "draws": ("of the resampling behind bands and test_supremum (default: 1000)", _WHOLE),
    "seed": ("of that resampling (default: 0)", _WHOLE),
    "bandwidth": ("of smoothed, in steps to each side", _WHOLE),
}


def add_model_options(parser: Parser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=_MODELS, default="additive", help="default: additive")
    for name, (about, settings) in _MODEL_OPTIONS.items():
        takers = [model for model in _MODELS if _takes(getattr(Panel, model), name)]
        add(flag(name), help=f"{about} ({', '.join(takers)})", **settings)


def add_table_options(parser: Parser) -> None:
    add = parser.add_argument_group("the result").add_argument
    add(
        "--table",
        choices=_TABLES,
        metavar="NAME",
        help=f"the table to give, by its Python name: {', '.join(_TABLES)} (default: tidy)",
    )
    for name, (about, settings) in _TABLE_OPTIONS.items():
        add(flag(name), help=about, **settings)


def model_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords for the fit. An option that the model would ignore is refused."""
    fit = getattr(Panel, options.model)
    return _keywords(fit, given(options, _MODEL_OPTIONS), f"the {options.model} model")


def mentions(options: argparse.Namespace) -> list[str]:
    """The columns and formulas among the model's options."""
    single = given(options, ["at_risk", "weights", "offset", "end", "status", "missing_formula"])
    return [*map(str, single.values()), *(options.ordinal or [])]


def table_choices(options: argparse.Namespace) -> dict[str, Any]:
    """What the user said about the table, if anything."""
    return given(options, ["table", *_TABLE_OPTIONS])


def chosen_table(fit: Fit, options: argparse.Namespace) -> pl.DataFrame:
    name = options.table or "tidy"
    available = [each for each in _TABLES if hasattr(type(fit), each) or each in vars(fit)]
    if name not in available:
        raise RecurError(f"this model has no table `{name}`; {suggestion(name, available)}")
    found = getattr(fit, name)
    make: Callable[..., pl.DataFrame] = found if callable(found) else lambda: found
    return make(**_keywords(make, given(options, _TABLE_OPTIONS), f"this model's `{name}` table"))


def _takes(function: Callable[..., Any], option: str) -> bool:
    return _IN_PYTHON.get(option, option) in inspect.signature(function).parameters


def _keywords(function: Callable[..., Any], chosen: Mapping[str, Any], what: str) -> dict[str, Any]:
    for option in chosen:
        if not _takes(function, option):
            raise RecurError(f"{flag(option)} does not apply to {what}; leave it out")
    return {_IN_PYTHON.get(option, option): value for option, value in chosen.items()}
