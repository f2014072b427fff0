"""What each macro asks of a table. The options arrive under their Python names."""

from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.formula.terms import parse
from polars_recur.panel import Panel

# A table, and the cautions of the fit behind it.
Answer = tuple[pl.DataFrame, list[str]]

_WEIGHT = "__recur_ipw"
_OF_RESULTS = ("se", "level", "transform")


def _fitted(model: str, result: str, table: Any, **options: Any) -> Answer:
    asked = {name: options.pop(name) for name in _OF_RESULTS if name in options}
    if asked["se"] is None:  # the result's own default
        del asked["se"]
    fit = getattr(table, model)(**options)
    found = getattr(fit, result)(**asked)
    if model == "negative_binomial":
        found = found.with_columns(dispersion=pl.lit(fit.dispersion))
    return found, fit.cautions


def _described(name: str, needs: tuple[str, ...], table: Any, **options: Any) -> Answer:
    for each in ("col", *needs):
        if options.get(each) is None:
            raise RecurError(f"recur_{name} needs `{'value' if each == 'col' else each}`; give it")
    return getattr(table, name)(**options), []


def _gee(panel: Panel, *, formula: str, ipw: str | None, **options: Any) -> Answer:
    dropout = {name: options.pop(name) for name in ("missed", "entry", "stabilize")}
    if ipw is not None:
        if "weights" in options:
            raise RecurError("`ipw` makes the weights; give either `ipw` or `weights`")
        outcome = parse(formula).outcome
        if outcome is None or len(outcome.columns) != 1:
            raise RecurError("`ipw` needs one column as the outcome; compute it in a CTE first")
        panel = panel.ipw(outcome.columns[0], ipw, end=options.get("end"), name=_WEIGHT, **dropout)
        options["weights"] = _WEIGHT
    elif any(dropout.values()) or options["augment"] is not None:
        raise RecurError(
            "`missed`, `entry`, `stabilize` and `augment` need a dropout formula; give it as `ipw`"
        )
    return _fitted("gee", "tidy", panel, formula=formula, **options)


TABLES: dict[str, Callable[..., Answer]] = {
    "additive": partial(_fitted, "additive", "tidy"),
    "cumulative": partial(_fitted, "additive", "cumulative"),
    "constants": partial(_fitted, "additive", "constants"),
    "attribution": partial(_fitted, "additive", "attribution"),
    "logistic": partial(_fitted, "logistic", "tidy"),
    "coefficients": partial(_fitted, "logistic", "coefficients"),
    "gee": _gee,
    "proportional": partial(_fitted, "proportional", "tidy"),
    "test_proportional": partial(_fitted, "proportional", "test_proportional"),
    "negative_binomial": partial(_fitted, "negative_binomial", "tidy"),
    "rates": partial(_described, "rates", ()),
    "mean_count": partial(_described, "mean_count", ()),
    "while_alive": partial(_described, "while_alive", ("terminal", "at")),
    "compare_groups": partial(_described, "compare_groups", ("by",)),
}


def weights(panel: Panel, *, row: str, **options: Any) -> pl.Series:
    """Dropout weights, in the order of the column `row`."""
    weighted = panel.ipw(name=_WEIGHT, **options).lazy()
    return weighted.select(row, _WEIGHT).sort(row).collect()[_WEIGHT]
