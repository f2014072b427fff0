"""What each macro in fits.sql asks of a panel. The options arrive under their Python names."""

from collections.abc import Callable
from typing import Any

import polars as pl

from polars_recur.errors import RecurError
from polars_recur.formula.terms import parse
from polars_recur.panel import Panel

_WEIGHT = "__recur_ipw"


def _additive(panel: Panel, *, se: Any, level: float, **options: Any) -> pl.DataFrame:
    return panel.additive(**options).tidy(se, level=level)


def _cumulative(panel: Panel, *, se: Any, level: float, **options: Any) -> pl.DataFrame:
    return panel.additive(**options).cumulative(se, level=level)


def _logistic(panel: Panel, *, se: Any, level: float, **options: Any) -> pl.DataFrame:
    return panel.logistic(**options).tidy(se, level=level)


def _coefficients(panel: Panel, *, level: float, **options: Any) -> pl.DataFrame:
    return panel.logistic(**options).coefficients(level=level)


def _gee(
    panel: Panel, *, formula: str, ipw: str | None, level: float, **options: Any
) -> pl.DataFrame:
    dropout = {name: options.pop(name) for name in ("missed", "entry", "stabilize")}
    if ipw is not None:
        if "weights" in options:
            raise RecurError("`ipw` makes the weights; give either `ipw` or `weights`")
        outcome = parse(formula).outcome
        if outcome is None or len(outcome.columns) != 1:
            raise RecurError("`ipw` needs one column as the outcome; compute it in a CTE first")
        panel = panel.ipw(outcome.columns[0], ipw, end=options.get("end"), name=_WEIGHT, **dropout)
        options["weights"] = _WEIGHT
    elif any(dropout.values()):
        raise RecurError(
            "`missed`, `entry` and `stabilize` need a dropout formula; give it as `ipw`"
        )
    return panel.gee(formula, **options).tidy(level=level)


ESTIMATES: dict[str, Callable[..., pl.DataFrame]] = {
    "additive": _additive,
    "cumulative": _cumulative,
    "logistic": _logistic,
    "coefficients": _coefficients,
    "gee": _gee,
}


def weights(panel: Panel, *, row: str, **options: Any) -> pl.Series:
    """Dropout weights, in the order of the column `row`."""
    weighted = panel.ipw(name=_WEIGHT, **options).lazy()
    return weighted.select(row, _WEIGHT).sort(row).collect()[_WEIGHT]
